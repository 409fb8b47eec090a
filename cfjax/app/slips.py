"""Warnings about keys that are valid but can hardly be what was meant."""

import fnmatch
import operator
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

from cfjax.settings import Settings, TrainSettings

if TYPE_CHECKING:  # it imports JAX
    from cfjax.engine.job import Variant

# The keys, the range in which they are believable, and what they are.
_BELIEVABLE = [
    ("radio.carrier_mhz", 100, 3e5, "in MHz: 3.5 GHz is 3500"),
    ("radio.bandwidth_mhz", 1e-3, 1e4, "in MHz: 20 MHz is 20"),
    ("radio.temperature_k", 100, 1e4, "in kelvin: room temperature is 290"),
    ("radio.noise_figure_db", 0, 30, "the receiver's noise figure, not the noise power"),
    ("radio.uplink_mw radio.pilot_mw radio.downlink_mw", 1e-4, 1e6, "a transmit power in mW"),
    ("side_m", 5, 1e5, "in metres: 1 km is 1000"),
    ("propagation.d0_m propagation.d1_m propagation.decorrelation_m", 0.5, 1e4, "in metres"),
    ("propagation.ap_height_m", 0.5, 500, "in metres above the ground"),
    ("propagation.exponent", 1, 8, "the exponent: a slope of 37.6 dB a decade is 3.76"),
    ("propagation.shadowing_db", 0, 20, "the standard deviation, not the variance"),
    ("propagation.reference_loss_db", 0, 250, "a loss, and so positive"),
    ("power_model.antenna_w power_model.fronthaul_w power_model.device_w", 0, 50, "in W"),
]


class _Idle(NamedTuple):
    keys: str  # patterns
    holds: Callable[[Settings], object]
    reason: str


def _file_keys(section: str) -> _Idle:
    names: tuple = "variable", "axes", "decimal", "columns", "header", "unit", "scaling", "rows"
    names += "no_link", "sent_dbm"
    keys = " ".join(f"{section}.{name}" for name in names)
    return _Idle(keys, lambda s: not getattr(s, section).path, f"{section}.path is not set")


def _closed_form(variant: "Variant") -> bool:
    """Whether the downlink needs neither draws nor the uplink's power."""
    return variant.settings.link == "downlink" and all(
        "sinr" in one.processing.options and one.bound != "genie" and not one.power.custom
        for one in variant.schemes
    )


_IDLE = [
    *map(
        _file_keys,
        ("gains", "ap_positions", "device_positions", "pilots", "correlations", "clusters"),
    ),
    _Idle("uplink.* power_model.device_*", lambda s: s.link != "uplink", "link=downlink"),
    _Idle(
        "downlink.* power_model.ap_efficiency power_model.sleep_w",
        lambda s: s.link != "downlink",
        "link=uplink",
    ),
    _Idle(
        "radio.downlink_mw",
        lambda s: (
            s.link == "uplink"
            and s.gains.scaling != "downlink_snr"
            and s.pilots.assignment in ("random", "master")
        ),
        "link=uplink",
    ),
    _Idle(
        "side_m origin_m wrap propagation.* radio.carrier_mhz",
        lambda s: s.gains.path,
        "gains.path gives the gains",
    ),
    _Idle(
        "side_m origin_m",
        lambda s: s.ap_positions.path and s.device_positions.path and not s.wrap,
        "files give all positions",
    ),
    _Idle(
        "radio.carrier_mhz",
        lambda s: s.propagation.reference_loss_db is not None,
        "the loss is propagation.reference_loss_db at any carrier",
    ),
    _Idle(
        "propagation.near_exponent propagation.d[01]_m propagation.shadow_within_d1",
        lambda s: s.propagation.model != "three_slope",
        "it belongs to propagation.model=three_slope",
    ),
    _Idle(
        "propagation.shadowing_db propagation.shadow_within_d1",
        lambda s: s.propagation.shadowing == "none",
        "propagation.shadowing=none",
    ),
    _Idle(
        "propagation.decorrelation_m",
        lambda s: s.propagation.shadowing in ("none", "iid"),
        "propagation.shadowing is not correlated",
    ),
    _Idle(
        "propagation.ap_share",
        lambda s: s.propagation.shadowing != "correlated",
        "it belongs to propagation.shadowing=correlated",
    ),
    _Idle(
        "fading.*_deg fading.antenna_spacing",
        lambda s: not s.scattering,
        "it needs fading.correlation=local_scattering and N above 1",
    ),
    _Idle(
        "fading.correlation correlations.path",
        lambda s: s.N == 1 and (s.correlations.path or s.fading.correlation != "none"),
        "N=1",
    ),
    _Idle("pilots.kind", lambda s: s.pilots.path, "pilots.path gives the pilots"),
    _Idle(
        "pilots.greedy_rounds",
        lambda s: s.pilots.assignment != "greedy",
        "it belongs to pilots.assignment=greedy",
    ),
    _Idle("gpu_memory_fraction", lambda s: s.device == "cpu", "device=cpu"),
]
# Of the two links' keys, these reach the stages directly. The others are options of schemes.
_NOT_OPTIONS = ("uplink.power_weights", "uplink.bound", "uplink.decoding", "downlink.bound")


def unbelievable(s: Settings | TrainSettings) -> list[str]:
    """Return a warning for each value that is probably in another unit."""
    found = []
    for keys, low, high, meaning in _BELIEVABLE:
        for key in (key for key in keys.split() if hasattr(s, key.partition(".")[0])):
            value = operator.attrgetter(key)(s)
            if value is not None and not low <= value <= high:
                found.append(f"{key}={value:g} looks like a slip. It is {meaning}.")
    return found


def without_effect(given: dict[str, object], variants: list["Variant"], entries: str) -> list[str]:
    """Return a warning for each key that the user set and no variant uses.

    `given` holds the values as typed. `entries` is the text of the run's schemes and keys, with
    their references to other keys.
    """
    found = []
    for typed, value in given.items():
        own = [v for v in variants if typed.startswith(f"variants.{v.name}.")]
        key = typed.split(".", 2)[2] if own else typed
        reasons = [_why_idle(key, variant, entries) for variant in own or variants]
        if all(reasons):
            found.append(f"{typed} has no effect on this run: {reasons[0]}.")
        elif key == "propagation.shadowing" and value is None:
            kind = (own or variants)[0].settings.propagation.shadowing
            found.append(f"{typed}=null is the model's own, {kind}. For no shadowing, write none.")
    return found


def _why_idle(key: str, variant: "Variant", entries: str) -> str | None:
    if f"${{{key}}}" in entries:
        return None
    s = variant.settings
    for keys, holds, reason in _IDLE:
        if any(fnmatch.fnmatchcase(key, one) for one in keys.split()) and holds(s):
            return reason
    fitting = any(one.fitted or one.power.custom for one in variant.schemes)
    if key == "fresh_draws" and s.fresh_draws and not fitting:
        return "none of its schemes fits powers to the draws"
    if (
        key in ("draws", "radio.uplink_mw", *["variance_reduction"] * bool(s.variance_reduction))
        and _closed_form(variant)
        and "uplink" not in s.gains.scaling
    ):
        return "conjugate beamforming is in closed form, and needs only the pilots"
    is_option = key.startswith(("uplink.", "downlink.")) and key not in _NOT_OPTIONS
    if is_option and f"${{settings.{key}}}" not in entries:
        return "none of its schemes uses it"
    return None
