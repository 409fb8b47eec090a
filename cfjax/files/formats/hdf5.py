"""Reading HDF5 and netCDF-4 files, including their links, units and axis names.

The readers of MATLAB's and Octave's HDF5 formats, and of cfjax's own files, share its helpers.
"""

import contextlib
import functools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from cfjax.errors import InputError
from cfjax.files.formats.contents import LabelledArray, Variable, Variables


@contextlib.contextmanager
def open_read_only(path: Path) -> Iterator[h5py.File]:
    """Open a file for reading without HDF5's file lock, even if this process has it open."""
    with contextlib.ExitStack() as stack:
        try:
            file = h5py.File(path, locking=False)
        except OSError:  # HDF5 will not open one file twice with different settings
            file = h5py.File(stack.enter_context(path.open("rb")))
        yield stack.enter_context(file)


def variables(file: h5py.File) -> Variables:
    """Return the numeric datasets by path, following soft and external links.

    Broken links and datasets of a compound type are listed too. Loading one raises an error that
    says what is wrong with it.
    """
    by_path: Variables = {}
    visited: set[Any] = set()

    def visit(group: h5py.Group, prefix: str, parents: tuple) -> None:
        for name in group:
            item = group.get(name)
            if item is None:
                link = group.get(name, getlink=True)
                by_path[prefix + name] = Variable((), functools.partial(_refuse_broken_link, link))
            elif isinstance(item, h5py.Group) and item not in parents:
                visit(item, f"{prefix}{name}/", (*parents, item))
            elif is_numeric(item):
                alias = item in visited or item.is_scale
                load = functools.partial(_read_labelled, item)
                by_path[prefix + name] = Variable(
                    item.shape, load, item.dtype.kind == "b", alias, read_slices=load
                )
                visited.add(item)
            elif isinstance(item, h5py.Dataset) and item.dtype.names:
                refuse = functools.partial(_refuse_compound, name, item.dtype.names)
                by_path[prefix + name] = Variable((), refuse, by_name_only=True)

    visit(file, "", (file,))
    return by_path


def is_numeric(item: Any) -> bool:
    """Return whether `item` is a dataset of real or complex numbers with at least one axis."""
    if not isinstance(item, h5py.Dataset) or not item.shape:
        return False
    return item.dtype.kind in "biufc" or item.dtype.names == ("real", "imag")


def read_numbers(dataset: h5py.Dataset, index: tuple[slice, ...] = ()) -> NDArray:
    """Read a numeric dataset, or only the slices in `index`.

    The compound type with the fields `real` and `imag`, which MATLAB and Octave write, is converted
    to complex numbers.
    """
    array = dataset[index]
    return array["real"] + 1j * array["imag"] if array.dtype.names else array


def csc_to_dense(
    values: NDArray, rows: NDArray, starts: NDArray, shape: tuple[int, int]
) -> NDArray:
    """Return the dense form of a matrix in compressed sparse column (CSC) format.

    Args:
        values: the nonzero entries, column by column.
        rows: the row index of each entry, counted from 0.
        starts: the position in `values` at which each column starts, followed by their number.
    """
    import scipy.sparse

    matrix = scipy.sparse.csc_array((values.ravel(), rows.ravel(), starts.ravel()), shape=shape)
    matrix.check_format()
    return matrix.toarray()


def to_str(value: Any) -> str:
    """Return an HDF5 attribute or element as a string, decoding it if it is bytes."""
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _read_labelled(dataset: h5py.Dataset, index: tuple[slice, ...] = ()) -> LabelledArray:
    """Read a dataset, or slices of it, with its unit, axis names and coordinates."""
    values = read_numbers(dataset, index)
    attributes = dataset.attrs
    # Follow netCDF's conventions for missing values, and for values packed by a scale and offset.
    for marker in {"_FillValue", "missing_value"} & attributes.keys():
        values = np.where(np.isin(values, attributes[marker]), np.nan, values)
    if "scale_factor" in attributes or "add_offset" in attributes:
        values = values * attributes.get("scale_factor", 1.0) + attributes.get("add_offset", 0.0)
    axes = (
        dimension.label or (dimension[0].name.rpartition("/")[2] if len(dimension) else "")
        for dimension in dataset.dims
    )
    unit = to_str(attributes.get("units", attributes.get("unit", "")))
    return LabelledArray(
        values, tuple(axes), unit, names=tuple(map(_coordinate_names, dataset.dims))
    )


def _coordinate_names(dimension: Any) -> list[str]:
    """Return an axis's coordinates as text, or an empty list unless it has several distinct ones.

    They must all differ, because netCDF fills an axis that has no coordinates with zeros.
    """
    names = [to_str(name).removesuffix(".0") for name in dimension[0][()]] if len(dimension) else []
    return names if len(set(names)) == len(names) > 1 else []


def _refuse_broken_link(link: Any) -> LabelledArray:
    target = f"{getattr(link, 'filename', '')}:{link.path}".lstrip(":")
    raise InputError(
        f"its link to {target} leads nowhere. Put the linked file in the same folder, or correct "
        "the link."
    )


def _refuse_compound(name: str, fields: tuple[str, ...]) -> LabelledArray:
    raise InputError(
        f"its dataset {name} has the fields {', '.join(fields)}. Save plain numbers, or complex "
        "ones whose fields are named real and imag, or r and i."
    )
