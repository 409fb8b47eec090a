"""A table that is a matrix, with its labels around it."""

import re
from collections import Counter

import numpy as np

from cfjax.errors import InputError
from cfjax.files.formats import text
from cfjax.files.formats.contents import Labelled
from cfjax.files.site import axes, long_table, table, words
from cfjax.files.site.source import Read, Source
from cfjax.files.site.table import Column, Table


def read(whole: Table, source: Source, wanted: tuple[str, str]) -> tuple[Read, str]:
    """Read a wide table as [network, *wanted], in the direction that its labels give."""
    parts = table.by_network(whole)
    first = parts[0]
    data = _data_columns(first, source)
    table.leave_out(first, data, source)
    rows, names = table.row_labels(first, data, source), [column.name for column in data]
    places = [first.columns.index(column) for column in data]
    matrices = [part.numbers([part.columns[j] for j in places]) for part in parts]
    long_table.refuse_unlabelled(matrices[0], source)
    if any(
        table.row_labels(part, [part.columns[j] for j in places], Source("", source.keys)) != rows
        for part in parts[1:]
    ):
        raise InputError("its networks name their rows differently. Give them one order.")
    if rows and (odd := _odd_ones(rows)):
        source.warnings.append(
            f"the row {odd[0]} is not named like the others, but is read as one of them."
        )

    across, down = words.common_kind(names), _row_kind(first, data)
    if across == down in wanted and source.keys.axes is None:
        raise InputError(
            f"both its rows and its columns are labelled as {across}. Set {source.key}.axes."
        )
    array = Labelled(matrices[0], (down or "", across or "") if across != down else ())
    order = axes.stated(array, source, wanted) or list(wanted)
    quiet = Source(source.key, source.keys)
    values = np.concatenate(
        [axes.arranged(array._replace(values=m), quiet, wanted) for m in matrices]
    )
    labels = {
        order[0]: rows,
        order[1]: names if not any(map(text.INTEGER.fullmatch, names)) else None,
    }
    distinct = {kind: own for kind, own in labels.items() if own and len(set(own)) == len(own) > 1}
    return Read(values, distinct), " ".join(names)


def _row_kind(whole: Table, data: list[Column]) -> str | None:
    for column in (column for column in whole.columns if column not in data):
        if column.is_text and (kind := words.common_kind(column.cells)):
            return kind
    for column in (column for column in whole.columns if column not in data):
        if words.is_identifier(column.name) and (kinds := words.kinds(column.name)):
            return kinds[0]  # a corner such as AP\UE names the rows first
    return None


def _stem(name: str) -> str | None:
    """The words of a name such as "UE 12"; None if it has no number."""
    return words.plain(name) if re.search(r"\d", name) else None


def _odd_ones(names: list[str]) -> list[str]:
    """Where most names are one word with a number, those that are not."""
    stem, count = Counter(map(_stem, names)).most_common(1)[0]
    if stem is None or count < 2 or 2 * count <= len(names):
        return []
    return [
        name
        for name in names
        if _stem(name) is None and not (words.kind(name) and words.kind(name) == words.kind(stem))
    ]


def _data_columns(whole: Table, source: Source) -> list[Column]:
    numeric = [column for column in whole.columns if not column.is_text]
    if source.keys.columns is not None:
        return [c for c in whole.columns if c in numeric or not words.is_identifier(c.name)]

    def is_about_the_row(column: Column) -> bool:
        name, whole_numbers = column.name, all(map(text.INTEGER.fullmatch, column.cells))
        numbering = words.is_identifier(name) and (whole_numbers or not words.kind(name))
        described = numbering or words.is_summary(name) or words.coordinate(name)
        return bool(name and described and _stem(name) is None)

    # Columns named a, b, ..., h hold no height.
    letters = [c.name for c in numeric if len(c.name) == 1 and c.name.isalpha()]
    lettered = sum(not words.coordinate(name) for name in letters) > 1
    data = [column for column in numeric if lettered or not is_about_the_row(column)]
    data = table.without_row_numbers(whole, data, source)
    if not data:
        return data
    stems = {_stem(column.name) for column in data} - {None}
    for column in whole.columns:
        between = data[0].number < column.number < data[-1].number
        names_rows = whole.named and words.is_identifier(column.name)
        if column.is_text and ((between and not names_rows) or _stem(column.name) in stems):
            whole.numbers([column])  # refuses it, with its first line
    if odd := _odd_ones([column.name for column in data]):
        raise InputError(
            f"its column {odd[0]!r} is not named like the others. List the columns of data in "
            f"{source.key}.columns, as in [UE*]; [*] is all."
        )
    return data
