"""Pilots: each device's sequence, or its number among orthogonal ones."""

import dataclasses

import numpy as np
from numpy.typing import NDArray

from cfjax.errors import InputError
from cfjax.files.formats.contents import Labelled
from cfjax.files.site import axes, long_table, table, wide_table, words
from cfjax.files.site.source import Read, Source, refuse
from cfjax.files.site.table import Table

_AXES = ("symbol", "device")
_MOST_PILOTS = 4096


def read(source: Source) -> Read:
    """Return unit columns, [network, symbol, device], or numbers from 0, [network, device]."""
    content = source.load()
    given = source.keys.axes
    if not isinstance(content, Labelled):
        whole = table.table_of(content, source)
        if listing := _listed(whole, source):
            return listing._replace(values=_from_zero(listing.values, source))
        if given and "symbol" not in given:
            plain = dataclasses.replace(source, keys=dataclasses.replace(source.keys, axes=None))
            values = wide_table.read(whole, plain, ("rows", "columns"))[0].values[0]
            found = _numbers_by_axes(Labelled(values), source)
        else:
            found = wide_table.read(whole, source, _AXES)[0]
    elif given and "symbol" not in given:
        found = _numbers_by_axes(content, source)
    else:
        array = content._replace(values=np.atleast_2d(content.values)) if not given else content
        found = axes.arranged(array, source, _AXES)

    values = found.values
    refuse(~np.isfinite(values), "NaN or infinity", "Correct that pilot.")
    if values.ndim == 3 and not given and _are_numbers(values):
        if 1 in values.shape[1:]:
            values = values.reshape(len(values), -1)
        elif len(np.unique(values[values != 0])) > 1:
            raise InputError(
                "it holds whole numbers, so it seems to give pilot numbers for several networks. "
                "Set pilots.axes=[device,network] or [network,device]; if these are sequences, "
                "[symbol,device]."
            )
    return found._replace(values=_from_zero(values, source) if values.ndim == 2 else _unit(values))


def sequences(numbers: NDArray, tau: int) -> NDArray:
    """Return the columns of the identity that `numbers` choose, [network, symbol, device]."""
    return (numbers[:, None] == np.arange(tau)[:, None]).astype(complex)


def _are_numbers(values: NDArray) -> bool:
    return not np.iscomplexobj(values) and bool(np.all((values >= 0) & (values % 1 == 0)))


def _numbers_by_axes(array: Labelled, source: Source) -> Read:
    if source.keys.axes == ["device"] and 1 in array.values.shape:
        array = array._replace(values=array.values.ravel())
    return axes.arranged(array, source, ("device",))


def _listed(whole: Table, source: Source) -> Read | None:
    """Read a table with one device a row and a column named pilot."""
    parts = table.by_network(whole)
    columns = parts[0].columns
    named = [
        j
        for j, c in enumerate(columns)
        if "pilot" in words.plain(c.name) and not words.kind(c.name)
    ]
    if len(named) != 1 or columns[named[0]].name.lower() == "pilot symbol":
        return None
    device = whole.identifier("device")
    rows = []
    labels: dict[str, list[str]] = {}
    for part in parts:
        numbers = part.numbers([part.columns[named[0]]], source)[:, 0]
        if own := part.identifier("device"):
            names, places = long_table.numbered(own)
            if len(names) < len(places) or labels.setdefault("device", names) != names:
                raise InputError(f"{device} must name each device once a network. Correct it.")
            numbers = numbers[np.argsort(places)]
        rows.append(numbers)
    column = columns[named[0]]
    if words.unknown(column.name) not in ("pilot", "pilots") and source.keys.columns is None:
        if np.max(rows) > len(column.cells):
            raise InputError(
                f"{column} does not look like pilot numbers, since it runs past the number of "
                "devices. Choose the column of pilot numbers with pilots.columns."
            )
        source.guess("columns", f"{column} is taken as pilot numbers", "columns")
    table.leave_out(
        parts[0],
        [c for c in columns if c in (column, parts[0].identifier("device"))],
        source,
    )
    return Read(np.array(rows), labels)


def _from_zero(numbers: NDArray, source: Source) -> NDArray:
    if not _are_numbers(numbers) or numbers.max() > _MOST_PILOTS:
        raise InputError(
            f"pilot numbers must be whole, from 0 or 1 up to {_MOST_PILOTS}. Correct them."
        )
    first = int(numbers.min() > 0)
    source.remarks.append(f"these are numbers of orthogonal pilots, counted from {first}")
    return numbers.astype(int) - first


def _unit(values: NDArray) -> NDArray:
    lengths = np.linalg.norm(values, axis=1, keepdims=True)
    if not lengths.min() > 0.99 * lengths.max():
        raise InputError(
            f"the pilots' lengths range from {lengths.min():.3g} to {lengths.max():.3g}. Scale all "
            "to one length or, if each row is a pilot, set pilots.axes=[device,symbol]."
        )
    return (values / lengths).astype(complex)
