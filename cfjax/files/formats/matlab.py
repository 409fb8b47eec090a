"""Reading MATLAB's .mat files, in the version 5 format and in version 7.3, which is HDF5.

An array inside a struct or a cell array is a variable of its own, named as in MATLAB: `s.beta`,
`c{2}`. Text, objects and functions are skipped.
"""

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
from cfjax.files.formats.contents import LabelledArray, Variable, Variables, from_matlab

_NUMERIC_CLASSES = {"double", "single", "sparse", "logical"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
_MAX_DEPTH = 16  # of nesting; a cell array can hold a reference to itself

NamedVariables = Iterator[tuple[str, Variable]]  # each variable with its name


def version_5_variables(path: Path) -> Variables:
    """Return the numeric variables of a version 5 file, which MATLAB's `save` writes by default."""
    import scipy.io

    def load(name: str) -> NDArray:
        array = scipy.io.loadmat(path, variable_names=[name])[name]
        return array.toarray() if hasattr(array, "toarray") else array

    def list_variables() -> Iterator[tuple]:
        """Yield the name, shape and MATLAB class of each top-level variable."""
        try:
            yield from scipy.io.whosmat(path)
        except TypeError:
            # whosmat fails on an object, such as a string, so list the variables one at a time.
            with path.open("rb") as file:
                for _, single_variable in scipy.io.matlab.varmats_from_mat(file):
                    with contextlib.suppress(TypeError):
                        yield from scipy.io.whosmat(single_variable)

    by_name: Variables = {}
    try:
        for name, shape, kind in list_variables():
            # A variable whose name starts with "__" holds the internal data of objects.
            if kind in _NUMERIC_CLASSES and not name.startswith("__"):
                by_name[name] = from_matlab(shape, functools.partial(load, name), kind == "logical")
            elif kind in ("struct", "cell"):
                by_name.update(_walk_loaded(name, load(name)))
    except (scipy.io.matlab.MatReadError, IndexError) as error:
        raise ValueError(error) from None
    return by_name


def cell_element_variables(
    name: str, number: int, shape: tuple[int, ...], members: Callable[[str], NamedVariables]
) -> NamedVariables:
    """Yield the variables in one element of a cell array, each under two names.

    One name uses the linear index, as in `c{3}`. The other is an alias that uses subscripts, as in
    `c{1,2}`.

    Args:
        name: the name of the cell array.
        number: the element's linear index, counted from 1 in column-major order.
        shape: the shape of the cell array.
        members: a function that takes the element's name and yields the variables in it.
    """
    element_name = f"{name}{{{number}}}"
    subscripts = ",".join(str(i + 1) for i in np.unravel_index(number - 1, shape, order="F"))
    for member_name, variable in members(element_name):
        yield member_name, variable
        if "," in subscripts:
            yield (
                f"{name}{{{subscripts}}}{member_name.removeprefix(element_name)}",
                variable._replace(by_name_only=True),
            )


def _walk_loaded(name: str, value: Any) -> NamedVariables:
    """Yield the numeric arrays in a value that SciPy has loaded, entering structs and cells."""
    if hasattr(value, "toarray"):  # a sparse matrix
        yield name, from_matlab(value.shape, value.toarray, False)
    elif type(value) is not np.ndarray:  # an object or a function
        return
    elif value.dtype.kind in "biufc":
        yield name, from_matlab(value.shape, lambda: value, False)
    elif value.dtype.names:  # a struct, or an array of structs
        for number, element in enumerate(value.ravel("F"), 1):
            for field in value.dtype.names:
                element_name = f"{name}({number})" if value.size > 1 else name
                yield from _walk_loaded(f"{element_name}.{field}", element[field])
    elif value.dtype.kind == "O":  # a cell array
        for number, element in enumerate(value.ravel("F"), 1):
            yield from cell_element_variables(
                name, number, value.shape, functools.partial(_walk_loaded, value=element)
            )


def hdf5_variables(file: h5py.File) -> Variables:
    """Return the numeric variables of a file that `save -v7.3` wrote.

    The generic HDF5 reader will not do, because this format stores axes in reverse order and text
    as numbers.
    """
    names = [name for name in file if not name.startswith("#")]
    return dict(itertools.chain(*(_walk_hdf5(name, file[name], 0) for name in names)))


def _walk_hdf5(name: str, item: Any, depth: int) -> NamedVariables:
    """Yield the numeric arrays in an HDF5 group or dataset, entering structs and cells."""
    kind = hdf5.to_str(item.attrs.get("MATLAB_class", "double"))
    if {"MATLAB_empty", "MATLAB_object_decode"} & item.attrs.keys() or depth > _MAX_DEPTH:
        return
    if "MATLAB_sparse" in item.attrs:
        shape = int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1
        yield name, from_matlab(shape, lambda: _read_sparse(item, shape), kind == "logical")
    elif isinstance(item, h5py.Group):
        for field, member in item.items():
            yield from _walk_hdf5(f"{name}.{field}", member, depth + 1)
    elif h5py.check_ref_dtype(item.dtype):
        # References are the elements of a cell array, or of one field of an array of structs.
        struct, _, field = name.rpartition(".")
        for number, reference in enumerate(item[()].ravel(), 1):
            members = functools.partial(_walk_hdf5, item=item.file[reference], depth=depth + 1)
            if kind == "cell":
                yield from cell_element_variables(name, number, item.shape[::-1], members)
            else:
                yield from members(f"{struct}({number}).{field}")
    elif kind in _NUMERIC_CLASSES and hdf5.is_numeric(item):

        def read_slices(index: tuple[slice, ...] = ()) -> LabelledArray:
            return LabelledArray(hdf5.read_numbers(item, index[::-1]).T, matlab=True)

        yield (
            name,
            Variable(item.shape[::-1], read_slices, kind == "logical", read_slices=read_slices),
        )


def _read_sparse(group: h5py.Group, shape: tuple[int, int]) -> NDArray:
    """Return a sparse matrix in dense form. One that is all zeros is stored without data."""
    if "data" not in group:
        return np.zeros(shape)
    return hdf5.csc_to_dense(
        hdf5.read_numbers(group["data"]), group["ir"][()], group["jc"][()], shape
    )
