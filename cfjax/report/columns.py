"""The columns of the table that is read by eye, on the console or in a paper."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from cfjax.report import access, quantities
from cfjax.report.bootstrap import Estimate
from cfjax.report.runs import Run
from cfjax.report.summary import Summary

# A row's values of the swept keys, its run, and its summary.
Entry = tuple[dict[str, Any], Run, Summary]

_HEADS = {
    "median_rate": ("median rate", "bit/s/Hz"),
    "likely_rate": ("95%-likely", "bit/s/Hz"),
    "likely_rate_ratio": ("its", "ratio"),
    "worst_rate": ("worst", "bit/s/Hz"),
    "likely_throughput": ("95%-likely", "Mbit/s"),
    "energy_efficiency": ("transmit", "bit/s/Hz/W"),
    "total_energy_efficiency": ("total", "Mbit/J"),
    "total_power": ("total", "W"),
    "links_used": ("links", "used"),
}
_OF_ACCESS = {
    "missed": ("share", "missed"),
    "false_alarms": ("false", "alarms"),
    "packet_error": ("packet error", "RCUs"),
    "packet_error_normal": ("packet error", "normal"),
    "energy_efficiency_with_pilots": ("with pilots", "bit/s/Hz/W"),
}


class Column(NamedTuple):
    """Two lines of heading, and a cell for each entry."""

    head: tuple[str, str]
    cells: list[str]
    is_text: bool = False


def swept(entries: list[Entry]) -> list[Column]:
    """Return a column for each key that varies."""
    return [
        Column(("", key), [_value(keys[key]) for keys, *_ in entries], True)
        for key in entries[0][0]
    ]


def results(entries: list[Entry]) -> dict[str, Column]:
    """Return the columns that say something of these entries, in order."""
    rows = [row for *_, row in entries]
    shared = shared_keys(entries)
    heads = dict(_HEADS)
    if all(row.scheme == row.baseline for row in rows):
        del heads["likely_rate_ratio"]
    if not selects_links(entries):
        del heads["links_used"]
    for key in own_statistics(entries):
        name = ("share with", quantities.requirement(shared) or "its rate")
        heads[key] = name if key == "coverage" else quantities.of_metric(key, shared)
        heads[key] = _OF_ACCESS.get(key, heads[key])

    def cells(key: str, shown: Callable[[Estimate], str]) -> list[str]:
        return [shown(row.estimates[key]) if key in row.estimates else "n/a" for row in rows]

    forms: dict[str, Callable[[Estimate], str]] = {"coverage": lambda x: share(x.value)}
    forms |= dict.fromkeys(("median_rate", "likely_rate"), with_interval)
    forms |= dict.fromkeys(("packet_error", "packet_error_normal"), _rare)
    forms |= dict.fromkeys(("missed", "false_alarms"), lambda x: f"{x.value:.3g}")
    found = {
        key: Column(head, cells(key, forms.get(key, lambda x: figure(x.value))))
        for key, head in heads.items()
    }
    if any(row.served != 1 for row in rows):
        found["served"] = Column(("devices", "served"), [share(row.served) for row in rows])
    if len(set(names := bounds(entries))) > 1:
        found["bound"] = Column(("", "bound"), [name or "n/a" for name in names], True)
    if any(row.not_converged for row in rows):
        found["status"] = Column(("not", "converged"), [str(row.not_converged) for row in rows])
    return found


def bounds(entries: list[Entry]) -> list[str]:
    """Return the name of what judged each."""
    return [run.bound(row.scheme) for _, run, row in entries]


def shared_keys(entries: list[Entry]) -> dict[str, Any]:
    """Return the dotted keys on which all runs that have them agree."""
    runs = [run.header.identity() for run in {id(run): run for _, run, _ in entries}.values()]
    return {k: x for one in runs for k, x in one.items() if all(o.get(k, x) == x for o in runs)}


def own_statistics(entries: list[Entry]) -> list[str]:
    """Return the estimates that the user asked for: `coverage`, metrics, access and packets."""
    asked = [
        ["coverage"] * run.has_coverage
        + [f"metrics.{x}" for x in run.metrics]
        + [key for key in access.statistics(run) if key in _OF_ACCESS]
        for _, run, _ in entries
    ]
    return list(dict.fromkeys(key for keys in asked for key in keys))


def selects_links(entries: list[Entry]) -> bool:
    """Whether some scheme uses far from all links."""
    return any(
        row.estimates["links_used"].value
        < 0.9 * row.served * run.keys(row.scheme)["M"] * run.config["K"]
        for _, run, row in entries
    )


def figure(value: float) -> str:
    """Format a number to about four digits."""
    if not math.isfinite(value):
        return "n/a"
    return f"{value:.0f}" if 1000 <= abs(value) < 1e7 else f"{value:#.4g}".rstrip(".")


def share(value: float) -> str:
    """Format a share in percent. Only all is 100%."""
    return "100%" if value == 1 else f"{min(value, 0.9999):.2%}" if math.isfinite(value) else "n/a"


def with_interval(estimate: Estimate) -> str:
    """Format a statistic as `value ±reach`, which covers the wider side of its interval."""
    low, high = estimate.interval()
    reach = max(high - estimate.value, estimate.value - low)
    return figure(estimate.value) + f" ±{reach:#.2g}".rstrip(".") * math.isfinite(reach)


def _rare(estimate: Estimate) -> str:
    """A probability, whose interval is lopsided."""
    low, high = estimate.interval()
    return f"{estimate.value:.2g}" + f" [{low:.2g}, {high:.2g}]" * math.isfinite(low)


def _value(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)
