"""The paper's neural network that predicts each AP's total downlink power, and its baseline.

The network maps an AP's K̂ largest SNRs ρ_d β_mk, in dB, to p_m: the fraction of its maximum power
that the AP would use at the max-min optimum. The baseline is an exponential regression on the
largest SNR alone. The power rules `uniform_nn` and `max_min_learned` use these predictions.
"""

from itertools import pairwise

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from cfjax.numerics.elementwise import at_least, at_most, safe_max
from cfjax.numerics.model_weights import Weights
from cfjax.numerics.public_api import public
from cfjax.numerics.random import normal
from cfjax.numerics.shapes import Links, Number, PerAp, Scalar

Features = Float[Array, "aps inputs"]
# Each layer's weights, [inputs, outputs], and biases, [outputs].
Layers = tuple[tuple[Float[Array, "_ _"], Float[Array, "_"]], ...]

_FLOOR_DB = -80.0  # the SNR that stands for an absent link or a missing device
# An AP counts as outside the training range if an input leaves that range by more than this.
RANGE_MARGIN_DB = 3.0


@public
def predict(model: Weights, beta: Links, rho_d: Number) -> PerAp:
    """Return the neural network's prediction p^NN of each AP's power, [M], in [0, 1].

    The network has tanh hidden layers, and a ReLU output that is capped at 1.

    Args:
        model: the trained weights, such as those from `cfjax.files.load_model`.
        beta: the large-scale gains, [M, K]. If K is below the model's number of inputs, K̂, the
            missing gains count as the weakest seen in training.
        rho_d: an AP's maximum power over the noise power.
    """
    return at_most(at_least(activation(model.layers, inputs(model, beta, rho_d)), 0), 1)


@public
def predict_regression(model: Weights, beta: Links, rho_d: Number) -> PerAp:
    """Return the regression baseline's prediction of each AP's power, [M], in [0, 1].

    It is p_m = min(1, exp(a + b x_m)), where x_m is AP m's largest SNR in dB, standardised. The
    arguments are those of `predict`.
    """
    return at_most(regression(model.regression, inputs(model, beta, rho_d)), 1)


def features_db(beta: Links, rho_d: Number, count: int) -> Features:
    """Return each AP's `count` largest SNRs ρ_d β_mk in dB, largest first."""
    snr = rho_d * beta
    strongest = []
    # A few passes over K cost far less than a sort.
    for _ in range(count):
        strongest.append(safe_max(snr, 1))
        snr = jnp.where(jnp.arange(snr.shape[1]) == snr.argmax(1)[:, None], 0, snr)
    floored = at_least(jnp.stack(strongest, axis=1), 1e-20)  # log(0) has no gradient
    return at_least(10 * jnp.log10(floored), _FLOOR_DB)


def inputs(model: Weights, beta: Links, rho_d: Number) -> Features:
    """Return the model's inputs: `features_db`, clipped to the training range and standardised."""
    features = at_most(
        at_least(features_db(beta, rho_d, len(model.mean_db)), model.low_db), model.high_db
    )
    return (features - model.mean_db) / model.scale_db


def out_of_range_fraction(model: Weights, beta: Links, rho_d: Number) -> Scalar:
    """Return the fraction of APs that have a gain well outside the training range."""
    features = features_db(beta, rho_d, len(model.mean_db))
    outside = jnp.maximum(model.low_db - features, features - model.high_db) > RANGE_MARGIN_DB
    return outside[:, : beta.shape[1]].any(1).astype(beta.dtype).mean()


def activation(layers: Layers, x: Features) -> Float[Array, "aps"]:
    """Return the neural network's output before its ReLU, for standardised inputs `x`."""
    for weights, biases in layers[:-1]:
        x = jnp.tanh(x @ weights + biases)
    weights, bias = layers[-1]
    return (x @ weights + bias)[:, 0]


def regression(coefficients: Float[Array, "2"], x: Features) -> Float[Array, "aps"]:
    """Return the baseline exp(a + b x) of each AP's first input, before it is capped at 1."""
    return jnp.exp(coefficients[0] + coefficients[1] * x[:, 0])


def initial_layers(key: PRNGKeyArray, sizes: list[int]) -> Layers:
    """Draw initial weights of variance 1/fan-in, for the layer `sizes` from input to output."""
    keys = jax.random.split(key, len(sizes) - 1)
    return tuple(
        (normal(layer_key, shape, float) / shape[0] ** 0.5, jnp.zeros(shape[1]))
        for layer_key, shape in zip(keys, pairwise(sizes), strict=True)
    )
