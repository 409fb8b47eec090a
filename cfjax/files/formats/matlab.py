"""MATLAB's files. Arrays in structs and cells are named as in MATLAB: `s.beta`, `c{2}`."""

import contextlib
import functools
import itertools
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from cfjax.files.formats import hdf5
from cfjax.files.formats.contents import Labelled, Variable, Variables, from_matlab

_NUMBERS = {"double", "single", "sparse", "logical"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
_DEEPEST = 16  # a reference can lead back to its own cell

Found = Iterator[tuple[str, Variable]]


def of_version_5(path: Path) -> Variables:
    """Read what `save` writes by default."""
    import scipy.io

    def load(name: str) -> NDArray:
        array = scipy.io.loadmat(path, variable_names=[name])[name]
        return array.toarray() if hasattr(array, "toarray") else array

    def listing() -> Iterator[tuple]:
        try:
            yield from scipy.io.whosmat(path)
        except TypeError:  # it fails on an object, such as a string, so ask of each variable alone
            with path.open("rb") as file:
                for _, alone in scipy.io.matlab.varmats_from_mat(file):
                    with contextlib.suppress(TypeError):
                        yield from scipy.io.whosmat(alone)

    found: Variables = {}
    try:
        for name, shape, kind in listing():
            if kind in _NUMBERS and not name.startswith("__"):  # that holds objects' insides
                found[name] = from_matlab(shape, functools.partial(load, name), kind == "logical")
            elif kind in ("struct", "cell"):
                found.update(_inside(name, load(name)))
    except (scipy.io.matlab.MatReadError, IndexError) as error:
        raise ValueError(error) from None
    return found


def in_cell(
    name: str, number: int, shape: tuple[int, ...], members: Callable[[str], Found]
) -> Found:
    """Yield what a cell's element holds, as `c{3}` and also as `c{1,2}`."""
    own = f"{name}{{{number}}}"
    subscripts = ",".join(str(i + 1) for i in np.unravel_index(number - 1, shape, order="F"))
    for inner, variable in members(own):
        yield inner, variable
        if "," in subscripts:
            yield f"{name}{{{subscripts}}}{inner.removeprefix(own)}", variable._replace(alias=True)


def _inside(name: str, value: Any) -> Found:
    if hasattr(value, "toarray"):
        yield name, from_matlab(value.shape, value.toarray, False)
    elif type(value) is not np.ndarray:  # an object or a function
        return
    elif value.dtype.kind in "biufc":
        yield name, from_matlab(value.shape, lambda: value, False)
    elif value.dtype.names:
        for number, one in enumerate(value.ravel("F"), 1):
            for field in value.dtype.names:
                yield from _inside(f"{name}{f'({number})' * (value.size > 1)}.{field}", one[field])
    elif value.dtype.kind == "O":
        for number, one in enumerate(value.ravel("F"), 1):
            yield from in_cell(name, number, value.shape, functools.partial(_inside, value=one))


def of_hdf5(file: h5py.File) -> Variables:
    """Read what `save -v7.3` writes. It stores axes in reverse, and text as numbers."""
    names = [name for name in file if not name.startswith("#")]
    return dict(itertools.chain(*(_stored(name, file[name], 0) for name in names)))


def _stored(name: str, item: Any, depth: int) -> Found:
    kind = hdf5.word(item.attrs.get("MATLAB_class", "double"))
    if {"MATLAB_empty", "MATLAB_object_decode"} & item.attrs.keys() or depth > _DEEPEST:
        return
    if "MATLAB_sparse" in item.attrs:
        shape = int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1
        yield name, from_matlab(shape, lambda: _sparse(item, shape), kind == "logical")
    elif isinstance(item, h5py.Group):
        for field, member in item.items():
            yield from _stored(f"{name}.{field}", member, depth + 1)
    elif h5py.check_ref_dtype(item.dtype):
        struct, _, field = name.rpartition(".")  # an array of structs has references in each field
        for number, reference in enumerate(item[()].ravel(), 1):
            members = functools.partial(_stored, item=item.file[reference], depth=depth + 1)
            if kind == "cell":
                yield from in_cell(name, number, item.shape[::-1], members)
            else:
                yield from members(f"{struct}({number}).{field}")
    elif kind in _NUMBERS and hdf5.is_numeric(item):

        def part(index: tuple[slice, ...] = ()) -> Labelled:
            return Labelled(hdf5.numbers(item, index[::-1]).T, matlab=True)

        yield name, Variable(item.shape[::-1], part, kind == "logical", part=part)


def _sparse(group: h5py.Group, shape: tuple[int, int]) -> NDArray:
    if "data" not in group:
        return np.zeros(shape)
    return hdf5.dense(hdf5.numbers(group["data"]), group["ir"][()], group["jc"][()], shape)
