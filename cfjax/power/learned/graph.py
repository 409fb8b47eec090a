"""A graph neural network that chooses the downlink power of every link.

Each AP-device link has a state vector, which is updated in a few rounds of message passing. All
links share the same weights, so one trained model serves any number of APs and devices. The power
rule `graph_nn` runs it.

Reference implementation in tests/reference: `graph.powers`.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from cfjax.numerics.elementwise import at_least, safe_divide
from cfjax.numerics.model_weights import GraphWeights
from cfjax.numerics.random import normal
from cfjax.numerics.shapes import Links, Number, PerDevice, Scalar
from cfjax.power.learned.feasible import link_powers
from cfjax.power.learned.predictor import RANGE_MARGIN_DB, Layers
from cfjax.processing.sinr.conjugate_beamforming import sinr_from_coherent_sums

_STATE_SIZE, _ROUNDS, _INPUT_SIZE = 12, 4, 4
# Smaller ratios are raised to this floor. The very weak links of a large network then give no
# inputs outside the range of a small one.
_RATIO_FLOOR = 1e-6


def powers(layers: Layers, beta: Links, gamma: Links, rho_d: Number) -> Links:
    """Return the power coefficients η, [M, K], that the graph network chooses.

    In each round, a link receives the gain-weighted mean state of its AP's links and of its
    device's links. It also receives how far its device's SINR, equation (38), lies above those of
    the other devices. It then updates its state, and corrects its own power and its AP's total
    power.

    Args:
        layers: the weights and biases of the input layer, and then of two layers per round: one
            that updates the states, and one that reads the corrections from them.
    """
    (input_weights, input_bias), *round_layers = jax.tree.map(
        lambda leaf: jnp.asarray(leaf, beta.dtype), layers
    )
    snr = rho_d * beta
    share_of_ap = safe_divide(snr, snr.sum(1, keepdims=True))
    share_of_device = safe_divide(snr, snr.sum(0))
    ratios = jnp.stack([share_of_ap, share_of_device, snr, safe_divide(gamma, beta)])
    # The links' states have the shape [_STATE_SIZE, M, K].
    state = _linear(input_weights, input_bias, _floored_log(ratios, _RATIO_FLOOR) / 4)
    output = _floored_log(rho_d * gamma, 1e-30)
    ap_output = jnp.zeros_like(beta[:, 0])

    for (update_weights, update_bias), (readout_weights, readout_bias) in zip(
        round_layers[::2], round_layers[1::2], strict=True
    ):
        eta = link_powers(gamma, output, ap_output)
        log_sinr = _centred_log_sinr(
            sinr_from_coherent_sums(beta, gamma, eta, rho_d, None), gamma.any(0)
        )
        link_weights, ap_weights, device_weights = jnp.split(
            update_weights, [len(state), 2 * len(state)]
        )
        ap_message = ap_weights.T @ (state * share_of_ap).sum(2)
        device_message = device_weights.T @ jnp.concatenate(
            [(state * share_of_device).sum(1), log_sinr[None]]
        )
        state += jax.nn.silu(
            _linear(link_weights, update_bias, state)
            + ap_message[:, :, None]
            + device_message[:, None]
        )
        link_correction, ap_correction = _linear(readout_weights, readout_bias, state)
        output = output + link_correction
        ap_output = ap_output + (ap_correction * share_of_ap).sum(1)
    return link_powers(gamma, output, ap_output)


def initial_layers(key: PRNGKeyArray) -> Layers:
    """Draw the initial weights for training.

    The readout layers are 0, so the untrained network gives uniform power control, equation (46),
    with every AP at half power.
    """
    shapes = [
        (_INPUT_SIZE, _STATE_SIZE),
        *[(3 * _STATE_SIZE + 1, _STATE_SIZE), (_STATE_SIZE, 2)] * _ROUNDS,
    ]
    layers = []
    for layer_key, (inputs, outputs) in zip(
        jax.random.split(key, len(shapes)), shapes, strict=True
    ):
        scale = inputs**-0.5 if outputs == _STATE_SIZE else 0
        layers.append((scale * normal(layer_key, (inputs, outputs), float), jnp.zeros(outputs)))
    return tuple(layers)


def levels_db(beta: Links, rho_d: Number) -> Float[Array, "M 2"]:
    """Return each AP's largest SNR ρ_d β_mk, and the sum of its SNRs over the devices, in dB."""
    snr = rho_d * jnp.stack([beta.max(1), beta.sum(1)], axis=1)
    return 10 * jnp.log10(jnp.maximum(snr, _RATIO_FLOOR))


def out_of_range_fraction(model: GraphWeights, beta: Links, rho_d: Number) -> Scalar:
    """Return the fraction of APs whose `levels_db` lie well outside the training range."""
    levels = levels_db(beta, rho_d)
    outside = jnp.maximum(model.low_db - levels, levels - model.high_db) > RANGE_MARGIN_DB
    return outside.any(1).astype(beta.dtype).mean()


def _linear(weights: Array, bias: Array, x: Float[Array, "inputs M K"]) -> Float[Array, "_ M K"]:
    """Apply the same affine layer to every link's vector."""
    return jnp.tensordot(weights.T, x, 1) + bias[:, None, None]


def _floored_log(x: Array, floor: float) -> Array:
    return jnp.log(at_least(x, floor))


def _centred_log_sinr(sinr: PerDevice, has_link: Array) -> PerDevice:
    """Return ln SINR minus its mean over the devices that have a link."""
    log_sinr = jnp.where(has_link, _floored_log(sinr, _RATIO_FLOOR), 0)
    return log_sinr - safe_divide(log_sinr.sum(), has_link.sum().astype(log_sinr.dtype))
