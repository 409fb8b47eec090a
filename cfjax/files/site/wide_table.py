"""Reads a wide table, which is a matrix of gains, clusters or pilots with labels around it.

    ap,UE1,UE2
    AP1,-94.5,-109.2
    AP2,-101.0,-88.3

The reader separates the matrix from columns that only describe the rows, such as IDs, coordinates
and means. It uses the labels to tell which axis runs down the table and which across it.
"""

import re
from collections import Counter

import numpy as np

from cfjax.errors import InputError
from cfjax.files.formats import text
from cfjax.files.formats.contents import LabelledArray
from cfjax.files.site import axes, long_table, table, words
from cfjax.files.site.source import SiteArray, Source, join_names
from cfjax.files.site.table import Column, Table


def read(file_table: Table, source: Source, axis_names: tuple[str, str]) -> tuple[SiteArray, str]:
    """Read a wide table, transposing it if the `axes` key or its labels call for that.

    Args:
        axis_names: the two axes of the result, such as ("ap", "device"). By default the table has
            one row per entry of the first.

    Returns:
        The values, [network, *axis_names], and the names of the data columns joined into one
        string, which may state the unit.
    """
    network_tables = table.split_by_network(file_table)
    first_table = network_tables[0]
    data_columns = _data_columns(first_table, source)
    table.note_unused_columns(first_table, data_columns, source)
    row_names = table.row_labels(first_table, data_columns, source)
    column_names = [column.name for column in data_columns]
    indices = [first_table.columns.index(column) for column in data_columns]
    matrices = [
        network_table.numbers([network_table.columns[j] for j in indices], source)
        for network_table in network_tables
    ]
    long_table.refuse_unlabelled(matrices[0], source)
    if any(
        table.row_labels(
            network_table, [network_table.columns[j] for j in indices], Source("", source.keys)
        )
        != row_names
        for network_table in network_tables[1:]
    ):
        raise InputError(
            "its networks name their rows differently. Give all the same rows in the same order."
        )
    if row_names and (irregular := _irregular_names(row_names)):
        source.warnings.append(
            f"the row {irregular[0]} is not named like the others, but is read as one of them."
        )

    column_kind = words.common_kind(column_names)
    row_kind = _row_kind(first_table, data_columns)
    if column_kind == row_kind in axis_names and source.keys.axes is None:
        raise InputError(
            f"both its rows and its columns are labelled as {column_kind}. Set {source.key}.axes."
        )
    array = LabelledArray(
        matrices[0], (row_kind or "", column_kind or "") if column_kind != row_kind else ()
    )
    file_order = axes.stated_order(array, source, axis_names) or list(axis_names)
    # Plain row and column numbers are not labels, so with those the default order is not a guess.
    columns_unlabelled = not any(column_names) or (
        text.are_consecutive_integers(column_names) and int(column_names[0]) in (0, 1)
    )
    has_labels = (
        not columns_unlabelled
        or (row_names and not text.are_consecutive_integers(row_names))
        or words.unrecognised(first_table.columns[0].name)
    )
    if (
        has_labels
        and "axes" not in source.settled
        and not (source.key == "pilots" and 1 in matrices[0].shape)
    ):
        axes.warn_of_assumed_order(source, axis_names)
    table.warn_of_possible_networks(
        first_table, data_columns, source, "[...], which lists the columns of data"
    )
    repeating = [
        str(column) for column in first_table.columns if column.is_text and column.is_categorical
    ]
    if repeating and not row_names and source.keys.columns is None:
        assumption = (
            f"each row is read separately, though {join_names(repeating)} repeats its names"
        )
        source.record_guess(
            "columns", assumption, "columns and, for one link per row, axes=[ap,device,value]"
        )
    # The order of axes has been reported above, so a throwaway source absorbs the repeats.
    silent_source = Source(source.key, source.keys)
    values = np.concatenate(
        [
            axes.arrange_axes(array._replace(values=matrix), silent_source, axis_names).values
            for matrix in matrices
        ]
    )
    labels = {
        file_order[0]: row_names,
        file_order[1]: None if text.are_consecutive_integers(column_names) else column_names,
    }
    unique_labels = {
        kind: names for kind, names in labels.items() if names and len(set(names)) == len(names) > 1
    }
    return SiteArray(values, unique_labels), " ".join(column_names)


def _row_kind(file_table: Table, data_columns: list[Column]) -> str | None:
    """Return what the rows are, such as "ap", according to their labels or an ID column's name."""
    for column in (column for column in file_table.columns if column not in data_columns):
        if column.is_text and (kind := words.common_kind(column.cells)):
            return kind
    for column in (column for column in file_table.columns if column not in data_columns):
        if words.is_identifier(column.name) and (kinds := words.kinds(column.name)):
            return kinds[0]  # A top left cell such as AP\UE names the rows first.
    return None


def _irregular_names(names: list[str]) -> list[str]:
    """Return the names without a number, if most names are one word and a number, as "UE1" is.

    A name that refers to the same kind of thing as that word is not irregular.
    """
    stem, count = Counter(map(words.stem, names)).most_common(1)[0]
    if stem is None or count < 2 or 2 * count <= len(names):
        return []
    return [
        name
        for name in names
        if words.stem(name) is None
        and not (words.kind(name) and words.kind(name) == words.kind(stem))
    ]


def _data_columns(file_table: Table, source: Source) -> list[Column]:
    """Return the columns that make up the matrix, without those that only describe the rows."""
    numeric = [column for column in file_table.columns if not column.is_text]
    if source.keys.columns is not None:
        return [
            column
            for column in file_table.columns
            if column in numeric or not words.is_identifier(column.name)
        ]
    # Beside gains that are fractional or negative, non-negative integers stand out as IDs.
    real_columns = (
        [column for column in numeric if not column.is_non_negative_integer]
        if source.key == "gains"
        else []
    )
    id_like = [
        column
        for column in numeric
        if real_columns and column.is_non_negative_integer and len(column.distinct) > 1
    ]
    has_gain_unit = any(words.unit(column.name) in ("dB", "dBm", "linear") for column in numeric)

    def describes_row(column: Column) -> bool:
        """Return whether a column is an ID, a summary, a coordinate or a distance."""
        name = column.name
        all_integers = column.all(text.INTEGER.fullmatch)
        is_id = words.is_identifier(name) and (all_integers or not words.kind(name))
        is_metadata = is_id or words.is_summary(name) or words.coordinate(name) or column in id_like
        return bool(name and is_metadata and words.stem(name) is None) or (
            has_gain_unit and words.unit(name) in words.METRES_PER_UNIT
        )

    # Among columns named a, b, c and so on, the column h is data and not a height.
    letters = [column.name for column in numeric if len(column.name) == 1 and column.name.isalpha()]
    is_lettered = sum(not words.coordinate(name) for name in letters) > 1
    data_columns = [column for column in numeric if is_lettered or not describes_row(column)]
    data_columns = table.without_row_numbers(file_table, data_columns, source)
    if not data_columns:
        return data_columns
    # A column of text is data too, if it lies between data columns or is named like them.
    stems = {words.stem(column.name) for column in data_columns} - {None}
    for column in file_table.columns:
        is_between = data_columns[0].number < column.number < data_columns[-1].number
        names_rows = file_table.has_header and words.is_identifier(column.name)
        if column.is_text and ((is_between and not names_rows) or words.stem(column.name) in stems):
            file_table.numbers([column], source)  # This raises unless every cell means no link.
            data_columns = sorted([*data_columns, column], key=lambda column: column.number)
    names = [column.name for column in data_columns]
    if irregular := _irregular_names(names):
        raise InputError(
            f"its column {irregular[0]!r} is not named like the others. List the columns of data "
            f"in {source.key}.columns, as in [UE*]; [*] reads all."
        )
    first_is_id_like = len(file_table.lines) > 2 and id_like[:1] == data_columns[:1]
    if not _is_one_axis(names) or (first_is_id_like and words.stem(names[0]) is None):
        listed = join_names([column.name or str(column) for column in data_columns])
        assumption = f"{listed} are all taken as data"
        source.record_guess("columns", assumption, "columns, as in [UE*] or [2,3,4]; [*] reads all")
    return data_columns


def _is_one_axis(names: list[str]) -> bool:
    """Return whether column names look like the entries of a single axis.

    They do if they are one word with a running number, if they are single characters or empty, or
    if they all refer to the same kind of thing, such as devices.
    """
    stems = {words.stem(name) for name in names}
    kinds = {words.kind(name) for name in names}
    # A unit does not count towards a name's length: "a (dB)" is the single character "a".
    if (len(stems) == 1 and None not in stems) or all(
        len(re.sub(r" \(.*\)", "", name)) < 2 for name in names
    ):
        return True
    is_one_quantity = len({words.unrecognised(name) for name in names if words.stem(name)}) < 2
    return len(names) == 1 or (len(kinds) == 1 and None not in kinds and is_one_quantity)
