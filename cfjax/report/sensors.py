"""Statistics of availability, pilot powers and batteries, for the report's tables.

This module also warns when too many devices are unresolved, or when the choice of pilot powers has
dropped devices. docs/reliability.md and docs/sensors.md describe the results.
"""

import math
from collections.abc import Iterator

import numpy as np

from cfjax.files.results import AVAILABILITIES, ENERGY_SHARES
from cfjax.report.access import overall_mean, target_error
from cfjax.report.runs import Run
from cfjax.settings.access import MIN_EXPECTED_LOSSES

# An availability whose range is wider than this gets a warning.
_WIDE_RANGE = 0.05
# For each statistic of the battery life, its probability.
LIFE_QUANTILES = {"median_battery_life": 0.5, "likely_battery_life": 0.05}


def has_batteries(run: Run) -> bool:
    """Return whether the run computes the devices' battery lives."""
    return run.config.get("battery", {}).get("capacity_mah") is not None


def controls_pilots(run: Run) -> bool:
    """Return whether some scheme's pilots are not all sent at full power."""
    return any(f"schemes/{scheme}/pilot_power" in run.data for scheme in run.header.schemes)


def dataset_names(run: Run) -> list[str]:
    """Return the names of the datasets of this module whose means go into the tables."""
    names: list[str] = []
    if target_error(run):
        names += AVAILABILITIES
    if has_batteries(run):
        names += ENERGY_SHARES
    if controls_pilots(run):
        names.append("pilot_power")
    return names


def availability_warnings(run: Run) -> Iterator[str]:
    """Yield a warning for each scheme whose availability is uncertain, with what would help."""
    if not (target := target_error(run)):
        return
    draws = run.config["draws"]
    for scheme, attributes in run.header.schemes.items():
        if "packet_method" not in attributes:
            continue
        ranges = {
            measure: [overall_mean(run, scheme, f"{name}{end}") for end in ("", "_upper")]
            for measure, name in (
                ("RCUs bound", "availability"),
                ("normal approximation", "availability_normal"),
            )
            if f"schemes/{scheme}/{name}" in run.data
        }
        wide = [
            f"from {lower:.1%} to {upper:.1%} by the {measure}"
            for measure, (lower, upper) in ranges.items()
            if upper - lower > _WIDE_RANGE
        ]
        if not wide:
            continue
        if attributes["packet_method"] == "importance sampling":
            advice = (
                f"Four times the draws would about halve that, so set draws={4 * draws}. A device "
                "with a strong line of sight may stay unresolved."
            )
        elif draws * target < MIN_EXPECTED_LOSSES:
            advice = (
                f"Plain draws need draws={math.ceil(MIN_EXPECTED_LOSSES / target)} or more to "
                "resolve this target. Importance sampling of the scheme mmse needs about 200."
            )
        else:
            advice = f"Set draws={4 * draws}, or use importance sampling of the scheme mmse."
        yield (
            f"{scheme}: {draws} draws leave many devices unresolved, so the share that meets "
            f"packet.target_error={target:g} is anywhere {', and '.join(wide)}. {advice}"
        )


def dropped_pilot_warnings(run: Run) -> Iterator[str]:
    """Yield a warning for each variant in which `pilots.power=least_energy` dropped devices."""
    for label, (scheme, *_) in run.variants().items():
        keys = run.variant_keys(scheme)
        if keys["pilots.power"] != "least_energy":
            continue
        # A device of weight 0 is meant to be silent.
        should_send = np.ones(run.config["K"], bool)
        for name in "uplink.rate_weights", "uplink.power_weights":
            should_send &= np.array(keys[name] or 1) > 0
        is_dropped = run.series(scheme, "pilot_power").map_rows(
            lambda shares, mask=should_send: (shares[:, mask] == 0).mean(1)  # type: ignore[misc]
        )
        if share := is_dropped.to_array().mean():
            prefix = f"{label}: " if label else ""
            yield (
                f"{prefix}pilots.power=least_energy dropped {100 * share:.3g}% of the devices, "
                "which cannot reach uplink.target_rate even at full power. They send no pilot. "
                "Lower the target, or add APs."
            )
