"""The error probability of short uplink packets, with the same combiners that give the rates.

A packet of `packet.bits` bits fills the τ_c − τ data symbols of one coherence block. After the
combiner u_k, device k has the scalar channel r = h_k x + z, with

    h_k = √p_k u_kᴴ g_k,    var(z) = Σ_j≠k p_j |u_kᴴ g_j|² + ‖u_k‖²,    p_k = ρ_u η_k.

Each draw's error probability is computed by the random-coding union bound with parameter s (RCUs)
and by the normal approximation, both from `cfjax.processing.access.packet_error`. A run stores
their means over the draws.

The standard bound is the rate of a decoder that knows the channel estimates; see the module
`cfjax.processing.any_combiner`.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jaxtyping import Array, Inexact

from cfjax.errors import InputError
from cfjax.numerics import small_matrices
from cfjax.numerics.elementwise import abs_squared, normalise_by_max, safe_sqrt
from cfjax.numerics.shapes import Channels, Parts, PerDevice
from cfjax.processing.access import packet_error
from cfjax.processing.any_combiner import to_parts, within_clusters
from cfjax.processing.bounds import Processing
from cfjax.processing.data.draws import Draw
from cfjax.processing.data.networks import Uplink
from cfjax.processing.sinr import clustered
from cfjax.settings import Settings
from cfjax.settings.access import PAYLOAD_FACTORS
from cfjax.simulation.scheme import Scheme
from cfjax.simulation.stages.power_control import Powers
from cfjax.simulation.stages.recording import Record

Gains = Inexact[Array, "K"]


def combiner_matrix(combiners: Parts) -> Channels:
    """Return the combiners as the columns of a matrix, [M·N, K], each with a peak magnitude of 1.

    The scale of a combiner does not affect its SINR, and an unscaled one can underflow float32.
    """
    return normalise_by_max(
        small_matrices.from_parts(combiners).reshape(-1, combiners.shape[-1]), 0
    )


def desired_gains(u: Channels, g: Channels, power: PerDevice) -> Gains:
    """Return each device's gain after combining, √p_k u_kᴴ g_k, where `power` is p = ρ_u η."""
    return (u.conj() * g).sum(0) * safe_sqrt(power)


def effective_channel(u: Channels, g: Channels, power: PerDevice) -> tuple[Gains, PerDevice]:
    """Return each device's scalar channel after combining, where `power` is p = ρ_u η.

    Returns:
        The gain √p_k u_kᴴ g_k, and the interference plus noise Σ_j≠k p_j |u_kᴴ g_j|² + ‖u_k‖².
    """
    gains = u.conj().T @ (g * safe_sqrt(power))
    interference = jnp.where(jnp.eye(len(power), dtype=bool), 0, abs_squared(gains)).sum(1)
    return jnp.diagonal(gains), interference + abs_squared(u).sum(0)


def _standard_sinr(network: Uplink, u: Channels, g_hat: Channels, power: PerDevice) -> PerDevice:
    """Return the standard bound's SINR, equation (9), for combiners u and the network's own ĝ."""
    noise = small_matrices.real_form(clustered.noise_covariance(network.error_covariance, power))
    return clustered.sinr(to_parts(network, u), to_parts(network, g_hat) * safe_sqrt(power), noise)


def compute_draw_errors(
    sinr: PerDevice | None,
    assumed_gain: Gains,
    channel: tuple[Gains, PerDevice],
    settings: Settings,
) -> Record:
    """Return one draw's packet error probabilities, or nothing if `packet.bits` is not set.

    Args:
        sinr: the standard bound's SINR, for the normal approximation; None if it does not hold.
        assumed_gain: the gain that the decoder assumes, for the RCUs bound.
        channel: the real gain and the interference plus noise, from `effective_channel`.
        settings: gives the payload and the number of data symbols.

    Returns:
        The values whose means over the draws are stored, by dataset name. `packet_error_curves` is
        the mean over the devices for each of the `PAYLOAD_FACTORS`. `packet_error_square` lets a
        report warn when only a few draws determine the mean. The module `reliability` turns the
        mean squares into standard errors.
    """
    if settings.packet.bits is None:
        return {}
    symbols = settings.radio.coherence_symbols - settings.tau
    bits = settings.packet.bits * PAYLOAD_FACTORS[:, None]
    # The bound's exponents are large and nearly cancel, so float64 is used where JAX allows it.
    precise = channel[0].astype(complex), assumed_gain.astype(complex), channel[1].astype(float)
    rcus = packet_error.rcus(*precise, symbols, bits)
    nominal = len(PAYLOAD_FACTORS) // 2  # the index of the factor 1, which gives `packet.bits`
    errors = {"packet_error": rcus[nominal]}
    normal = jnp.full_like(rcus, jnp.nan)
    if sinr is not None:
        normal = packet_error.normal_approximation(sinr.astype(float), symbols, bits)
        errors["packet_error_normal"] = normal[nominal]
    datasets = errors | {
        "packet_error_curves": jnp.stack([rcus, normal]).mean(2),
        "packet_error_square": rcus[nominal].mean() ** 2,
    }
    mean_squares = {f"{name}_mean_square": error**2 for name, error in errors.items()}
    return {name: value.astype(channel[1].dtype) for name, value in datasets.items()} | mean_squares


def compute_mean_errors(
    scheme: Scheme, network: Uplink, processing: Processing, powers: Powers, settings: Settings
) -> Record:
    """Return a scheme's mean packet errors when the receiver knows which devices are active.

    A rule that chooses new powers in every draw is run again here, since `powers` has only their
    mean. Under grant-free access, `grant_free` computes the packet errors instead.
    """
    if scheme.power.custom and powers.rates is not None:
        raise InputError(
            "its power rule returns its own sinr, from which packet errors cannot be computed. "
            "Return the powers alone, or leave out packet.bits."
        )
    assert processing.combiner
    combiner = processing.combiner
    eta = jnp.asarray(powers.outcome.eta)
    per_draw_rule: Callable | None = None
    if prepare := scheme.power.traits.per_draw:
        per_draw_rule = prepare(network, **scheme.power.options)
    design_eta = jnp.ones_like(eta) if scheme.evaluation.keeps_processing else eta
    fixed_combiner = None if per_draw_rule else within_clusters(network, combiner, design_eta)

    def errors_in_draw(draw: Draw) -> Record:
        if per_draw_rule:
            draw_eta = per_draw_rule(draw.g_hat).eta
        else:
            draw_eta = eta if eta.ndim == 1 else eta[draw.number]
        u = combiner_matrix((fixed_combiner or within_clusters(network, combiner, draw_eta))(draw))
        power = network.rho_u * draw_eta
        sinr = _standard_sinr(network, u, draw.g_hat, power)
        return compute_draw_errors(
            sinr, desired_gains(u, draw.g_hat, power), effective_channel(u, draw.g, power), settings
        )

    return network.draws.with_channels().mean(errors_in_draw)
