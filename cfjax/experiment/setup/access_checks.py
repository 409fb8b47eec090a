"""Checks that a run stays within what grant-free access and short packets support.

The key `access.population` turns on grant-free access, in which the receiver must detect which K
devices of the population are active. The key `packet.bits` turns on the packet error probability
at finite blocklength. Both need an uplink with a centralized combiner that is evaluated in each
channel draw. Any other setting or scheme is refused here, with a message that names it.

Terms used here, with the modules that explain them:

- Facts: the statistical properties of a channel that a formula may rely on
  (`cfjax.network.fading.facts`).
- Standard bound: the rate of a decoder that knows the channel estimates
  (`cfjax.processing.any_combiner`).
- Projection estimates: those that only correlate the received pilots with a device's own pilot
  (`cfjax.estimation.pilot_projection`).
- On the host: as plain Python, between compiled programs (`cfjax.simulation.user_code.host`).
"""

from numpy.typing import NDArray

from cfjax.errors import InputError
from cfjax.network.fading import facts
from cfjax.network.fading.facts import IID_RAYLEIGH, PAPER_MODEL, Fact
from cfjax.processing.bounds import Processing
from cfjax.settings import Settings
from cfjax.simulation.scheme import Scheme
from cfjax.simulation.stages.site import DEVICE_AXES


def check_keys(settings: Settings, files: dict[str, NDArray]) -> None:
    """Refuse impossible sizes, and channel models that the activity detector does not cover.

    Args:
        files: the arrays from the input files by config section, with the network axis first.
    """
    population = settings.access.population
    bits = settings.packet.bits
    if not (population or bits):
        return
    key = "access.population" if population else "packet.bits"
    if settings.link != "uplink":
        raise InputError(f"{key} is for the uplink, but link=downlink. Set it to null.")
    if bits and settings.tau >= settings.radio.coherence_symbols:
        raise InputError(
            f"tau={settings.tau} leaves no symbols for packet.bits in radio.coherence_symbols="
            f"{settings.radio.coherence_symbols}. Shorten the pilots."
        )
    if not population:
        return
    if population < settings.K:
        raise InputError(
            f"access.population={population} must be at least K={settings.K}, the number of "
            "active devices."
        )
    if population >= 2**31 or population * max(settings.M * settings.N, settings.tau**2) > 2**44:
        raise InputError(f"access.population={population} cannot fit in any memory. Lower it.")
    for section in DEVICE_AXES.keys() & files.keys():
        device_count = files[section].shape[1 + DEVICE_AXES[section]]
        if device_count < population:
            raise InputError(
                f"access.population={population}, but {section}.path has {device_count} devices. "
                f"Set access.population={device_count}, and K to the number that is active."
            )
    missing_facts = IID_RAYLEIGH - facts.satisfied_by(settings)
    if settings.clustered:
        missing_facts |= {Fact.ALL_SERVE}
    if missing_facts:
        cause, cure = facts.explain_missing(missing_facts, settings)
        raise InputError(
            f"Grant-free access does not cover {cause}: its detector and receiver are for "
            f"uncorrelated Rayleigh fading at all APs. Run with {cure}, or access.population=null."
        )
    for weights_key in "rate_weights", "power_weights":
        if getattr(settings.uplink, weights_key):
            raise InputError(
                f"uplink.{weights_key} gives a weight to each of the K active devices, but under "
                "access.population it is not known which they are. Leave out one of the two keys."
            )


def check_scheme(scheme: Scheme, processing: Processing, settings: Settings) -> None:
    """Refuse a scheme that cannot be evaluated draw by draw with a centralized combiner.

    Under grant-free access, the scheme must also work without knowing which devices are active.

    Args:
        processing: what the scheme's processing offers on this channel, from
            `binding.preview_processing`.
    """
    if not (settings.access.population or settings.packet.bits):
        return
    key = "access.population" if settings.access.population else "packet.bits"
    processing_traits = scheme.processing.traits
    rule_traits = scheme.power.traits
    # Each reason for a refusal, and whether it applies.
    faults: dict[str, object] = {
        "it has no centralized combiner": processing.combiner is None
        or rule_traits.returns_bound == "hardening"
    }
    if settings.access.population:
        faults |= {
            "its combiner needs the projection estimate": processing_traits.needs == PAPER_MODEL,
            "its combiner runs on the host": processing_traits.on_host,
            "its powers need the coefficients of the active devices": scheme.uses_coefficients,
            f"it has bound={scheme.bound}": scheme.bound not in (None, "standard"),
            "it has an estimator of its own": scheme.estimator_name,
            "it has weights for the active devices": not scheme.power.custom
            and any(scheme.power.options.get(f"{kind}_weights") for kind in ("rate", "power")),
        }
    elif Fact.INDEPENDENT_ERROR not in facts.satisfied_by(settings, scheme.estimator_name):
        cause, cure = facts.explain_missing(
            frozenset({Fact.INDEPENDENT_ERROR}), settings, scheme.estimator_name
        )
        faults[f"a draw has no SINR under {cause} (it would have one with {cure})"] = True
    for fault, applies in faults.items():
        if applies:
            raise InputError(
                f"Scheme {scheme.name} does not go with {key}: {fault}. Leave one of them out; "
                "docs/access.md shows what runs."
            )
