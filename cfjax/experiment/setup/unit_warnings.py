"""Warnings about keys that are valid but can hardly be what was meant."""

import operator
from typing import TYPE_CHECKING

from cfjax.experiment.setup import catalog
from cfjax.network.fading import facts
from cfjax.network.fading.facts import Fact
from cfjax.settings import KEYS, THROUGHPUTS, Settings, TrainSettings, declared

if TYPE_CHECKING:  # it imports JAX
    from cfjax.simulation.job import Variant


def _closed_form(variant: "Variant") -> bool:
    """Whether the downlink needs neither draws nor the uplink's power."""
    return variant.settings.link == "downlink" and all(
        one.equation and not one.power.custom for one in variant.schemes
    )


def unbelievable(s: Settings | TrainSettings) -> list[str]:
    """Return a warning for each value that is probably in another unit."""
    found = []
    for name, key in declared(type(s)).items():
        value = operator.attrgetter(name)(s)
        if key.usual and value is not None and not key.usual.low <= value <= key.usual.high:
            found.append(f"{name}={value:g} looks like a slip. It is {key.usual.hint}.")
    return found


def without_effect(
    given: dict[str, object], variants: list["Variant"], entries: str, any_scheme: bool
) -> list[str]:
    """Return a warning for each key that the user set and no variant uses.

    `given` holds the values as typed. `entries` is the text of the run's schemes and keys, with
    their references to other keys. With `any_scheme`, more schemes may follow.
    """
    found = []
    for typed, value in given.items():
        own = [v for v in variants if typed.startswith(f"variants.{v.name}.")]
        key = typed.split(".", 2)[2] if own else typed
        key = THROUGHPUTS.get(key, key)
        reasons = [_why_idle(key, variant, entries, any_scheme) for variant in own or variants]
        if all(reasons):
            found.append(f"{typed} has no effect on this run: {reasons[0]}.")
        elif key == "propagation.shadowing" and value is None:
            kind = (own or variants)[0].settings.propagation.shadowing
            found.append(f"{typed}=null is the model's own, {kind}. For no shadowing, write none.")
    return found


def _why_idle(key: str, variant: "Variant", entries: str, any_scheme: bool) -> str | None:
    if f"${{{key}}}" in entries:
        return None
    s = variant.settings
    for holds, reason in KEYS[key].idle if key in KEYS else ():
        if holds(s):
            return reason
    if key == "variance_reduction" and s.variance_reduction and Fact.RAYLEIGH not in facts.of(s):
        return "it needs Rayleigh fading and MMSE estimation"
    if key in ("variance_reduction", "fresh_draws") and s.access.population and getattr(s, key):
        return "under access.population, rates are plain means over the draws"
    if any_scheme:
        return None
    fed_back = any(hasattr(one.power.function, "fed_back") for one in variant.schemes)
    if key == "access.missed" and not fed_back:
        return "none of its schemes is one of Algorithms 1–4"
    if key == "uplink.target_rate" and s.access.missed == "open_loop" and fed_back:
        return None
    fitting = any(one.fitted or one.power.custom for one in variant.schemes)
    if key == "fresh_draws" and s.fresh_draws and not fitting:
        return "none of its schemes fits powers to the draws"
    if (
        key in ("draws", "radio.uplink_mw", *["variance_reduction"] * bool(s.variance_reduction))
        and _closed_form(variant)
        and "uplink" not in s.gains.scaling
    ):
        return "conjugate beamforming is in closed form, and needs only the pilots"
    as_option = f"${{settings.{key}}}"
    decoded = key == "uplink.decoding" and any(one.decoding for one in variant.schemes)
    if as_option in str(catalog.built_in()[s.link]) and as_option not in entries and not decoded:
        return "none of its schemes uses it"
    return None
