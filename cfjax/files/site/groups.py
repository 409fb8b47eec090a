"""Reads the file at `groups.path`, which gives the number of each AP's group."""

import numpy as np
from numpy.typing import NDArray

from cfjax.errors import InputError
from cfjax.files.formats.contents import LabelledArray
from cfjax.files.site import numbering, table
from cfjax.files.site.source import SiteArray, Source, refuse_invalid


def read(source: Source) -> SiteArray:
    """Return each AP's group, [network, ap], counted from 0. A file without a 0 counts from 1."""
    content = source.load()
    if isinstance(content, LabelledArray):
        numbers, labels = numbering.arrange(content, source, "ap")
    else:
        file_table = table.from_sheet(content, source)
        numbers, labels = numbering.read_column(
            file_table, source, "group", "ap"
        ) or numbering.arrange(numbering.as_it_stands(file_table, source), source, "ap")
    is_number = np.isfinite(numbers) & (numbers.real >= 0) & (numbers == numbers.real.round())
    refuse_invalid(
        ~is_number, "an AP in no group", "Give each AP's group as a whole number, from 0 or 1 up."
    )
    first = 1 if numbers.real.min() > 0 else 0
    for of_network in numbers.real:
        used = np.unique(of_network)
        if (gaps := np.flatnonzero(used != first + np.arange(len(used)))).size:
            raise InputError(
                f"group {first + gaps[0]} is empty, since no AP has that number. Number the groups "
                f"from {first} without a gap."
            )
    numbers = numbers.real.astype(int) - first
    source.remarks.append(f"it has {numbers.max() + 1} groups, counted from {first}")
    return SiteArray(numbers, labels)


def member_table(numbers: NDArray) -> NDArray:
    """Return each group's APs, [network, group, member], padded with −1.

    The table's shape tells a compiled program the largest number and size of the groups.
    """
    is_member = numbers[:, None] == np.arange(numbers.max() + 1)[:, None]
    aps = np.argsort(~is_member, axis=2, kind="stable")[:, :, : is_member.sum(2).max()]
    return np.where(np.take_along_axis(is_member, aps, axis=2), aps, -1)
