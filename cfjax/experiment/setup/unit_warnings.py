"""Warns about keys that are valid, but are probably not what the user meant.

There are two kinds: a value so unusual that it is probably in the wrong unit, such as a carrier in
GHz where MHz are expected, and a key that was set but has no effect on the run.

"Facts" are the statistical properties of a channel that a formula may rely on; see the module
`cfjax.network.fading.facts`.
"""

import operator
from typing import TYPE_CHECKING

from cfjax.experiment.setup import catalog
from cfjax.network.fading import facts
from cfjax.network.fading.facts import Fact
from cfjax.settings import KEYS, THROUGHPUTS, Settings, TrainSettings, declared_keys

if TYPE_CHECKING:  # That module imports JAX, which is slow.
    from cfjax.simulation.job import Variant

# The keys on which the pilot powers of `pilots.power=least_energy` depend, in either link.
_READ_BY_LEAST_ENERGY = (
    "uplink.target_rate",
    "uplink.rate_weights",
    "uplink.power_weights",
    "radio.uplink_mw",
    "radio.coherence_symbols",
)


def _is_closed_form_downlink(variant: "Variant") -> bool:
    """Return whether all schemes are conjugate beamforming with a built-in power rule.

    Their SINRs are in closed form, so they need neither channel draws nor the uplink data power.
    """
    return variant.settings.link == "downlink" and all(
        scheme.equation and not scheme.power.custom for scheme in variant.schemes
    )


def implausible_values(settings: Settings | TrainSettings) -> list[str]:
    """Return a warning for each value so far from the usual that its unit is probably wrong."""
    warnings = []
    for name, key in declared_keys(type(settings)).items():
        value = operator.attrgetter(name)(settings)
        if key.usual and value is not None and not key.usual.low <= value <= key.usual.high:
            warnings.append(f"{name}={value:g} looks like a mistake. It is {key.usual.hint}.")
    return warnings


def unused_keys(
    explicit_values: dict[str, object],
    variants: list["Variant"],
    config_text: str,
    any_scheme: bool,
) -> list[str]:
    """Return a warning for each key that the user set and no variant uses.

    Args:
        explicit_values: the values that the user set, as they were written, by dotted key.
        config_text: the run's keys and its schemes' entries as text, with references such as
            `${uplink.tol}` unresolved. A key that is referred to there counts as used.
        any_scheme: set it if more schemes may be named later, which could use any key.
    """
    warnings = []
    for full_key, value in explicit_values.items():
        # A key of the form variants.NAME.KEY concerns only that variant.
        addressed = [
            variant for variant in variants if full_key.startswith(f"variants.{variant.name}.")
        ]
        key = full_key.split(".", 2)[2] if addressed else full_key
        key = THROUGHPUTS.get(key, key)
        reasons = [
            _why_unused(key, variant, config_text, any_scheme) for variant in addressed or variants
        ]
        if all(reasons):
            warnings.append(f"{full_key} has no effect on this run: {reasons[0]}.")
        elif key == "propagation.shadowing" and value is None:
            shadowing = (addressed or variants)[0].settings.propagation.shadowing
            warnings.append(
                f"{full_key}=null selects the propagation model's default, {shadowing}. For no "
                "shadowing, write none."
            )
    return warnings


def _why_unused(key: str, variant: "Variant", config_text: str, any_scheme: bool) -> str | None:
    """Return the reason why the key has no effect on the variant, or None if it may have one."""
    if f"${{{key}}}" in config_text:
        return None
    settings = variant.settings
    if settings.pilots.power == "least_energy" and key in _READ_BY_LEAST_ENERGY:
        return None
    for applies, reason in KEYS[key].idle if key in KEYS else ():
        if applies(settings):
            return reason
    if (
        key == "variance_reduction"
        and settings.variance_reduction
        and Fact.RAYLEIGH not in facts.satisfied_by(settings)
    ):
        return "it needs Rayleigh fading and MMSE estimation"
    if (
        key in ("variance_reduction", "fresh_draws")
        and settings.access.population
        and getattr(settings, key)
    ):
        return "under access.population, rates are plain means over the draws"
    # The remaining reasons depend on which schemes run.
    if any_scheme:
        return None
    uses_groups = settings.save_inputs or any(
        scheme.fronthaul.uses_groups or scheme.custom for scheme in variant.schemes
    )
    if key.startswith("groups.") and not (uses_groups or variant.metrics):
        return "it applies only to group_mmse, group_team_mmse and sequential_mmse"
    feeds_back_powers = any(scheme.power.traits.runs_after_detection for scheme in variant.schemes)
    if key == "access.missed" and not feeds_back_powers:
        return "it applies only to the schemes max_min, max_min_rm, target and target_rm"
    if key == "uplink.target_rate" and settings.access.missed == "open_loop" and feeds_back_powers:
        return None
    may_fit_draws = any(scheme.may_fit_draws for scheme in variant.schemes)
    if key == "fresh_draws" and settings.fresh_draws and not may_fit_draws:
        return "none of its schemes is fitted to the draws"
    unused_in_closed_form = ["draws", "radio.uplink_mw"]
    if settings.variance_reduction:
        unused_in_closed_form.append("variance_reduction")
    if (
        key in unused_in_closed_form
        and _is_closed_form_downlink(variant)
        and "uplink" not in settings.gains.scaling
    ):
        return "the rates of conjugate beamforming have a closed form, so no fading is drawn"
    if key == "downlink.fractional_exponent" and settings.non_coherent:
        return None
    # Some keys reach the pipeline only as options of built-in stages, in `configs/stages.yaml`.
    reference = f"${{settings.{key}}}"
    used_for_decoding = key == "uplink.decoding" and any(
        scheme.decoding for scheme in variant.schemes
    )
    if (
        reference in str(catalog.built_in()[settings.link])
        and reference not in config_text
        and not used_for_decoding
    ):
        return "none of its schemes uses it"
    return None
