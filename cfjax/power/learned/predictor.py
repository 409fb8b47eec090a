"""The paper's small neural network, and the regression that it is compared with."""

from itertools import pairwise

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from cfjax.numerics.elementwise import at_least, at_most, largest
from cfjax.numerics.model_weights import Weights
from cfjax.numerics.public_api import public
from cfjax.numerics.random import normal
from cfjax.numerics.shapes import Links, Number, PerAp, Scalar

Features = Float[Array, "aps inputs"]
Layers = tuple[tuple[Float[Array, "_ _"], Float[Array, "_"]], ...]

_SILENCE_DB = -80.0  # stands for an absent link or a missing device
FAMILIAR_MARGIN_DB = 3.0


@public
def predict(model: Weights, beta: Links, rho_d: Number) -> PerAp:
    """Return p^NN in [0, 1], [M], from `beta`, [M, K]: tanh layers, then a ReLU capped at 1.

    If K is below the model's K̂, the missing gains count as the weakest seen in training.
    """
    return at_most(at_least(activation(model.layers, inputs(model, beta, rho_d)), 0), 1)


@public
def predict_regression(model: Weights, beta: Links, rho_d: Number) -> PerAp:
    """Return the baseline p = min(1, exp(a + b x)), [M], where x is β_m^max in dB, standardised."""
    return at_most(regression(model.regression, inputs(model, beta, rho_d)), 1)


def features_db(beta: Links, rho_d: Number, count: int) -> Features:
    """Return each AP's `count` largest ρ_d β in dB, largest first."""
    snr = rho_d * beta
    found = []
    # A few passes over K cost far less than a sort.
    for _ in range(count):
        found.append(largest(snr, 1))
        snr = jnp.where(jnp.arange(snr.shape[1]) == snr.argmax(1)[:, None], 0, snr)
    audible = at_least(jnp.stack(found, axis=1), 1e-20)  # lg 0 has no gradient
    return at_least(10 * jnp.log10(audible), _SILENCE_DB)


def inputs(model: Weights, beta: Links, rho_d: Number) -> Features:
    """Return the standardised features, held within the range seen in training."""
    features = at_most(
        at_least(features_db(beta, rho_d, len(model.mean_db)), model.low_db), model.high_db
    )
    return (features - model.mean_db) / model.scale_db


def unfamiliar_share(model: Weights, beta: Links, rho_d: Number) -> Scalar:
    """Return the share of APs with a gain well outside the range seen in training."""
    features = features_db(beta, rho_d, len(model.mean_db))
    outside = jnp.maximum(model.low_db - features, features - model.high_db) > FAMILIAR_MARGIN_DB
    return outside[:, : beta.shape[1]].any(1).astype(beta.dtype).mean()


def activation(layers: Layers, x: Features) -> Float[Array, "aps"]:
    """Return the output neuron before its ReLU."""
    for weights, biases in layers[:-1]:
        x = jnp.tanh(x @ weights + biases)
    weights, bias = layers[-1]
    return (x @ weights + bias)[:, 0]


def regression(coefficients: Float[Array, "2"], x: Features) -> Float[Array, "aps"]:
    """Return the exponential before its cap."""
    return jnp.exp(coefficients[0] + coefficients[1] * x[:, 0])


def initial_layers(key: PRNGKeyArray, sizes: list[int]) -> Layers:
    """Draw weights of variance 1 / fan-in, for layers of `sizes` from input to output."""
    keys = jax.random.split(key, len(sizes) - 1)
    return tuple(
        (normal(layer_key, shape, float) / shape[0] ** 0.5, jnp.zeros(shape[1]))
        for layer_key, shape in zip(keys, pairwise(sizes), strict=True)
    )
