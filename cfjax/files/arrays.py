"""One numeric array from a user's .npy, .npz, .mat, HDF5 or CSV file. Nothing is unpickled."""

import contextlib
import functools
import math
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import IO, NamedTuple

import h5py
import numpy as np
from numpy.typing import NDArray

from cfjax.errors import InputError
from cfjax.files.tables import read_table
from cfjax.settings import ArrayFile

MAX_NUMBERS = 2**28  # 2 GiB in float64
MAX_TEXT_BYTES = 2**26

_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat")
_MATLAB_NUMBERS = {"double", "single", "sparse"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


class Variable(NamedTuple):
    """An array that has been found but not loaded."""

    shape: tuple[int, ...]
    load: Callable[[], NDArray]


def read_array(source: ArrayFile, key: str) -> NDArray:
    """Return the array as float64 or complex128. `key` is the config section, for messages."""
    path = Path(str(source.path)).expanduser()
    where = f"{key}.path={path}"
    if not path.is_file():
        raise InputError(f"{where}: there is no such file. Check the path.")
    try:
        with contextlib.ExitStack() as stack:
            variable = _choose(_variables(path, source, key, stack), source.variable, key)
            if math.prod(variable.shape) > MAX_NUMBERS:
                raise InputError(
                    f"its array {list(variable.shape)} is over the limit of {MAX_NUMBERS:,} "
                    "numbers. Split it by network into several files."
                )
            array = variable.load()
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    except (
        OSError,
        ValueError,
        TypeError,
        EOFError,
        KeyError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        raise InputError(f"{where} cannot be read ({error}). Save or copy it again.") from None
    return np.array(array, complex if array.dtype.kind == "c" else float)


def _variables(
    path: Path, source: ArrayFile, key: str, stack: contextlib.ExitStack
) -> dict[str, Variable]:
    """List the numeric arrays. The file's first bytes, not its name, tell the format."""
    file = stack.enter_context(path.open("rb"))
    start = file.read(32)
    kinds = "iufc" + "b" * (key == "clusters")  # elsewhere a mask is not the array that is meant
    file.seek(0)
    if start.startswith(np.lib.format.MAGIC_PREFIX):
        shape = _npy_shape(file, kinds)
        if shape is None:
            raise InputError("it holds objects or text, which are never unpickled. Save numbers.")
        return {"": Variable(shape, lambda: np.load(path, allow_pickle=False))}
    if start.startswith(b"PK") and path.suffix.lower() not in (".xlsx", ".ods"):
        archive = stack.enter_context(np.load(file, allow_pickle=False))
        members = [name for name in archive.zip.namelist() if name.endswith(".npy")]
        shapes = {name[:-4]: _npy_shape(archive.zip.open(name), kinds) for name in members}
        return {
            name: Variable(shape, functools.partial(archive.get, name))
            for name, shape in shapes.items()
            if shape is not None
        }
    if h5py.is_hdf5(path):
        opened = stack.enter_context(h5py.File(path, locking=False))
        return _hdf5_variables(opened, kinds, matlab=start.startswith(b"MATLAB"))
    if start.startswith(b"MATLAB") or path.suffix.lower() == ".mat":
        return _matlab_variables(path, kinds)
    if path.suffix.lower() not in _TEXT_SUFFIXES:
        raise InputError("this is not a .npy, .npz, .mat, HDF5 or CSV file. Save it as one.")
    if path.stat().st_size > MAX_TEXT_BYTES:
        raise InputError(f"text is limited to {MAX_TEXT_BYTES // 2**20} MiB. Save it as .npy.")
    table = read_table(file.read(), key, source.decimal)
    return {"": Variable(table.shape, lambda: table)}


def _npy_shape(file: IO[bytes], kinds: str) -> tuple[int, ...] | None:
    """Return the shape from the header, or None if the array is not numeric."""
    npy = np.lib.format
    reader = (
        npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    )
    shape, _, dtype = reader(file)
    return shape if dtype.kind in kinds else None


def _hdf5_variables(file: h5py.File, kinds: str, matlab: bool) -> dict[str, Variable]:
    found: dict[str, Variable] = {}

    def load(dataset: h5py.Dataset) -> NDArray:
        array = dataset[()]
        array = array["real"] + 1j * array["imag"] if array.dtype.names else array
        return array.T if matlab else array  # MATLAB stores its axes in reverse

    def load_sparse(group: h5py.Group, shape: tuple[int, int]) -> NDArray:
        import scipy.sparse

        if "data" not in group:
            return np.zeros(shape)
        parts = load(group["data"]), group["ir"][()], group["jc"][()]
        matrix = scipy.sparse.csc_array(parts, shape=shape)
        matrix.check_format()
        return matrix.toarray()

    def visit(name: str, item: h5py.Dataset | h5py.Group) -> None:
        if matlab and not _holds_matlab_numbers(name, item, kinds):
            return
        if "MATLAB_sparse" in item.attrs:
            shape = int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1
            found[name] = Variable(shape, lambda: load_sparse(item, shape))
        elif getattr(item, "shape", None) and (
            item.dtype.kind in kinds or item.dtype.names == ("real", "imag")
        ):
            found[name] = Variable(item.shape[:: -1 if matlab else 1], lambda: load(item))

    file.visititems(visit)
    return found


def _matlab_classes(kinds: str) -> set[str]:
    return _MATLAB_NUMBERS | ({"logical"} if "b" in kinds else set())


def _holds_matlab_numbers(name: str, item: h5py.Dataset | h5py.Group, kinds: str) -> bool:
    """MATLAB stores text, empty arrays and its own bookkeeping as numbers too."""
    kind = item.attrs.get("MATLAB_class", "double")
    internal = name.startswith("#") or "MATLAB_sparse" in item.parent.attrs
    numeric = (kind.decode() if isinstance(kind, bytes) else kind) in _matlab_classes(kinds)
    return numeric and not internal and "MATLAB_empty" not in item.attrs


def _matlab_variables(path: Path, kinds: str) -> dict[str, Variable]:
    import scipy.io

    def load(name: str) -> NDArray:
        array = scipy.io.loadmat(path, variable_names=[name])[name]
        return array.toarray() if hasattr(array, "toarray") else array

    try:
        listed = scipy.io.whosmat(path)
    except (scipy.io.matlab.MatReadError, IndexError) as error:
        raise ValueError(error) from None
    return {
        name: Variable(shape, functools.partial(load, name))
        for name, shape, kind in listed
        if kind in _matlab_classes(kinds)
    }


def _choose(variables: dict[str, Variable], name: str | None, key: str) -> Variable:
    if not variables:
        raise InputError(
            "it holds no numeric array. Save a plain matrix, not a struct, cell or object."
        )
    if "" in variables:
        return variables[""]
    listing = ", ".join(f"{found} {list(variable.shape)}" for found, variable in variables.items())
    if name is not None:
        if name.strip("/") not in variables:
            raise InputError(f"it has no {key}.variable={name}. It holds: {listing}.")
        return variables[name.strip("/")]
    # Single numbers such as M and K are often saved beside the array.
    arrays = [v for v in variables.values() if math.prod(v.shape) > 1] or [*variables.values()]
    if len(arrays) > 1:
        raise InputError(f"it holds several arrays: {listing}. Name one with {key}.variable=.")
    return arrays[0]
