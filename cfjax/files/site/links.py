"""Reads a file with one number per link, as the files of gains and of clusters are.

A link is a pair of an AP and a device. The file may be an array, a wide table (a matrix with labels
around it) or a long table (one row per link).
"""

import numpy as np
from numpy.typing import NDArray

from cfjax.files.formats.contents import LabelledArray
from cfjax.files.site import axes, long_table, table, wide_table
from cfjax.files.site.source import SiteArray, Source
from cfjax.files.site.table import Column, Table

_AXES = ("ap", "device")


def read(source: Source) -> tuple[SiteArray, NDArray, str]:
    """Read one number per link, in whichever layout the file has.

    Returns:
        The values, [network, ap, device]; a mask of the links that the file lists, which is a
        scalar True unless the table is long; and the file's description of the values, which may
        state their unit. That is an array's unit attribute, or the names of the columns of values.
    """
    content = source.load()
    if isinstance(content, LabelledArray):
        if "value" not in (source.keys.axes or ()):
            long_table.refuse_unlabelled(content.values, source)
            return axes.arrange_axes(content, source, _AXES), np.array(True), content.unit
        # An `axes` key such as [ap,device,value] says that the array is a long table.
        by_column = np.atleast_2d(content.values).T.tolist()
        columns = [
            Column(j, "", [f"{number:.17g}" for number in numbers])
            for j, numbers in enumerate(by_column, 1)
        ]
        file_table = Table(columns, list(range(1, len(by_column[0]) + 1)), False, ".")
    else:
        file_table = table.from_sheet(content, source)
    if roles := long_table.column_roles(file_table, source):
        return (
            *long_table.read(file_table, roles, source),
            roles["value"].name if "value" in roles else "",
        )
    matrix, description = wide_table.read(file_table, source, _AXES)
    return matrix, np.array(True), description
