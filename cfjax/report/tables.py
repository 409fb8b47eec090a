"""Summaries as text for the terminal, and as CSV."""

import csv
import io
import math
from pathlib import Path
from typing import Any

from cfjax.files.storage import atomic
from cfjax.report import description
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
    "total_energy_efficiency": ("total energy efficiency", "Mbit/J"),
    "transmit_power": ("transmit power", "W"),
    "total_power": ("total power", "W"),
}
_MAIN = [key for key in _COLUMNS if not key.endswith("_power")]
_GROUPS = ("rate", "bit/s/Hz", "", "", "spectral eff.", "bit/s/Hz", "throughput", "Mbit/s")
_PAIR = ("median", "95%-likely")
# The CSV columns of the first release keep their places; later ones follow them.
_LATER = ("spectral_efficiency", "worst_rate", "sum_rate", "total_", "transmit_power")
_RATES = ("median_rate", "likely_rate", "worst_rate", "sum_rate")
_ENERGY = ("energy_efficiency", "total_energy_efficiency", "transmit_power", "total_power")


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
    starts = [[*map(str, keys.values()), row.scheme] for keys, _, row in entries]
    rows = list(zip(starts, (row for *_, row in entries), strict=True))
    blocks, bounds = [], [run.bound(row.scheme) or "n/a" for _, run, row in entries]
    for title, keys in ("Rates in bit/s/Hz", _RATES), ("Energy", _ENERGY):
        names = [_COLUMNS[key][0] if keys is _RATES else ", ".join(_COLUMNS[key]) for key in keys]
        lines = [[*start, *(with_interval(row.estimates[k]) for k in keys)] for start, row in rows]
        if keys is _RATES:
            names, lines = [*names, "bound"], [[*x, b] for x, b in zip(lines, bounds, strict=True)]
        table = _aligned([[*lead, *names], *lines], len(lead))
        blocks.append(f"{title}, with {CONFIDENCE:.0%} confidence intervals\n{table}")
    compared = (*_RATES, *_ENERGY[:2])
    ratios = [
        [*start, row.baseline, *(with_interval(row.estimates[f"{k}_ratio"]) for k in compared)]
        for start, row in rows
        if row.scheme != row.baseline
    ]
    if ratios:
        header = [*lead, "over", *(_COLUMNS[key][0] for key in compared)]
        blocks.append(f"Ratios\n{_aligned([header, *ratios], len(lead) + 1)}")
    main = [
        [*[""] * len(lead), *_GROUPS, "energy eff.", "total", "", "devices", "not"],
        [
            *lead,
            *_PAIR,
            "worst",
            "sum",
            *_PAIR,
            *_PAIR,
            "bit/s/Hz/W",
            "Mbit/J",
            "bound",
            "served",
            "converged",
        ],
    ]
    for (start, row), bound in zip(rows, bounds, strict=True):
        values = (figure(row.estimates[key].value) for key in _MAIN)
        main.append([*start, *values, bound, f"{row.served:.2%}", str(row.not_converged)])
    configs = list({id(run): run.config for _, run, _ in entries}.values())
    return "\n\n".join(
        [*blocks, "\n".join([*description.lines(configs), _aligned(main, len(lead))])]
    )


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
        described = {
            key: run.header.schemes[row.scheme][key] for key in ("label", "variant", "link")
        }
        record = keys | {"scheme": row.scheme, **described}
        record |= {"networks": len(run.networks), "ratio_to": row.baseline}
        for key, estimate in row.estimates.items():
            unit = "_" + _COLUMNS[key][1].lower().replace("/", "_") if key in _COLUMNS else ""
            low, high = estimate.interval()
            record |= {key + unit: estimate.value, f"{key}_low": low, f"{key}_high": high}
        record |= {"served": row.served, "not_converged": row.not_converged}
        record |= {"worst_gap": row.worst_gap}
        phrases = description.by_variant(run.config)[record["variant"]]
        later = [key for key in record if any(word in key for word in _LATER)]
        records.append(
            {key: record[key] for key in sorted(record, key=later.__contains__)}
            | {"model": "; ".join(phrases), "bound": run.bound(row.scheme)}
        )
    write_rows(path, records)


def write_rows(path: Path, records: list[dict[str, Any]]) -> None:
    """Write records with the same keys as CSV."""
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
