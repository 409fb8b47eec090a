"""Checks that a run stays within the model of hardware impairments and motion.

What the model does not cover is refused by name. Where it is only a rough approximation, the run
gets a warning. docs/hardware.md describes the model and its limits.
"""

import numpy as np

from cfjax import metrics
from cfjax.errors import InputError
from cfjax.network.fading import facts
from cfjax.network.fading.facts import Fact
from cfjax.power.rules import uplink as uplink_rules
from cfjax.processing.bounds import Fronthaul, Processing
from cfjax.settings import Settings
from cfjax.simulation.scheme import Scheme
from cfjax.simulation.stages import aging
from cfjax.simulation.stages.power_control import target_option

# Real quantisers with fewer bits give clearly lower rates than the model.
_FEWEST_ACCURATE_BITS = 4
_FIRST_BESSEL_ZERO = 2.405


def check_keys(settings: Settings) -> list[str]:
    """Refuse keys that do not go with the impairments, and return warnings about their accuracy."""
    speeds = settings.motion.speed_kmh
    if isinstance(speeds, list) and len(speeds) != settings.K:
        raise InputError(
            f"motion.speed_kmh lists {len(speeds)} speeds, but K={settings.K}. Give one for each "
            "device, or a single number for all."
        )
    if not settings.impaired:
        return []
    effect = settings.effects[0]
    others = {
        "access.population": settings.access.population,
        "packet.bits": settings.packet.bits,
        "pilots.power=least_energy": settings.pilots.power == "least_energy",
    }
    for other, is_set in others.items():
        if is_set:
            raise InputError(
                f"{effect} does not go with {other}, which assumes ideal hardware and no motion. "
                "Leave one of them out."
            )
    if settings.moving:
        _require_data_symbols("motion.speed_kmh", settings)

    warnings = [
        f"{key}={bits}: with fewer than {_FEWEST_ACCURATE_BITS} bits the model is optimistic. Real "
        "quantisers can give rates that are lower by up to about 30% at one bit."
        for key, bits in (
            ("hardware.adc_bits", settings.hardware.adc_bits),
            ("hardware.dac_bits", settings.hardware.dac_bits),
        )
        if key in settings.effects and bits is not None and bits < _FEWEST_ACCURATE_BITS
    ]
    last_age = settings.radio.coherence_symbols - settings.tau / 2
    if (phase := np.max(aging.doppler_phase(last_age, settings))) > _FIRST_BESSEL_ZERO:
        warnings.append(
            f"Above about {np.max(speeds) * _FIRST_BESSEL_ZERO / phase:.3g} km/h, the channel's "
            "correlation J₀ passes its first zero within the block. The average over "
            f"motion.nodes={settings.motion.nodes} ages may then be off by several percent. Raise "
            "motion.nodes, or shorten radio.coherence_symbols."
        )
    return warnings


def check_scheme(scheme: Scheme, processing: Processing, settings: Settings) -> None:
    """Refuse a scheme whose bound, estimator or power rule does not go with the impairments."""
    if not settings.impaired:
        return
    effect = settings.effects[0]
    needed = frozenset({Fact.INDEPENDENT_ERROR})
    if not needed <= facts.satisfied_by(settings, scheme.estimator_name):
        cause, cure = facts.explain_missing(needed, settings, scheme.estimator_name)
        raise InputError(
            f"{effect} needs an estimation error that is independent of the estimates, which "
            f"{cause} does not give. Run with {cure}, or leave the key out."
        )
    faults = {
        f"{effect}: its genie would take the distortion for a channel that it knows. Use another "
        "bound": scheme.bound == "genie",
        f"{effect}: it has an estimator of its own. Set estimator=mmse for the whole run": (
            scheme.estimator_name
        ),
        f"{effect}: its powers assume ideal estimates. Use target_rm": (
            scheme.power.function is uplink_rules.open_loop
        ),
        "hardware.fronthaul_mbit_s: the model does not cover the links from AP to AP. Use mmse": (
            scheme.fronthaul is Fronthaul.SEQUENTIAL
            and "hardware.fronthaul_mbit_s" in settings.effects
        ),
        "hardware.phase_error_deg: its design assumes that a processor's APs are in phase. Use "
        "local_team_mmse, or mmse+max_min": "hardware.phase_error_deg" in settings.effects
        and scheme.fronthaul is not Fronthaul.STREAMS
        and (processing.is_fitted or scheme.power.traits.redesigns),
        "downlink.transmission=non_coherent: its precoder needs coherent APs. Use "
        "lp_mmse, local_mmse or local_mr": settings.non_coherent and processing.power_per_device,
    }
    for fault, applies in faults.items():
        if applies:
            raise InputError(f"Scheme {scheme.name} does not go with {fault}.")
    if scheme.fronthaul is Fronthaul.STREAMS and settings.hardware.fronthaul_mbit_s:
        _require_data_symbols("hardware.fronthaul_mbit_s", settings)


def unreachable_targets(schemes: list[Scheme], settings: Settings) -> list[str]:
    """Return a warning for each scheme whose target rate is above the devices' ceiling."""
    if not (evm := settings.hardware.device_evm):
        return []
    ceiling = metrics.rate(evm**-2)
    return [
        f"{scheme.name} drops every device: its target of {scheme.power.options[option]:g} "
        f"bit/s/Hz is not below the ceiling of {ceiling:.3g} bit/s/Hz that "
        f"hardware.device_evm={evm:g} sets."
        for scheme in schemes
        if (option := target_option(scheme.power)) and scheme.power.options[option] >= ceiling
    ]


def _require_data_symbols(key: str, settings: Settings) -> None:
    if settings.tau >= settings.radio.coherence_symbols:
        raise InputError(
            f"tau={settings.tau} leaves no data symbols for {key} in radio.coherence_symbols="
            f"{settings.radio.coherence_symbols}. Shorten the pilots."
        )
