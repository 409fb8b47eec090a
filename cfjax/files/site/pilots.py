"""Reads the file at `pilots.path`, which gives each device's pilot.

The file holds either pilot sequences of τ symbols, or pilot numbers, each of which selects one of τ
orthogonal pilots. Unless the `axes` key says otherwise, a single row or column of non-negative
integers is read as pilot numbers, as is a table's column named "pilot".
"""

import numpy as np
from numpy.typing import NDArray

from cfjax.errors import InputError
from cfjax.files.formats.contents import LabelledArray
from cfjax.files.site import axes, numbering, table, wide_table
from cfjax.files.site.source import SiteArray, Source, refuse_invalid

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
        if pilot_column := numbering.read_column(file_table, source, "pilot", "device"):
            return pilot_column._replace(values=_to_zero_based(pilot_column.values, source))
        if axes_key and "symbol" not in axes_key:
            pilots = numbering.arrange(numbering.as_it_stands(file_table, source), source, "device")
        else:
            pilots = wide_table.read(file_table, source, _AXES)[0]
    elif axes_key and "symbol" not in axes_key:
        pilots = numbering.arrange(content, source, "device")
    else:
        array = content._replace(values=np.atleast_2d(content.values)) if not axes_key else content
        pilots = axes.arrange_axes(array, source, _AXES)

    values = pilots.values
    refuse_invalid(~np.isfinite(values), "NaN or infinity", "Correct that pilot.")
    if values.ndim == 3 and not axes_key and numbering.are_non_negative_integers(values):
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


def _to_zero_based(numbers: NDArray, source: Source) -> NDArray:
    """Return pilot numbers as integers from 0. A file without a 0 is taken to count from 1."""
    if not numbering.are_non_negative_integers(numbers) or numbers.max() > _MAX_PILOT_NUMBER:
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
