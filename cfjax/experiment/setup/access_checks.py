"""Refusing by name what grant-free access and short packets do not cover."""

from numpy.typing import NDArray

from cfjax.errors import InputError
from cfjax.network.fading import facts
from cfjax.network.fading.facts import IID_RAYLEIGH, PAPER_MODEL, Fact
from cfjax.processing.bounds import Processing
from cfjax.settings import Settings
from cfjax.simulation.scheme import Scheme
from cfjax.simulation.stages.site import DEVICE_AXES


def check_keys(s: Settings, files: dict[str, NDArray]) -> None:
    """Refuse a model that the detector's does not cover, and sizes that cannot be."""
    population = s.access.population
    bits = s.packet.bits
    if not (population or bits):
        return
    key = "access.population" if population else "packet.bits"
    if s.link != "uplink":
        raise InputError(f"{key} is for the uplink, but link=downlink. Set it to null.")
    if bits and s.tau >= s.radio.coherence_symbols:
        raise InputError(
            f"tau={s.tau} leaves no symbols for packet.bits in radio.coherence_symbols="
            f"{s.radio.coherence_symbols}. Shorten the pilots."
        )
    if not population:
        return
    if population < s.K:
        raise InputError(
            f"access.population={population} must be at least K={s.K}, the devices that are active."
        )
    if population >= 2**31 or population * max(s.M * s.N, s.tau**2) > 2**44:
        raise InputError(f"access.population={population} cannot fit in any memory. Lower it.")
    for name in DEVICE_AXES.keys() & files.keys():
        if (count := files[name].shape[1 + DEVICE_AXES[name]]) < population:
            raise InputError(
                f"access.population={population}, but {name}.path has {count} devices. Set "
                f"access.population={count}, and K to the number that is active."
            )
    if missing := IID_RAYLEIGH - facts.of(s) | ({Fact.ALL_SERVE} if s.clustered else set()):
        cause, cure = facts.why_not(frozenset(missing), s)
        raise InputError(
            f"Grant-free access does not cover {cause}: its detector and receiver are for "
            f"uncorrelated Rayleigh fading at all APs. Run with {cure}, or access.population=null."
        )
    for name in "rate_weights", "power_weights":
        if getattr(s.uplink, name):
            raise InputError(
                f"uplink.{name} lists the K active devices, which under access.population nobody "
                "knows. Leave one of them out."
            )


def check_scheme(scheme: Scheme, built: Processing, s: Settings) -> None:
    """Refuse a scheme that has no combiners to follow from draw to draw."""
    if not (s.access.population or s.packet.bits):
        return
    key = "access.population" if s.access.population else "packet.bits"
    processing = scheme.processing.traits
    rule = scheme.power.traits
    faults: dict[str, object] = {
        "it has no centralized combiner": built.combiner is None
        or rule.returns_bound == "hardening"
    }
    if s.access.population:
        faults |= {
            "its combiner needs the projection estimate": processing.needs == PAPER_MODEL,
            "its combiner runs on the host": processing.on_host,
            "its powers need the coefficients of the active devices": scheme.uses_coefficients,
            f"it has bound={scheme.bound}": scheme.bound not in (None, "standard"),
            "it has an estimator of its own": scheme.estimator_name,
            "it has weights for the active devices": not scheme.power.custom
            and any(scheme.power.options.get(f"{x}_weights") for x in ("rate", "power")),
        }
    elif Fact.INDEPENDENT_ERROR not in facts.of(s, scheme.estimator_name):
        cause, cure = facts.why_not(frozenset({Fact.INDEPENDENT_ERROR}), s, scheme.estimator_name)
        faults[f"a draw has no SINR under {cause}, unlike with {cure}"] = True
    for fault, found in faults.items():
        if found:
            raise InputError(
                f"Scheme {scheme.name} does not go with {key}: {fault}. Leave one of them out; "
                "docs/access.md shows what runs."
            )
