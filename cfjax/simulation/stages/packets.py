"""Short packets: each draw's packet errors, after the combiners that its rate is of."""

from collections.abc import Callable

import jax.numpy as jnp
from jaxtyping import Array, Inexact

from cfjax import metrics
from cfjax.errors import InputError
from cfjax.numerics import small_matrices
from cfjax.numerics.elementwise import relative, root, squared
from cfjax.numerics.shapes import Channels, Parts, PerDevice
from cfjax.processing.access import packet_error
from cfjax.processing.any_combiner import parts, within_clusters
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


def columns(combiners: Parts) -> Channels:
    """Return the combiners as [M·N, K]. Their scale is free, and a raw one underflows float32."""
    return relative(small_matrices.joined(combiners).reshape(-1, combiners.shape[-1]), 0)


def own_gains(u: Channels, g: Channels, power: PerDevice) -> Gains:
    """Return √power_k u_kᴴ g_k."""
    return (u.conj() * g).sum(0) * root(power)


def true_channel(u: Channels, g: Channels, power: PerDevice) -> tuple[Gains, PerDevice]:
    """Return each device's gain, and its noise Σ_j≠k power_j |u_kᴴg_j|² + ‖u_k‖²."""
    gains = u.conj().T @ (g * root(power))
    others = jnp.where(jnp.eye(len(power), dtype=bool), 0, squared(gains)).sum(1)
    return jnp.diagonal(gains), others + squared(u).sum(0)


def _standard_sinr(network: Uplink, u: Channels, g_hat: Channels, power: PerDevice) -> PerDevice:
    """Return (9) for those combiners, with the network's own estimates."""
    noise = small_matrices.real_form(clustered.noise_covariance(network.error_covariance, power))
    return clustered.sinr(parts(network, u), parts(network, g_hat) * root(power), noise)


def errors(sinr: PerDevice, believed: Gains, true: tuple[Gains, PerDevice], s: Settings) -> Record:
    """Return one draw's terms of the datasets, whose means are stored."""
    if s.packet.bits is None:
        return {}
    symbols = s.radio.coherence_symbols - s.tau
    bits = s.packet.bits * PAYLOAD_FACTORS[:, None]
    # The bound's exponents are large and nearly cancel, so float64 is used where JAX allows it.
    channel = true[0].astype(complex), believed.astype(complex), true[1].astype(float)
    bound = packet_error.rcus(*channel, symbols, bits)
    normal = packet_error.normal_approximation(sinr.astype(float), symbols, bits)
    asked = len(PAYLOAD_FACTORS) // 2
    found = {
        "packet_error": bound[asked],
        "packet_error_normal": normal[asked],
        "packet_error_curves": jnp.stack([bound, normal]).mean(2),
        "packet_error_square": bound[asked].mean() ** 2,
    }
    return {name: value.astype(sinr.dtype) for name, value in found.items()}


def of_known_devices(
    scheme: Scheme, network: Uplink, built: Processing, powers: Powers, s: Settings
) -> Record:
    """Return the mean packet errors of a scheme, with no errors of detection."""
    if scheme.power.custom and powers.rates is not None:
        raise InputError("its own sinr says nothing of packets. Leave it out, or packet.bits.")
    assert built.combiner
    combiner = built.combiner
    eta = jnp.asarray(powers.outcome.eta)
    control: Callable | None = None
    if prepare := scheme.power.traits.per_draw:
        control = prepare(network, **scheme.power.options)
    designed_for = jnp.ones_like(eta) if scheme.evaluation.keeps_processing else eta
    fixed = None if control else within_clusters(network, combiner, designed_for)

    def one(draw: Draw) -> Record:
        now = control(draw.g_hat).eta if control else eta if eta.ndim == 1 else eta[draw.number]
        u = columns((fixed or within_clusters(network, combiner, now))(draw))
        power = network.rho_u * now
        sinr = _standard_sinr(network, u, draw.g_hat, power)
        return errors(sinr, own_gains(u, draw.g_hat, power), true_channel(u, draw.g, power), s)

    return network.draws.with_channels().mean(one)


def with_pilots(record: Record, s: Settings) -> Record:
    """Return Σ rate / (Σ data power + K × pilot power × τ/(τ_c − τ)), in bit/s/Hz/W."""
    data = jnp.maximum(s.radio.coherence_symbols - s.tau, 0)
    rate = record["rate"]
    watts = data * record["transmit_power"] + s.tau * s.K * 1e-3 * s.radio.pilot_mw
    found = metrics.energy_efficiency(data * rate, watts[None], 1e3)
    return {"energy_efficiency_with_pilots": found.astype(rate.dtype)}
