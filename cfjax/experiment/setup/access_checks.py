"""Checks that a run stays within what grant-free access, short packets and batteries support.

The key `access.population` turns on grant-free access, in which the receiver must detect which K
devices of the population are active. The key `packet.bits` turns on the packet error probability
at finite blocklength. Both need an uplink with a centralized combiner that is evaluated in each
channel draw. What cannot run is refused here, and what is left blank gets a warning.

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
from cfjax.simulation.scheme import PacketMethod, Scheme
from cfjax.simulation.stages.site import DEVICE_AXES


def check_keys(settings: Settings, files: dict[str, NDArray]) -> None:
    """Refuse impossible sizes, and channel models that the activity detector does not cover.

    Args:
        files: the arrays from the input files by config section, with the network axis first.
    """
    population = settings.access.population
    if settings.packet.target_error is not None and settings.packet.bits is None:
        raise InputError("packet.target_error needs a packet. Set packet.bits to its payload.")
    uplink_keys = {
        "access.population": population,
        "packet.bits": settings.packet.bits,
        "battery.capacity_mah": settings.battery.capacity_mah,
    }
    for key, value in uplink_keys.items():
        if value and settings.link != "uplink":
            raise InputError(f"{key} is for the uplink, but link=downlink. Set it to null.")
    needs_data_symbols = {
        "packet.bits": settings.packet.bits,
        "battery.capacity_mah": settings.battery.capacity_mah,
        "pilots.power=least_energy": settings.pilots.power == "least_energy",
    }
    for key, value in needs_data_symbols.items():
        if value and settings.tau >= settings.radio.coherence_symbols:
            raise InputError(
                f"tau={settings.tau} leaves no symbols for {key} in radio.coherence_symbols="
                f"{settings.radio.coherence_symbols}. Shorten the pilots."
            )
    if settings.battery.capacity_mah:
        _check_duty_cycle(settings)
    if not population:
        return
    if settings.pilots.power == "least_energy":
        raise InputError(
            "pilots.power=least_energy needs to know which devices are active, and under "
            "access.population nobody does. Use pilots.power=full, or a function of your own."
        )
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
            f"Grant-free access does not cover {cause}: it needs Rayleigh or Rician fading, "
            f"LMMSE estimation and all APs. Run with {cure}, or access.population=null."
        )
    for weights_key in "rate_weights", "power_weights":
        if getattr(settings.uplink, weights_key):
            raise InputError(
                f"uplink.{weights_key} gives a weight to each of the K active devices, but under "
                "access.population it is not known which they are. Leave out one of the two keys."
            )


def _check_duty_cycle(settings: Settings) -> None:
    """Refuse a battery model in which a device could not send all its packets in the time."""
    battery = settings.battery
    packet_ms = 1e-3 * settings.radio.coherence_symbols / settings.radio.bandwidth_mhz
    if battery.awake_ms is not None and battery.awake_ms < packet_ms:
        raise InputError(
            f"battery.awake_ms={battery.awake_ms:g} is shorter than a packet, which lasts "
            f"{packet_ms:.3g} ms. Raise it, or leave it out."
        )
    attempts = battery.attempts if settings.packet.bits else 1
    if battery.packets_per_hour * attempts * settings.awake_seconds > 3600:
        raise InputError(
            f"battery.packets_per_hour={battery.packets_per_hour:g} do not fit in an hour, at up "
            f"to {attempts} × {1e3 * settings.awake_seconds:.3g} ms each. Lower it, "
            "battery.attempts or battery.awake_ms."
        )


def check_scheme(scheme: Scheme, processing: Processing, settings: Settings) -> None:
    """Under grant-free access, refuse a scheme that needs to know which devices are active.

    Also refuse one that cannot be evaluated draw by draw with a centralized combiner.

    Args:
        processing: what the scheme's processing offers on this channel, from
            `binding.preview_processing`.
    """
    if not settings.access.population:
        return
    processing_traits = scheme.processing.traits
    # Each reason for a refusal, and whether it applies.
    faults = {
        "it has no centralized combiner": processing.combiner is None
        or scheme.power.traits.returns_bound == "hardening",
        "its combiner needs the projection estimate": processing_traits.needs == PAPER_MODEL,
        "its combiner runs on the host": processing_traits.on_host,
        "its powers need the coefficients of the active devices": scheme.uses_coefficients,
        "it has bound=hardening": scheme.bound == "hardening",
        "it has bound=standard, which with a line of sight or correlation does not hold for a "
        "receiver that knows only the gains": scheme.bound == "standard"
        and settings.receiver_is_mismatched,
        "it has an estimator of its own": scheme.estimator_name,
        "it has weights for the active devices": not scheme.power.custom
        and any(scheme.power.options.get(f"{kind}_weights") for kind in ("rate", "power")),
    }
    for fault, applies in faults.items():
        if applies:
            raise InputError(
                f"Scheme {scheme.name} does not go with access.population: {fault}. Leave one of "
                "them out; docs/access.md shows what runs."
            )


def check_results(schemes: list[Scheme], settings: Settings) -> list[str]:
    """Return a warning for each result that these schemes leave blank or compute less well.

    Raises:
        InputError: if `packet.bits` is set, and none of the schemes has a packet error.
    """
    names: dict[tuple[PacketMethod, str], list[str]] = {}
    for scheme in schemes:
        if obstacle := scheme.evaluation.packet_obstacle:
            names.setdefault((scheme.evaluation.packet_method, obstacle), []).append(scheme.name)
    if names and all(scheme.evaluation.packet_method is PacketMethod.NONE for scheme in schemes):
        raise InputError(
            f"Scheme {schemes[0].name} does not go with packet.bits: "
            f"{schemes[0].evaluation.packet_obstacle}. Add a scheme that has a packet error, or "
            "leave the key out; docs/access.md shows what runs."
        )
    blank = "packet error and battery life" if settings.battery.capacity_mah else "packet error"
    warnings = [
        f"The {blank} of {', '.join(listed)} will be left blank: {obstacle}."
        if method is PacketMethod.NONE
        else f"The packet error of {', '.join(listed)} comes from plain draws, and not from "
        f"importance sampling: {obstacle}."
        for (method, obstacle), listed in names.items()
    ]
    if schemes and settings.receiver_is_mismatched:
        warnings.append(
            "The grant-free receiver knows only the gains, and not the line of sight or the "
            "correlation. So rate is the genie-aided rate, unaided_rate and packet_error_normal "
            "are left blank, and the genie's detector is no bound."
        )
    return warnings
