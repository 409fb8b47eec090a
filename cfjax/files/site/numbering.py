"""Reads a file that gives each device or each AP a number, such as that of its pilot or its group.

The numbers may be a plain vector, one vector per network, or a named column of a table.
"""

import dataclasses

import numpy as np
from numpy.typing import NDArray

from cfjax.errors import InputError
from cfjax.files.formats.contents import LabelledArray
from cfjax.files.site import axes, long_table, table, wide_table, words
from cfjax.files.site.source import SiteArray, Source
from cfjax.files.site.table import Table

_NOUNS = {"ap": "AP", "device": "device"}


def are_non_negative_integers(values: NDArray) -> bool:
    """Return whether all values are whole numbers from 0 up."""
    return not np.iscomplexobj(values) and bool(np.all((values >= 0) & (values % 1 == 0)))


def as_it_stands(file_table: Table, source: Source) -> LabelledArray:
    """Return a table's matrix of numbers, without applying the `axes` key."""
    without_axes = dataclasses.replace(source, keys=dataclasses.replace(source.keys, axes=None))
    return LabelledArray(
        wide_table.read(file_table, without_axes, ("rows", "columns"))[0].values[0]
    )


def arrange(array: LabelledArray, source: Source, axis: str) -> SiteArray:
    """Return the numbers as [network, `axis`], following the `axes` key."""
    if source.keys.axes in (None, [axis]) and 1 in array.values.shape:
        array = array._replace(values=array.values.ravel())
    return axes.arrange_axes(array, source, (axis,))


def read_column(file_table: Table, source: Source, word: str, axis: str) -> SiteArray | None:
    """Read a table with one row per AP or device, and a single column whose name contains `word`.

    Args:
        axis: "ap" or "device".

    Returns:
        That column's numbers, [network, `axis`], or None if the table is not of this form. If a
        column names the rows, they are sorted by name.
    """
    network_tables = table.split_by_network(file_table)
    columns = network_tables[0].columns
    matches = [
        j
        for j, candidate in enumerate(columns)
        if word in words.normalise(candidate.name) and not words.kind(candidate.name)
    ]
    if len(matches) != 1 or columns[matches[0]].name.lower() == "pilot symbol":
        return None
    numbers_by_network = []
    labels: dict[str, list[str]] = {}
    for network_table in network_tables:
        numbers = network_table.numbers([network_table.columns[matches[0]]], source)[:, 0]
        if ids := network_table.id_column(axis):
            names, indices = long_table.index_ids(ids)
            if len(names) < len(indices) or labels.setdefault(axis, names) != names:
                raise InputError(
                    f"{ids} must name each {_NOUNS[axis]} once per network. Correct it."
                )
            numbers = numbers[np.argsort(indices)]
        numbers_by_network.append(numbers)
    chosen = columns[matches[0]]
    # A name with other words in it, such as "pilot power", may mean something else.
    if words.unrecognised(chosen.name) not in (word, f"{word}s") and source.keys.columns is None:
        if np.max(numbers_by_network) > len(chosen.cells):
            raise InputError(
                f"{chosen} does not look like {word} numbers, since it exceeds the number of "
                f"{_NOUNS[axis]}s. Choose the column of {word} numbers with {source.key}.columns."
            )
        source.record_guess("columns", f"{chosen} is taken as {word} numbers", "columns")
    used = [column for column in columns if column in (chosen, network_tables[0].id_column(axis))]
    table.note_unused_columns(network_tables[0], used, source)
    return SiteArray(np.array(numbers_by_network), labels)
