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
from cfjax.report.summary import Summary

# One row of the table: the values of the swept keys, the run, and one scheme's summary.
Entry = tuple[dict[str, Any], Run, Summary]

_HEADS = {
    "median_rate": ("median rate", "bit/s/Hz"),
    "likely_rate": ("95%-likely", "bit/s/Hz"),
    "likely_rate_ratio": ("", "ratio"),
    "worst_rate": ("worst", "bit/s/Hz"),
    "likely_throughput": ("95%-likely", "Mbit/s"),
    "energy_efficiency": ("transmit", "bit/s/Hz/W"),
    "total_energy_efficiency": ("total", "Mbit/J"),
    "total_power": ("total", "W"),
    "links_used": ("links", "used"),
}
_ACCESS_HEADS = {
    "missed": ("share", "missed"),
    "false_alarms": ("false", "alarms"),
    "packet_error": ("packet error", "RCUs"),
    "packet_error_normal": ("packet error", "normal"),
    "energy_efficiency_with_pilots": ("with pilots", "bit/s/Hz/W"),
}
_SENSOR_HEADS = {
    "availability": ("availability", "RCUs"),
    "availability_normal": ("availability", "normal"),
    "median_battery_life": ("battery years", "median"),
    "likely_battery_life": ("battery years", "95%-likely"),
    "pilot_energy_share": ("energy:", "pilots"),
    "data_energy_share": ("", "data"),
    "circuit_energy_share": ("", "circuits"),
    "sleep_energy_share": ("", "sleep"),
}


class Column(NamedTuple):
    """One column of the table: a heading of two lines, and a cell for each entry."""

    head: tuple[str, str]
    cells: list[str]
    is_text: bool = False  # text is aligned left, and numbers right


def swept_columns(entries: list[Entry]) -> list[Column]:
    """Return a column for each config key that varies between the entries' runs."""
    return [
        Column(("", key), [_format_key_value(keys[key]) for keys, *_ in entries], True)
        for key in entries[0][0]
    ]


def result_columns(entries: list[Entry]) -> dict[str, Column]:
    """Return the result columns in order, by key, without those that would be uninformative."""
    rows = [row for *_, row in entries]
    shared = shared_keys(entries)
    heads = dict(_HEADS)
    if all(row.scheme == row.baseline for row in rows):
        del heads["likely_rate_ratio"]
    if not selects_links(entries):
        del heads["links_used"]
    for key in optional_statistics(entries):
        coverage_head = ("share with", quantities.coverage_requirement(shared) or "min rate")
        heads[key] = coverage_head if key == "coverage" else quantities.metric_name(key, shared)
        heads[key] = (_ACCESS_HEADS | _SENSOR_HEADS).get(key, heads[key])

    def cells(key: str, formatter: Callable[[Estimate], str]) -> list[str]:
        return [
            formatter(row.estimates[key])
            if key in row.estimates and not math.isnan(row.estimates[key].value)
            else "n/a"
            for row in rows
        ]

    formats: dict[str, Callable[[Estimate], str]] = {
        "coverage": lambda mean: format_share(mean.value)
    }
    formats |= dict.fromkeys(("median_rate", "likely_rate"), format_with_interval)
    formats |= dict.fromkeys(("packet_error", "packet_error_normal"), _format_probability)
    formats |= dict.fromkeys(("missed", "false_alarms"), lambda mean: f"{mean.value:.3g}")
    formats |= dict.fromkeys(ENERGY_SHARES, lambda mean: f"{mean.value:.1%}")
    table = {
        key: Column(
            head, cells(key, formats.get(key, lambda estimate: format_number(estimate.value)))
        )
        for key, head in heads.items()
    }
    for key in table.keys() & {"availability", "availability_normal"}:
        table[key] = table[key]._replace(cells=[_format_availability(row, key) for row in rows])
    if any(row.served != 1 for row in rows):
        table["served"] = Column(("devices", "served"), [format_share(row.served) for row in rows])
    names = bound_names(entries)
    if len(set(names)) > 1:
        table["bound"] = Column(("", "bound"), [name or "n/a" for name in names], True)
    if any(row.not_converged for row in rows):
        table["status"] = Column(("not", "converged"), [str(row.not_converged) for row in rows])
    return table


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
    low, high = estimate.interval()
    margin = max(high - estimate.value, estimate.value - low)
    margin_text = f" ±{margin:#.2g}".rstrip(".") if math.isfinite(margin) else ""
    return format_number(estimate.value) + margin_text


def _format_probability(estimate: Estimate) -> str:
    """Format a small probability as `value [low, high]`, because its interval is asymmetric."""
    low, high = estimate.interval()
    interval_text = f" [{low:.2g}, {high:.2g}]" if math.isfinite(low) else ""
    return f"{estimate.value:.2g}{interval_text}"


def _format_availability(row: Summary, key: str) -> str:
    """Format an availability's range, rounded outwards so that it never claims too much."""
    if key not in row.estimates or math.isnan(row.estimates[key].value):
        return "n/a"
    lower, upper = (round(1000 * row.estimates[name].value, 3) for name in (key, f"{key}_upper"))
    return f"{math.floor(lower) / 10:.1f}–{math.ceil(upper) / 10:.1f}%"


def _format_key_value(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)
