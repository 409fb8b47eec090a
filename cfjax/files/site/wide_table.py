"""A table that is a matrix, with its labels around it."""

import re
from collections import Counter

import numpy as np

from cfjax.errors import InputError
from cfjax.files.formats import text
from cfjax.files.formats.contents import Labelled
from cfjax.files.site import axes, long_table, table, words
from cfjax.files.site.source import Read, Source, listed
from cfjax.files.site.table import Column, Table


def read(whole: Table, source: Source, wanted: tuple[str, str]) -> tuple[Read, str]:
    """Read a wide table as [network, *wanted], in the direction that its labels give."""
    parts = table.by_network(whole)
    first = parts[0]
    data = _data_columns(first, source)
    table.leave_out(first, data, source)
    rows = table.row_labels(first, data, source)
    names = [column.name for column in data]
    places = [first.columns.index(column) for column in data]
    matrices = [part.numbers([part.columns[j] for j in places], source) for part in parts]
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

    across = words.common_kind(names)
    down = _row_kind(first, data)
    if across == down in wanted and source.keys.axes is None:
        raise InputError(
            f"both its rows and its columns are labelled as {across}. Set {source.key}.axes."
        )
    array = Labelled(matrices[0], (down or "", across or "") if across != down else ())
    order = axes.stated(array, source, wanted) or list(wanted)
    numbered = not any(names) or (text.counts_up(names) and int(names[0]) in (0, 1))
    labelled = (
        not numbered or (rows and not text.counts_up(rows)) or words.unknown(first.columns[0].name)
    )
    if (
        labelled
        and "axes" not in source.settled
        and not (source.key == "pilots" and 1 in matrices[0].shape)
    ):
        axes.guess_order(source, wanted)
    table.doubt_groups(first, data, source, "[...], which lists the columns of data")
    repeating = [str(column) for column in first.columns if column.is_text and column.groups]
    if repeating and not rows and source.keys.columns is None:
        taken = f"each row is taken as its own, though {listed(repeating)} repeats its names"
        source.guess(
            "columns", taken, "columns, and for one link a row with axes=[ap,device,value]"
        )
    quiet = Source(source.key, source.keys)
    values = np.concatenate(
        [axes.arranged(array._replace(values=m), quiet, wanted).values for m in matrices]
    )
    labels = {
        order[0]: rows,
        order[1]: None if text.counts_up(names) else names,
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


def _odd_ones(names: list[str]) -> list[str]:
    """Where most names are one word with a number, those that are not."""
    stem, count = Counter(map(words.stem, names)).most_common(1)[0]
    if stem is None or count < 2 or 2 * count <= len(names):
        return []
    return [
        name
        for name in names
        if words.stem(name) is None
        and not (words.kind(name) and words.kind(name) == words.kind(stem))
    ]


def _data_columns(whole: Table, source: Source) -> list[Column]:
    numeric = [column for column in whole.columns if not column.is_text]
    if source.keys.columns is not None:
        return [c for c in whole.columns if c in numeric or not words.is_identifier(c.name)]
    # Beside fractions or negative numbers, whole numbers stand out as names.
    plain = [c for c in numeric if not c.counts] if source.key == "gains" else []
    counting = [c for c in numeric if plain and c.counts and len(c.distinct) > 1]
    in_db = any(words.unit(column.name) in ("dB", "dBm", "linear") for column in numeric)

    def is_about_the_row(column: Column) -> bool:
        name = column.name
        whole_numbers = column.all(text.INTEGER.fullmatch)
        numbering = words.is_identifier(name) and (whole_numbers or not words.kind(name))
        described = (
            numbering or words.is_summary(name) or words.coordinate(name) or column in counting
        )
        return bool(name and described and words.stem(name) is None) or (
            in_db and words.unit(name) in words.METRES
        )

    # Columns named a, b, ..., h hold no height.
    letters = [c.name for c in numeric if len(c.name) == 1 and c.name.isalpha()]
    lettered = sum(not words.coordinate(name) for name in letters) > 1
    data = [column for column in numeric if lettered or not is_about_the_row(column)]
    data = table.without_row_numbers(whole, data, source)
    if not data:
        return data
    stems = {words.stem(column.name) for column in data} - {None}
    for column in whole.columns:
        between = data[0].number < column.number < data[-1].number
        names_rows = whole.named and words.is_identifier(column.name)
        if column.is_text and ((between and not names_rows) or words.stem(column.name) in stems):
            whole.numbers([column], source)  # refuses it, unless all of it means no link
            data = sorted([*data, column], key=lambda one: one.number)
    names = [column.name for column in data]
    if odd := _odd_ones(names):
        raise InputError(
            f"its column {odd[0]!r} is not named like the others. List the columns of data in "
            f"{source.key}.columns, as in [UE*]; [*] is all."
        )
    odd_first = len(whole.lines) > 2 and counting[:1] == data[:1]
    if not _is_one_axis(names) or (odd_first and words.stem(names[0]) is None):
        taken = f"{listed([column.name or str(column) for column in data])} are all taken as data"
        source.guess("columns", taken, "columns, as in [UE*] or [2,3,4]; [*] is all")
    return data


def _is_one_axis(names: list[str]) -> bool:
    """Whether the names are one stem with a running number or letter, or are all of one kind."""
    stems = {words.stem(name) for name in names}
    kinds = {words.kind(name) for name in names}
    if (len(stems) == 1 and None not in stems) or all(
        len(re.sub(r" \(.*\)", "", x)) < 2 for x in names
    ):
        return True
    plain = len({words.unknown(name) for name in names if words.stem(name)}) < 2
    return len(names) == 1 or (len(kinds) == 1 and None not in kinds and plain)
