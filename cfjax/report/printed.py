"""The answer on the console: one table, within 100 columns. The CSV has the rest."""

import textwrap
from collections import Counter

from cfjax.report import columns, description
from cfjax.report.bootstrap import CONFIDENCE
from cfjax.report.columns import Column, Entry

_GAP = "  "
# While the table is too wide, these go, in turn.
_SPARE = ("worst_rate", "links_used", "energy_efficiency", "bound", "likely_rate_ratio")


def text(entries: list[Entry]) -> str:
    """Return the model, how to read the table, and the table."""
    names = Column(("", "scheme"), [row.scheme for *_, row in entries], True)
    lead = [*columns.swept(entries), names]
    shown = columns.results(entries)
    for key in _SPARE:
        if _width([*lead, *shown.values()]) > description.WIDTH:
            shown.pop(key, None)

    notes = [f"± is the {CONFIDENCE:.0%} confidence interval."]
    if "bound" not in shown and any(bounds := columns.bounds(entries)):
        notes.append(_in_words(bounds, names.cells))
    if "likely_rate_ratio" in shown:
        notes.append(f"Ratios are to {', '.join(dict.fromkeys(x.baseline for *_, x in entries))}.")
    notes.append(f"{'sweep' if entries[0][0] else 'table'}.csv has more.")
    configs = list({id(run): run.config for _, run, _ in entries}.values())
    above = [*description.lines(configs), *textwrap.wrap(" ".join(notes), description.WIDTH)]
    return "\n\n".join(["\n".join(above), *map(_aligned, _parts(lead, list(shown.values())))])


def _in_words(bounds: list[str], schemes: list[str]) -> str:
    (usual, _), *others = Counter(bounds).most_common()
    pairs = dict.fromkeys(zip(bounds, schemes, strict=True))
    rest = [f"{x or 'n/a'} for {', '.join(s for own, s in pairs if own == x)}" for x, _ in others]
    return f"Bound: {'; '.join([usual or 'n/a', *rest])}."


def _parts(lead: list[Column], others: list[Column]) -> list[list[Column]]:
    """Columns that still do not fit go on below."""
    parts = [[*lead, others[0]]]
    for column in others[1:]:
        if _width([*parts[-1], column]) > description.WIDTH:
            parts.append(list(lead))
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
