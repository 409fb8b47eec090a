"""The summary that is printed on the console: the model, and one table within 100 columns.

Statistics that do not fit are only in the CSV file.
"""

import math
import textwrap
from collections import Counter

from cfjax.report import columns, description
from cfjax.report.bootstrap import CONFIDENCE
from cfjax.report.columns import Column, Entry
from cfjax.report.statistics import RATIO

_GAP = "  "
# Unless the user chose the columns, these are dropped in order while the table is too wide.
_DROPPABLE = ("worst_rate", "links_used", "likely_throughput", "bound", "energy_efficiency")


def text(entries: list[Entry], chosen: list[str] | None = None) -> str:
    """Return the model's description, notes on how to read the table, and the table itself."""
    names = Column(("", "", "scheme"), [row.scheme for *_, row in entries], True)
    row_labels = [*columns.swept_columns(entries), names]
    shown = columns.result_columns(entries, chosen)
    needed = chosen or ["worst_rate"] * columns.has_max_min(entries)
    for key in (key for key in _DROPPABLE if key not in needed):
        if _width([*row_labels, *shown.values()]) > description.WIDTH:
            shown.pop(key, None)

    notes = [f"± is the wider side of the {CONFIDENCE:.0%} confidence interval."]
    if "bound" not in shown:
        bounds = columns.bound_names(entries)
        if any(bounds):
            notes.append(_bounds_note(bounds, names.cells))
    if "worst_rate" in shown:
        notes.append("The worst rate is that of each network's worst device, as a median.")
    if any(key.endswith(RATIO) for key in shown):
        baselines = dict.fromkeys(row.baseline for *_, row in entries)
        notes.append(f"Ratios are to {', '.join(baselines)}.")
    if "availability" in shown:
        notes.append("The availability's range allows for uncertain packet errors.")
    notes.append(f"{'sweep' if entries[0][0] else 'table'}.csv has all statistics.")
    configs = list({id(run): run.config for _, run, _ in entries}.values())
    preamble = [
        *description.model_lines(configs),
        *textwrap.wrap(" ".join(notes), description.WIDTH),
    ]
    parts = map(_aligned, _split_to_fit(row_labels, list(shown.values())))
    remarks = _gap_note(entries) + (_max_min_note(entries) if "likely_rate" in shown else [])
    wrapped_remarks = (textwrap.fill(remark, description.WIDTH) for remark in remarks)
    return "\n\n".join(["\n".join(preamble), *parts, *wrapped_remarks])


def _gap_note(entries: list[Entry]) -> list[str]:
    """Return the largest gap of each scheme that has a certificate in every network and run."""
    gaps: dict[str, list[float]] = {}
    for *_, row in entries:
        gaps.setdefault(row.scheme, []).append(row.worst_gap)
    # Rounding can make a closed gap slightly negative.
    largest = [
        f"{max(0, *values):.2g} for {scheme}"
        for scheme, values in gaps.items()
        if not any(map(math.isnan, values))
    ]
    note = (
        "The largest certified gap, relative to the optimum of the problem that a scheme solves, "
        f"is {'; '.join(largest)}."
    )
    return [note] if largest else []


def _max_min_note(entries: list[Entry]) -> list[str]:
    """Return the reason, if full power beats the paper's max-min in the 95%-likely rate."""
    rates = {
        (id(run), row.scheme): row.estimates["likely_rate"].value
        for _, run, row in entries
        if run.header.schemes[row.scheme]["link"] == "uplink"
    }
    is_beaten = any(
        rate < rates.get((run, scheme.replace("max_min", "full_power", 1)), 0)
        for (run, scheme), rate in rates.items()
        if scheme.startswith("max_min")
    )
    reason = (
        "Full power beats max_min for most devices, because max_min holds all of them to the SINR "
        "of each draw's weakest device."
    )
    return [reason] * is_beaten


def _bounds_note(bounds: list[str], schemes: list[str]) -> str:
    """Return a note that names the most common bound, and the schemes that use another."""
    (usual, _), *others = Counter(bounds).most_common()
    pairs = dict.fromkeys(zip(bounds, schemes, strict=True))
    exceptions = [
        f"{bound or 'n/a'} for {', '.join(scheme for used, scheme in pairs if used == bound)}"
        for bound, _ in others
    ]
    return f"Bound: {'; '.join([usual or 'n/a', *exceptions])}."


def _split_to_fit(row_labels: list[Column], others: list[Column]) -> list[list[Column]]:
    """Split a table that is still too wide into several, each of which repeats `row_labels`."""
    parts = [[*row_labels, others[0]]]
    for column in others[1:]:
        if _width([*parts[-1], column]) > description.WIDTH:
            parts.append(list(row_labels))
        parts[-1].append(column)
    return parts


def _width(table: list[Column]) -> int:
    return sum(len(_padded(column)[0]) + len(_GAP) for column in table) - len(_GAP)


def _padded(column: Column) -> list[str]:
    cells = [*column.head, *column.cells]
    width = max(map(len, cells))
    return [cell.ljust(width) if column.is_text else cell.rjust(width) for cell in cells]


def _aligned(table: list[Column]) -> str:
    return "\n".join(_GAP.join(row).rstrip() for row in zip(*map(_padded, table), strict=True))
