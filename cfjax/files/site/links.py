"""One number for each AP and device: from an array, a wide table, or a long one."""

import numpy as np
from numpy.typing import NDArray

from cfjax.files.formats.contents import Labelled
from cfjax.files.site import axes, long_table, table, wide_table
from cfjax.files.site.source import Read, Source
from cfjax.files.site.table import Column, Table

_AXES = ("ap", "device")


def read(source: Source) -> tuple[Read, NDArray, str]:
    """Return [network, ap, device], where a link is listed at all, and the values' description."""
    content = source.load()
    if isinstance(content, Labelled):
        if "value" not in (source.keys.axes or ()):
            long_table.refuse_unlabelled(content.values, source)
            return axes.arranged(content, source, _AXES), np.array(True), content.unit
        cells = np.atleast_2d(content.values).T.tolist()
        columns = [Column(j, "", [f"{x:.17g}" for x in own]) for j, own in enumerate(cells, 1)]
        whole = Table(columns, list(range(1, len(cells[0]) + 1)), False, ".")
    else:
        whole = table.table_of(content, source)
    if roles := long_table.roles_of(whole, source):
        return *long_table.read(whole, roles, source), roles[
            "value"
        ].name if "value" in roles else ""
    found, description = wide_table.read(whole, source, _AXES)
    return found, np.array(True), description
