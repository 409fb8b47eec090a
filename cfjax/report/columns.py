"""The columns of the summary table, formatted as text for the console and for LaTeX.

This module chooses which statistics to show, and how to round them. The CSV file, which the module
`tables` writes, has all of them at full precision.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from cfjax.files.results import ENERGY_SHARES
from cfjax.report import access, quantities, sensors
from cfjax.report.bootstrap import Estimate
from cfjax.report.runs import Run
from cfjax.report.statistics import RATIO
from cfjax.report.summary import Summary

# One row of the table: the values of the swept keys, the run, and one scheme's summary.
Entry = tuple[dict[str, Any], Run, Summary]

# A heading has three lines: two for the name, and one for the unit.
Head = tuple[str, str, str]

_HEADS: dict[str, Head] = {
    "median_rate": ("median", "rate", "bit/s/Hz"),
    "likely_rate": ("95%-likely", "rate", "bit/s/Hz"),
    "worst_rate": ("worst", "rate", "bit/s/Hz"),
    "sum_rate": ("sum", "rate", "bit/s/Hz"),
    "median_throughput": ("median", "throughput", "Mbit/s"),
    "likely_throughput": ("95%-likely", "throughput", "Mbit/s"),
    "median_spectral_efficiency": ("median", "spectral eff.", "bit/s/Hz"),
    "likely_spectral_efficiency": ("95%-likely", "spectral eff.", "bit/s/Hz"),
    "energy_efficiency": ("transmit", "efficiency", "bit/s/Hz/W"),
    "total_energy_efficiency": ("total", "efficiency", "Mbit/J"),
    "transmit_power": ("transmit", "power", "W"),
    "total_power": ("total", "power", "W"),
    "links_used": ("links", "used", ""),
    "served": ("devices", "served", ""),
    "fronthaul": ("fronthaul", "load", "scalars"),
    "centre_load": ("centre's", "load", "scalars"),
    "pilot_power": ("pilot", "power", "share"),
    "unaided_rate": ("unaided", "rate", "bit/s/Hz"),
    "genie_missed": ("missed", "by genie", "share"),
    "genie_false_alarms": ("false alarms", "of genie", "share"),
    "availability_upper": ("availability", "at most", "RCUs"),
    "availability_normal_upper": ("availability", "at most", "normal"),
}
_ACCESS_HEADS: dict[str, Head] = {
    "missed": ("devices", "missed", "share"),
    "false_alarms": ("false", "alarms", "share"),
    "packet_error": ("packet", "error", "RCUs"),
    "packet_error_normal": ("packet", "error", "normal"),
    "energy_efficiency_with_pilots": ("efficiency", "with pilots", "bit/s/Hz/W"),
}
_SENSOR_HEADS: dict[str, Head] = {
    "availability": ("", "availability", "RCUs"),
    "availability_normal": ("", "availability", "normal"),
    "median_battery_life": ("median", "battery life", "years"),
    "likely_battery_life": ("95%-likely", "battery life", "years"),
    "pilot_energy_share": ("pilot", "energy", "share"),
    "data_energy_share": ("data", "energy", "share"),
    "circuit_energy_share": ("circuit", "energy", "share"),
    "sleep_energy_share": ("sleep", "energy", "share"),
}


class Column(NamedTuple):
    """One column of the table: a heading, and a cell for each entry."""

    head: Head
    cells: list[str]
    is_text: bool = False  # text is aligned left, and numbers right


def swept_columns(entries: list[Entry]) -> list[Column]:
    """Return a column for each config key that varies between the entries' runs."""
    return [
        Column(("", "", key), [_format_key_value(keys[key]) for keys, *_ in entries], True)
        for key in entries[0][0]
    ]


def result_columns(entries: list[Entry], chosen: list[str] | None = None) -> dict[str, Column]:
    """Return the result columns in order, by key.

    These are the `chosen` ones, or else those that are informative for these runs. Columns that say
    when the rows cannot be compared at face value are always added.
    """
    rows = [row for *_, row in entries]
    shared = shared_keys(entries)
    keys = list(chosen or _default_keys(entries))
    if any(row.served != 1 for row in rows):
        keys.append("served")
    table = {
        key: Column(_head(key, shared), [_cell(row, key, bool(chosen)) for row in rows])
        for key in keys
    }
    names = bound_names(entries)
    if len(set(names)) > 1:
        table["bound"] = Column(("", "rate", "bound"), [name or "n/a" for name in names], True)
    if any(row.not_converged for row in rows):
        counts = [str(row.not_converged) for row in rows]
        table["status"] = Column(("not", "converged", "networks"), counts)
    return table


def _default_keys(entries: list[Entry]) -> list[str]:
    """Return the keys of the default columns. The ratio is of what the schemes aim to raise."""
    has_ratio = any(row.scheme != row.baseline for *_, row in entries)
    keys = ["median_rate", "likely_rate", "worst_rate"]
    compared = "worst_rate" if has_max_min(entries) else "likely_rate"
    if has_ratio:
        keys.insert(keys.index(compared) + 1, compared + RATIO)
    keys += ["likely_throughput", "energy_efficiency", "total_energy_efficiency", "total_power"]
    return keys + ["links_used"] * selects_links(entries) + optional_statistics(entries)


def has_max_min(entries: list[Entry]) -> bool:
    """Return whether any scheme raises the worst rate, which the table must then show."""
    return any(run.has_max_min for _, run, _ in entries)


def _head(key: str, shared: dict[str, Any]) -> Head:
    if key.endswith(RATIO) and f"{key}._target_" not in shared:
        first, second, _ = _head(key.removesuffix(RATIO), shared)
        return first, second, "ratio"
    if key == "coverage":
        return "devices", "with", quantities.coverage_requirement(shared) or "the rate"
    if key.startswith("metrics."):
        return "", *quantities.metric_name(key, shared)
    return (_HEADS | _ACCESS_HEADS | _SENSOR_HEADS)[key]


def _cell(row: Summary, key: str, is_chosen: bool) -> str:
    """Format one statistic. A column that the user chose always shows its interval."""
    if key == "served":
        return format_share(row.served)
    if key not in row.estimates or math.isnan((estimate := row.estimates[key]).value):
        return "n/a"
    formats: dict[str, Callable[[Estimate], str]] = {
        "coverage": lambda mean: format_share(mean.value),
        **dict.fromkeys(("median_rate", "likely_rate"), format_with_interval),
        **dict.fromkeys(("packet_error", "packet_error_normal"), _format_probability),
        **dict.fromkeys(("missed", "false_alarms"), lambda mean: f"{mean.value:.3g}"),
        **dict.fromkeys(ENERGY_SHARES, lambda mean: f"{mean.value:.1%}"),
    }
    if key in ("availability", "availability_normal"):
        return _format_availability(row, key)
    if key in formats:
        return formats[key](estimate)
    has_interval = is_chosen and estimate.margin() > 0
    return format_with_interval(estimate) if has_interval else format_number(estimate.value)


def bound_names(entries: list[Entry]) -> list[str]:
    """Return the name of the rate bound with which each entry's scheme was evaluated."""
    return [run.bound(row.scheme) for _, run, row in entries]


def shared_keys(entries: list[Entry]) -> dict[str, Any]:
    """Return the dotted config keys whose value is the same in all the runs that have them."""
    configs = [run.header.identity() for run in {id(run): run for _, run, _ in entries}.values()]
    return {
        key: value
        for config in configs
        for key, value in config.items()
        if all(other.get(key, value) == value for other in configs)
    }


def optional_statistics(entries: list[Entry]) -> list[str]:
    """Return the keys of the estimates that the table shows only for the runs that ask for them."""
    keys: list[str] = []
    for _, run, row in entries:
        keys += ["coverage"] if run.has_coverage else []
        keys += [f"metrics.{name}" for name in run.metrics]
        keys += [key for key in access.dataset_names(run) if key in _ACCESS_HEADS]
        if sensors.controls_pilots(run) and "energy_efficiency_with_pilots" in row.estimates:
            keys.append("energy_efficiency_with_pilots")
        keys += [key for key in _SENSOR_HEADS if key in row.estimates]
    return list(dict.fromkeys(keys))


def selects_links(entries: list[Entry]) -> bool:
    """Return whether some scheme uses under 90% of the links between APs and served devices."""
    return any(
        row.estimates["links_used"].value
        < 0.9 * row.served * run.variant_keys(row.scheme)["M"] * run.config["K"]
        for _, run, row in entries
    )


def format_number(value: float) -> str:
    """Format a number to about four significant digits."""
    if not math.isfinite(value):
        return "n/a"
    return f"{value:.0f}" if 1000 <= abs(value) < 1e7 else f"{value:#.4g}".rstrip(".")


def format_share(value: float) -> str:
    """Format a fraction as a percentage. A fraction below 1 is never rounded up to 100%."""
    return "100%" if value == 1 else f"{min(value, 0.9999):.2%}" if math.isfinite(value) else "n/a"


def format_with_interval(estimate: Estimate) -> str:
    """Format a statistic as `value ±margin`, from the wider side of its confidence interval."""
    margin = estimate.margin()
    margin_text = f" ±{margin:#.2g}".rstrip(".") if math.isfinite(margin) else ""
    return format_number(estimate.value) + margin_text


def _format_probability(estimate: Estimate) -> str:
    """Format a small probability as `value [low, high]`, because its interval is asymmetric."""
    low, high = estimate.interval()
    interval_text = f" [{low:.2g}, {high:.2g}]" if math.isfinite(low) else ""
    return f"{estimate.value:.2g}{interval_text}"


def _format_availability(row: Summary, key: str) -> str:
    """Format an availability's range, rounded outwards so that it never claims too much."""
    lower, upper = (round(1000 * row.estimates[name].value, 3) for name in (key, f"{key}_upper"))
    return f"{math.floor(lower) / 10:.1f}–{math.ceil(upper) / 10:.1f}%"


def _format_key_value(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)
