"""The hardware stage, which gives a scheme its network behind imperfect radios and fronthaul.

One law covers every impairment: a stage of quality ξ ≤ 1 passes the share ξ of its input's mean
power, and turns the rest into independent Gaussian noise. Qualities in a row multiply. The law acts
in four places:

1. Each AP has a pilot SNR of its own: `impair`, here.
2. The estimate shrinks, and its error takes the rest: `cfjax.estimation.distorted`.
3. A link's mean gain shrinks, and its variance takes the rest: `Moments.with_link_loss` for local
   processing, and `any_combiner.hardening` for a centralized precoder.
4. A device's SINR has a ceiling: `cfjax.processing.data.impairments.under_ceiling`.

The module `aging` adds the devices' motion. docs/hardware.md describes the model.
"""

import dataclasses
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from cfjax.estimation.distorted import Distorted
from cfjax.numerics.shapes import Scalar
from cfjax.power.downlink import heuristics
from cfjax.processing.bounds import DesignPoint, Fronthaul, HardeningBound, Processing
from cfjax.processing.data.coefficients import NonCoherentBound
from cfjax.processing.data.draws import DRAWS_PER_CHUNK, Draw
from cfjax.processing.data.impairments import Impairments
from cfjax.processing.data.networks import Downlink, Network, uplink_of
from cfjax.settings import Settings
from cfjax.settings.hardware import is_on
from cfjax.simulation.stages import estimation

# The mean squared error of the best uniform quantiser of N(0, 1), for 1 to 16 bits (Max, 1960).
QUANTISATION_ERRORS = np.array(
    [
        *(0.3634, 0.1188, 0.03744, 0.01154, 3.495e-3, 1.040e-3, 3.043e-4, 8.769e-5),
        *(2.492e-5, 6.997e-6, 1.944e-6, 5.355e-7, 1.464e-7, 3.974e-8, 1.073e-8, 2.881e-9),
    ]
)


def impair(network: Network, fronthaul: Fronthaul, settings: Settings) -> Network:
    """Return the network with the estimates and impairments of the hardware, before any aging.

    The estimator is designed again from the channel model, so a network may pass through here
    twice.

    Args:
        fronthaul: what the scheme's processing sends over the fronthaul.
    """
    if not settings.impaired:
        return network
    uplink = uplink_of(network)
    real_dtype = uplink.beta.dtype
    hardware, beta = settings.hardware, uplink.channel.beta

    # Qualities are kept as logarithms, so that 1 − ξ stays precise when it is tiny.
    log_radio = _log_quality_of_evm(hardware.ap_evm)
    if fronthaul in (Fronthaul.SAMPLES, Fronthaul.GROUPS) and is_on(hardware.fronthaul_mbit_s):
        sample_bits = hardware.fronthaul_mbit_s / (settings.radio.bandwidth_mhz * settings.N)  # type: ignore[operator]
        log_radio += jnp.log(-jnp.expm1(-math.log(2) * sample_bits))
    log_received = log_radio + _log_quality_of_bits(hardware.adc_bits)
    log_sent = log_radio + _log_quality_of_bits(hardware.dac_bits)
    log_data = log_sent if isinstance(network, Downlink) else log_received
    log_pilot = log_received + _log_quality_of_evm(hardware.device_evm)

    rho_p = estimation.exact_pilot_snr(uplink, settings)
    # ρ_m/ρ: the distortion follows the power of all the pilots that AP m receives.
    snr_ratio = jnp.exp(log_pilot) / (1 - jnp.expm1(log_pilot) * (rho_p * beta).sum(1))
    weaker_channel = dataclasses.replace(uplink.channel, beta=beta * snr_ratio[:, None])
    inner = estimation.mmse_estimator(
        weaker_channel, uplink.pilots.astype(complex), rho_p, uplink.orthogonal, real_dtype.name
    )
    draws = uplink.draws
    caches_draws = not isinstance(network, Downlink) and draws.count <= DRAWS_PER_CHUNK
    drawn = inner.draw(draws.key, draws.count) if caches_draws else None
    estimator = Distorted(
        inner,
        drawn.statistics if drawn else inner.statistics(),
        ap_gain=(jnp.exp(log_data) / snr_ratio).astype(real_dtype),
        distortion=(-jnp.expm1(log_data) * beta).astype(real_dtype),
        correlation=jnp.ones(settings.K, real_dtype),
        decorrelated=jnp.zeros(settings.K, real_dtype),
    )
    cached = drawn and Draw(
        jnp.arange(draws.count, dtype=jnp.int32),
        *jax.tree.map(estimator.shrink, (drawn.g_hat, drawn.g_hat_projection)),
    )
    impairments = jax.tree.map(
        lambda value: jnp.asarray(value, real_dtype), _impairments(fronthaul, settings)
    )
    network = estimation.with_estimator(network, estimator, draws.facts, cached)
    return estimation.replace_in_uplink(network, impairments=impairments)


def _log_quality_of_evm(evm: Any) -> Scalar:
    """Return ln ξ for ξ = 1/(1 + EVM²)."""
    return -jnp.log1p(jnp.asarray(evm if is_on(evm) else 0.0, float) ** 2)


def _log_quality_of_bits(bits: Any) -> Scalar:
    """Return ln ξ of a converter with that many bits per real sample. None is an ideal one."""
    return jnp.log1p(-jnp.asarray(QUANTISATION_ERRORS)[bits - 1] if is_on(bits) else 0.0)


def _impairments(fronthaul: Fronthaul, settings: Settings) -> Impairments:
    hardware: Any = settings.hardware
    radio, is_downlink = settings.radio, settings.link == "downlink"
    values = {}
    if is_on(hardware.device_evm):
        values["device_distortion"] = hardware.device_evm**2 / (1 + hardware.device_evm**2)
    if is_on(hardware.fronthaul_mbit_s):
        values["fronthaul_mbit_s"] = hardware.fronthaul_mbit_s
        if fronthaul is Fronthaul.STREAMS:
            data_mhz = radio.bandwidth_mhz * (1 - settings.tau / radio.coherence_symbols)
            values["stream_bits"] = hardware.fronthaul_mbit_s / data_mhz
    if settings.non_coherent:  # each device then tracks every AP's phase
        values["split_exponent"] = settings.downlink.fractional_exponent
    elif is_downlink and is_on(hardware.phase_error_deg):
        values["phase_variance"] = jnp.radians(hardware.phase_error_deg) ** 2
    if is_on(bits := hardware.dac_bits if is_downlink else hardware.adc_bits):
        values["converter_steps"] = 2.0**bits
    return Impairments(**values)


def adapt_processing(
    processing: Processing, impairments: Impairments, rule_takes_coefficients: bool
) -> Processing:
    """Return the processing with the devices' ceiling and any non-coherent transmission.

    Under non-coherent transmission, a power rule that takes the coefficients sets one power per
    device. Each device's power is then split among its APs as the rule `fractional` splits it.
    """
    is_non_coherent = impairments.split_exponent is not None
    compute_bound = processing.hardening
    if compute_bound is None or not (is_non_coherent or impairments.device_distortion is not None):
        return processing

    def hardening(network: Any) -> HardeningBound:
        bound = compute_bound(network)
        if is_non_coherent:
            bound = _non_coherent(bound, network, rule_takes_coefficients)
        return bound.with_ceiling(uplink_of(network).impairments.device_distortion)

    def best_design(network: Any, point: DesignPoint) -> HardeningBound:
        assert processing.best_design
        return processing.best_design(network, point).with_ceiling(impairments.device_distortion)

    has_fixed_split = is_non_coherent and rule_takes_coefficients
    return processing._replace(
        hardening=hardening,
        best_design=processing.best_design and best_design,
        power_per_device=processing.power_per_device or has_fixed_split,
    )


def _non_coherent(bound: Any, network: Downlink, has_fixed_split: bool) -> HardeningBound:
    """Return the bound of a distributed precoder whose APs each send a stream of their own."""
    coefficients: Any = NonCoherentBound(bound.coefficients)
    halves = bound.halves and NonCoherentBound(bound.halves)
    if has_fixed_split:
        exponent: Any = network.uplink.impairments.split_exponent
        split = network.gamma * heuristics.fractional(
            network.beta, network.gamma, exponent=exponent
        )
        coefficients = coefficients.with_split(split)
        halves = halves and jax.vmap(lambda half: half.with_split(split))(halves)
    return bound._replace(coefficients=coefficients, halves=halves)
