"""The statistics that users can name, and how each is estimated from a result's values.

A statistic is `mean`, `median`, a percentile such as `95%-likely`, or `worst`. A column of the
tables, such as `likely_rate`, is one statistic of one result.
"""

import re
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from cfjax.errors import InputError, check_choice, suggest
from cfjax.files.results import AVAILABILITIES, ENERGY_SHARES, HIGHER
from cfjax.report import bootstrap
from cfjax.report.bootstrap import Estimate

RATIO = "_ratio"  # ends the name of a column that is relative to another scheme

# The columns that are quantiles, each with its result and its probability.
QUANTILE_COLUMNS = {
    f"{prefix}_{name}": (name, level)
    for name in ("rate", "throughput", "spectral_efficiency", "battery_life")
    for prefix, level in (("median", 0.5), ("likely", 0.05))
} | {
    name: (name, 0.5)
    for name in (
        *("energy_efficiency", "worst_rate", "sum_rate", "total_energy_efficiency"),
        *("transmit_power", "total_power"),
    )
}
# The columns that are the mean of the result of the same name, as those of users' metrics are too.
MEAN_COLUMNS = (
    *("links_used", "fronthaul", "centre_load", "coverage", "pilot_power"),
    *("missed", "genie_missed", "false_alarms", "genie_false_alarms", "unaided_rate"),
    *("packet_error", "packet_error_normal", "energy_efficiency_with_pilots"),
    *AVAILABILITIES,
    *ENERGY_SHARES,
)

# Matches a statistic such as "95%-likely" or "99.9%-likely", and captures its percentage.
_LIKELY = re.compile(r"(\d+(?:\.\d+)?)%-likely")

# These columns of table.csv describe how the solvers ended, and have no confidence interval.
_DIAGNOSTICS = ("served", "not_converged", "worst_gap")


def column_keys(names: Iterable[str], metrics: Iterable[str], option: str) -> list[str]:
    """Return the keys of the columns that a user named. That of a metric is `metrics.NAME`.

    Args:
        metrics: the names of the user's metrics, which take precedence over built-in columns.
        option: the key or argument that holds the names, for the error message.
    """
    keys = {name: name for name in (*QUANTILE_COLUMNS, *MEAN_COLUMNS)}
    keys |= {
        name: f"metrics.{metric}" for metric in metrics for name in (metric, f"metrics.{metric}")
    }
    with_ratios = {name + RATIO: ratio_key(key) for name, key in keys.items()} | keys
    for name in names:
        if name not in with_ratios and name in _DIAGNOSTICS:
            raise InputError(
                f"{option}: {name} cannot be chosen, so leave it out. The console shows it "
                "whenever it applies, and table.csv always has it."
            )
        if name not in with_ratios:
            advice = suggest(str(name), keys)
            if advice.endswith("?"):
                advice += f" The columns are: {', '.join(keys)}."
            raise InputError(f"{option}: {name} is not a column. {advice}")
    return list(dict.fromkeys(with_ratios[name] for name in names))


def ratio_key(key: str) -> str:
    """Return the key of a column's ratio. A constant multiple of the rate has the rate's ratio."""
    return re.sub("^(median|likely)_(throughput|spectral_efficiency)$", r"\1_rate", key) + RATIO


def estimate(values: NDArray, statistic: str, better: str = HIGHER) -> Estimate:
    """Return a statistic of an array, [network, ...], ignoring networks with no finite value.

    Args:
        better: `HIGHER` or `LOWER`. The tail statistics take the opposite end of the values.
    """
    values = values.reshape(len(values), -1)
    values = values[np.isfinite(values).any(1)]
    if not len(values):
        return Estimate(np.nan, np.full(bootstrap.RESAMPLES, np.nan))
    if (level := level_of(statistic)) is None:
        return bootstrap.means([values])[0]
    if statistic == "worst":
        values = np.nanmin(values, 1) if better == HIGHER else np.nanmax(values, 1)
    return bootstrap.quantiles([(values, level if better == HIGHER else 1 - level)])[0]


def level_of(statistic: str, option: str = "statistic") -> float | None:
    """Return the quantile that a statistic takes where higher is better, or None for the mean."""
    if (likely := _LIKELY.fullmatch(str(statistic))) and 0 < float(likely[1]) < 100:
        return round(1 - float(likely[1]) / 100, 12)
    hint = ", or any percentage between 0 and 100, as in 99%-likely"
    check_choice(option, statistic, ["mean", "median", "95%-likely", "worst"], hint)
    return None if statistic == "mean" else 0.5
