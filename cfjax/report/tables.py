"""Summaries as text for the terminal, and as CSV."""

import csv
import io
import math
from pathlib import Path
from typing import Any

from cfjax.files.storage import atomic
from cfjax.report.bootstrap import CONFIDENCE, Estimate
from cfjax.report.runs import Run
from cfjax.report.summary import Summary

# A row's values of the swept keys, its run, and its summary.
Entry = tuple[dict[str, Any], Run, Summary]

_COLUMNS = {
    "median_rate": ("median rate", "bit/s/Hz"),
    "likely_rate": ("95%-likely rate", "bit/s/Hz"),
    "worst_rate": ("worst-device rate", "bit/s/Hz"),
    "sum_rate": ("sum rate", "bit/s/Hz"),
    "median_spectral_efficiency": ("median spectral efficiency", "bit/s/Hz"),
    "likely_spectral_efficiency": ("95%-likely spectral efficiency", "bit/s/Hz"),
    "median_throughput": ("median throughput", "Mbit/s"),
    "likely_throughput": ("95%-likely throughput", "Mbit/s"),
    "energy_efficiency": ("energy efficiency", "bit/s/Hz/W"),
}
_GROUPS = ("rate", "bit/s/Hz", "", "", "spectral eff.", "bit/s/Hz", "throughput", "Mbit/s")
_PAIR = ("median", "95%-likely")
# The CSV columns of the first release keep their places; later ones follow them.
_LATER = ("spectral_efficiency", "worst_rate", "sum_rate")
_WITH_INTERVALS = ("median_rate", "likely_rate", "worst_rate", "sum_rate", "energy_efficiency")


def axis_label(key: str) -> str:
    """Return a statistic's name with its unit."""
    name, unit = _COLUMNS[key]
    return f"{name[0].upper()}{name[1:]} ({unit})"


def figure(value: float) -> str:
    """Format a number to about four digits."""
    if not math.isfinite(value):
        return "n/a"
    return f"{value:.0f}" if abs(value) >= 1000 else f"{value:#.4g}".rstrip(".")


def with_interval(estimate: Estimate) -> str:
    """Format a statistic as `value [low, high]`."""
    low, high = estimate.interval()
    interval = "" if math.isnan(low) else f" [{figure(low)}, {figure(high)}]"
    return figure(estimate.value) + interval


def text(entries: list[Entry]) -> str:
    """Return the intervals, the ratios, and last the main table."""
    lead = [*entries[0][0], "scheme"]
    blank = [""] * len(lead)
    names = [_COLUMNS[key][0] for key in _WITH_INTERVALS]
    intervals, ratios = [[*lead, *names]], [[*lead, "over", *names]]
    main = [
        [*blank, *_GROUPS, "energy eff.", "devices", "not"],
        [*lead, *_PAIR, "worst", "sum", *_PAIR, *_PAIR, "bit/s/Hz/W", "served", "converged"],
    ]
    for keys, _, row in entries:
        start, found = [*map(str, keys.values()), row.scheme], row.estimates
        intervals.append([*start, *(with_interval(found[key]) for key in _WITH_INTERVALS)])
        if row.scheme != row.baseline:
            cells = (with_interval(found[f"{key}_ratio"]) for key in _WITH_INTERVALS)
            ratios.append([*start, row.baseline, *cells])
        values = (figure(found[key].value) for key in _COLUMNS)
        main.append([*start, *values, f"{row.served:.2%}", str(row.not_converged)])
    blocks = [f"{CONFIDENCE:.0%} confidence intervals\n{_aligned(intervals, len(lead))}"]
    if len(ratios) > 1:
        blocks.append(f"Ratios\n{_aligned(ratios, len(lead) + 1)}")
    return "\n\n".join([*blocks, _aligned(main, len(lead))])


def _aligned(rows: list[list[str]], left: int) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(width) if j < left else cell.rjust(width)
            for j, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        for row in rows
    )


def write_csv(path: Path, entries: list[Entry]) -> None:
    """Write one row a scheme, with every statistic and its interval."""
    records = []
    for keys, run, row in entries:
        record = keys | {"scheme": row.scheme, **run.header.schemes[row.scheme]}
        record |= {"networks": len(run.networks), "ratio_to": row.baseline}
        for key, estimate in row.estimates.items():
            unit = "_" + _COLUMNS[key][1].lower().replace("/", "_") if key in _COLUMNS else ""
            low, high = estimate.interval()
            record |= {key + unit: estimate.value, f"{key}_low": low, f"{key}_high": high}
        record |= {"served": row.served, "not_converged": row.not_converged}
        record |= {"worst_gap": row.worst_gap}
        later = [key for key in record if any(word in key for word in _LATER)]
        records.append({key: record[key] for key in sorted(record, key=later.__contains__)})
    buffer = io.StringIO()
    rows: list[list] = [list(records[0]), *(list(record.values()) for record in records)]
    csv.writer(buffer).writerows([_inert(cell) for cell in row] for row in rows)
    with atomic(path) as file:
        file.write(buffer.getvalue().encode())


def _inert(cell: Any) -> Any:
    """Keep a spreadsheet from running a user's text as a formula; leave NaN blank."""
    if isinstance(cell, str):
        return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell
    return "" if math.isnan(cell) else cell
