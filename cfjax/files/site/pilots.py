"""Reads the file at `pilots.path`, which gives each device's pilot.

The file holds either pilot sequences of τ symbols, or pilot numbers, each of which selects one of τ
orthogonal pilots. Unless the `axes` key says otherwise, a single row or column of non-negative
integers is read as pilot numbers, as is a table's column named "pilot".
"""

import dataclasses

import numpy as np
from numpy.typing import NDArray

from cfjax.errors import InputError
from cfjax.files.formats.contents import LabelledArray
from cfjax.files.site import axes, long_table, table, wide_table, words
from cfjax.files.site.source import SiteArray, Source, refuse_invalid
from cfjax.files.site.table import Table

_AXES = ("symbol", "device")
_MAX_PILOT_NUMBER = 4096


def read(source: Source) -> SiteArray:
    """Return the devices' pilots, in the form in which the file gives them.

    Returns:
        Either complex sequences of unit norm, [network, symbol, device], or pilot numbers counted
        from 0, [network, device].
    """
    content = source.load()
    axes_key = source.keys.axes
    if not isinstance(content, LabelledArray):
        file_table = table.from_sheet(content, source)
        if pilot_column := _read_pilot_column(file_table, source):
            return pilot_column._replace(values=_to_zero_based(pilot_column.values, source))
        if axes_key and "symbol" not in axes_key:
            # The table holds pilot numbers. It is read as it stands, and the key is applied after.
            without_axes = dataclasses.replace(
                source, keys=dataclasses.replace(source.keys, axes=None)
            )
            values = wide_table.read(file_table, without_axes, ("rows", "columns"))[0].values[0]
            pilots = _arrange_pilot_numbers(LabelledArray(values), source)
        else:
            pilots = wide_table.read(file_table, source, _AXES)[0]
    elif axes_key and "symbol" not in axes_key:
        pilots = _arrange_pilot_numbers(content, source)
    else:
        array = content._replace(values=np.atleast_2d(content.values)) if not axes_key else content
        pilots = axes.arrange_axes(array, source, _AXES)

    values = pilots.values
    refuse_invalid(~np.isfinite(values), "NaN or infinity", "Correct that pilot.")
    if values.ndim == 3 and not axes_key and _are_non_negative_integers(values):
        if 1 in values.shape[1:]:
            values = values.reshape(len(values), -1)
        elif len(np.unique(values[values != 0])) > 1:  # A matrix of 0s and 1s holds sequences.
            raise InputError(
                "it holds whole numbers, so it seems to give pilot numbers for several networks. "
                "Set pilots.axes=[device,network] or [network,device]; if these are sequences, "
                "set it to [symbol,device]."
            )
    return pilots._replace(
        values=_to_zero_based(values, source) if values.ndim == 2 else _normalise(values)
    )


def sequences(numbers: NDArray, tau: int) -> NDArray:
    """Convert pilot numbers to orthogonal sequences, which are columns of the τ×τ identity.

    Args:
        numbers: each device's pilot number, counted from 0, [network, device].

    Returns:
        The complex sequences, [network, symbol, device].
    """
    return (numbers[:, None] == np.arange(tau)[:, None]).astype(complex)


def _are_non_negative_integers(values: NDArray) -> bool:
    return not np.iscomplexobj(values) and bool(np.all((values >= 0) & (values % 1 == 0)))


def _arrange_pilot_numbers(array: LabelledArray, source: Source) -> SiteArray:
    """Return pilot numbers as [network, device], following the `axes` key."""
    if source.keys.axes == ["device"] and 1 in array.values.shape:
        array = array._replace(values=array.values.ravel())
    return axes.arrange_axes(array, source, ("device",))


def _read_pilot_column(file_table: Table, source: Source) -> SiteArray | None:
    """Read a table with one row per device and a single column whose name contains "pilot".

    Returns:
        That column's numbers, [network, device], or None if the table is not of this form. If a
        column names the devices, they are sorted by name.
    """
    network_tables = table.split_by_network(file_table)
    columns = network_tables[0].columns
    matches = [
        j
        for j, candidate in enumerate(columns)
        if "pilot" in words.normalise(candidate.name) and not words.kind(candidate.name)
    ]
    if len(matches) != 1 or columns[matches[0]].name.lower() == "pilot symbol":
        return None
    device_column = file_table.id_column("device")
    numbers_by_network = []
    labels: dict[str, list[str]] = {}
    for network_table in network_tables:
        numbers = network_table.numbers([network_table.columns[matches[0]]], source)[:, 0]
        if device_ids := network_table.id_column("device"):
            names, indices = long_table.index_ids(device_ids)
            if len(names) < len(indices) or labels.setdefault("device", names) != names:
                raise InputError(
                    f"{device_column} must name each device once per network. Correct it."
                )
            numbers = numbers[np.argsort(indices)]
        numbers_by_network.append(numbers)
    pilot_column = columns[matches[0]]
    # A name with other words in it, such as "pilot power", may mean something else.
    if (
        words.unrecognised(pilot_column.name) not in ("pilot", "pilots")
        and source.keys.columns is None
    ):
        if np.max(numbers_by_network) > len(pilot_column.cells):
            raise InputError(
                f"{pilot_column} does not look like pilot numbers, since it exceeds the number of "
                "devices. Choose the column of pilot numbers with pilots.columns."
            )
        source.record_guess("columns", f"{pilot_column} is taken as pilot numbers", "columns")
    table.note_unused_columns(
        network_tables[0],
        [
            column
            for column in columns
            if column in (pilot_column, network_tables[0].id_column("device"))
        ],
        source,
    )
    return SiteArray(np.array(numbers_by_network), labels)


def _to_zero_based(numbers: NDArray, source: Source) -> NDArray:
    """Return pilot numbers as integers from 0. A file without a 0 is taken to count from 1."""
    if not _are_non_negative_integers(numbers) or numbers.max() > _MAX_PILOT_NUMBER:
        raise InputError(
            f"pilot numbers must be integers, from 0 or 1 up to {_MAX_PILOT_NUMBER}. Correct them."
        )
    first_number = 1 if numbers.min() > 0 else 0
    source.remarks.append(f"these are numbers of orthogonal pilots, counted from {first_number}")
    return numbers.astype(int) - first_number


def _normalise(values: NDArray) -> NDArray:
    """Scale each pilot sequence to unit norm. Norms that differ by 1% or more are refused."""
    norms = np.linalg.norm(values, axis=1, keepdims=True)
    if not norms.min() > 0.99 * norms.max():
        raise InputError(
            f"the pilots' norms range from {norms.min():.3g} to {norms.max():.3g}. Scale all to "
            "the same norm or, if each row is a pilot, set pilots.axes=[device,symbol]."
        )
    return (values / norms).astype(complex)
