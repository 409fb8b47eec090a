"""A graph network for the downlink's powers. Its weights are the same for every link.

Plainly, in tests/reference: `graph.powers`.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from cfjax.numerics.elementwise import at_least, divide
from cfjax.numerics.model_weights import GraphWeights
from cfjax.numerics.random import normal
from cfjax.numerics.shapes import Links, Number, PerDevice, Scalar
from cfjax.power.learned.feasible import link_powers
from cfjax.power.learned.predictor import FAMILIAR_MARGIN_DB, Layers
from cfjax.processing.sinr.conjugate_beamforming import sinr_given

_STATE, _ROUNDS, _INPUTS = 12, 4, 4
# Fainter ratios all look the same, so a large network shows nothing that a small one lacks.
_FAINTEST = 1e-6


def powers(layers: Layers, beta: Links, gamma: Links, rho_d: Number) -> Links:
    """Return η, [M, K]. `layers` are the input's, and then two for each round.

    A link has a state. In a round it hears its AP's and its device's mean state, and how far its
    device's SINR (38) is above the others'. It then corrects its own power and its AP's.
    """
    (first, first_bias), *rounds = jax.tree.map(lambda x: jnp.asarray(x, beta.dtype), layers)
    snr = rho_d * beta
    of_ap = divide(snr, snr.sum(1, keepdims=True))
    of_device = divide(snr, snr.sum(0))
    ratios = jnp.stack([of_ap, of_device, snr, divide(gamma, beta)])
    state = _linear(first, first_bias, _ln(ratios, _FAINTEST) / 4)  # [state, M, K]
    output = _ln(rho_d * gamma, 1e-30)
    ap_output = jnp.zeros_like(beta[:, 0])

    for (mixing, bias), (reading, offset) in zip(rounds[::2], rounds[1::2], strict=True):
        eta = link_powers(gamma, output, ap_output)
        lead = _lead(sinr_given(beta, gamma, eta, rho_d, None), gamma.any(0))
        by_link, by_ap, by_device = jnp.split(mixing, [len(state), 2 * len(state)])
        at_ap = by_ap.T @ (state * of_ap).sum(2)
        at_device = by_device.T @ jnp.concatenate([(state * of_device).sum(1), lead[None]])
        state += jax.nn.silu(_linear(by_link, bias, state) + at_ap[:, :, None] + at_device[:, None])
        for_link, for_ap = _linear(reading, offset, state)
        output = output + for_link
        ap_output = ap_output + (for_ap * of_ap).sum(1)
    return link_powers(gamma, output, ap_output)


def initial_layers(key: PRNGKeyArray) -> Layers:
    """Draw weights with which the network starts as uniform control (46) at half power."""
    shapes = [(_INPUTS, _STATE), *[(3 * _STATE + 1, _STATE), (_STATE, 2)] * _ROUNDS]
    layers = []
    for own, (inputs, outputs) in zip(jax.random.split(key, len(shapes)), shapes, strict=True):
        size = inputs**-0.5 if outputs == _STATE else 0
        layers.append((size * normal(own, (inputs, outputs), float), jnp.zeros(outputs)))
    return tuple(layers)


def levels_db(beta: Links, rho_d: Number) -> Float[Array, "M 2"]:
    """Return each AP's largest ρ_d β, and their sum, in dB."""
    snr = rho_d * jnp.stack([beta.max(1), beta.sum(1)], axis=1)
    return 10 * jnp.log10(jnp.maximum(snr, _FAINTEST))


def unfamiliar_share(model: GraphWeights, beta: Links, rho_d: Number) -> Scalar:
    """Return the share of APs with a level well outside the range seen in training."""
    levels = levels_db(beta, rho_d)
    outside = jnp.maximum(model.low_db - levels, levels - model.high_db) > FAMILIAR_MARGIN_DB
    return outside.any(1).astype(beta.dtype).mean()


def _linear(weights: Array, bias: Array, x: Float[Array, "inputs M K"]) -> Float[Array, "_ M K"]:
    return jnp.tensordot(weights.T, x, 1) + bias[:, None, None]


def _ln(x: Array, floor: float) -> Array:
    return jnp.log(at_least(x, floor))


def _lead(sinr: PerDevice, heard: Array) -> PerDevice:
    """ln SINR, less its mean over the devices that have a link."""
    level = jnp.where(heard, _ln(sinr, _FAINTEST), 0)
    return level - divide(level.sum(), heard.sum().astype(level.dtype))
