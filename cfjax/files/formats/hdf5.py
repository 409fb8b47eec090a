"""HDF5 and netCDF-4, with their links, units and names of axes."""

import contextlib
import functools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from cfjax.errors import InputError
from cfjax.files.formats.contents import Labelled, Variable, Variables


@contextlib.contextmanager
def opened(path: Path) -> Iterator[h5py.File]:
    """Open a file to read, without HDF5's lock, even if this process has it open already."""
    with contextlib.ExitStack() as stack:
        try:
            file = h5py.File(path, locking=False)
        except OSError:  # HDF5 will not open one file twice with different settings
            file = h5py.File(stack.enter_context(path.open("rb")))
        yield stack.enter_context(file)


def variables(file: h5py.File) -> Variables:
    """Return the numeric datasets by path, following soft and external links."""
    found: Variables = {}
    seen: set[Any] = set()

    def visit(group: h5py.Group, prefix: str, parents: tuple) -> None:
        for name in group:
            item = group.get(name)
            if item is None:
                link = group.get(name, getlink=True)
                found[prefix + name] = Variable((), functools.partial(_refuse_broken, link))
            elif isinstance(item, h5py.Group) and item not in parents:
                visit(item, f"{prefix}{name}/", (*parents, item))
            elif is_numeric(item):
                alias = item in seen or item.is_scale
                load = functools.partial(_labelled, item)
                found[prefix + name] = Variable(
                    item.shape, load, item.dtype.kind == "b", alias, part=load
                )
                seen.add(item)
            elif isinstance(item, h5py.Dataset) and item.dtype.names:
                refuse = functools.partial(_refuse_fields, name, item.dtype.names)
                found[prefix + name] = Variable((), refuse, alias=True)

    visit(file, "", (file,))
    return found


def is_numeric(item: Any) -> bool:
    """Whether `item` is a dataset of numbers, with at least one axis."""
    if not isinstance(item, h5py.Dataset) or not item.shape:
        return False
    return item.dtype.kind in "biufc" or item.dtype.names == ("real", "imag")


def numbers(dataset: h5py.Dataset, index: tuple[slice, ...] = ()) -> NDArray:
    """Return a numeric dataset's array, or those slices of it."""
    array = dataset[index]
    return array["real"] + 1j * array["imag"] if array.dtype.names else array


def dense(values: NDArray, rows: NDArray, starts: NDArray, shape: tuple[int, int]) -> NDArray:
    """Return a matrix that is stored by compressed columns."""
    import scipy.sparse

    matrix = scipy.sparse.csc_array((values.ravel(), rows.ravel(), starts.ravel()), shape=shape)
    matrix.check_format()
    return matrix.toarray()


def word(value: Any) -> str:
    """Return a text attribute."""
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _labelled(dataset: h5py.Dataset, index: tuple[slice, ...] = ()) -> Labelled:
    values = numbers(dataset, index)
    attributes = dataset.attrs
    for mark in {"_FillValue", "missing_value"} & attributes.keys():  # netCDF's, as is its packing
        values = np.where(np.isin(values, attributes[mark]), np.nan, values)
    if "scale_factor" in attributes or "add_offset" in attributes:
        values = values * attributes.get("scale_factor", 1.0) + attributes.get("add_offset", 0.0)
    axes = (d.label or (d[0].name.rpartition("/")[2] if len(d) else "") for d in dataset.dims)
    unit = word(attributes.get("units", attributes.get("unit", "")))
    return Labelled(values, tuple(axes), unit, names=tuple(map(_names, dataset.dims)))


def _names(dimension: Any) -> list[str]:
    """An axis's coordinates. netCDF fills an axis that has none with zeros."""
    names = [word(name).removesuffix(".0") for name in dimension[0][()]] if len(dimension) else []
    return names if len(set(names)) == len(names) > 1 else []


def _refuse_broken(link: Any) -> Labelled:
    target = f"{getattr(link, 'filename', '')}:{link.path}".lstrip(":")
    raise InputError(
        f"its link to {target} leads nowhere. Put that beside it, or correct the link."
    )


def _refuse_fields(name: str, fields: tuple[str, ...]) -> Labelled:
    raise InputError(
        f"its dataset {name} has the fields {', '.join(fields)}. Save plain numbers, or complex "
        "ones whose fields are named real and imag, or r and i."
    )
