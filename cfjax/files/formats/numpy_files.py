"""Reading NumPy's .npy and .npz files. Nothing is unpickled, since that could run any code."""

import zipfile
from typing import IO

import numpy as np

from cfjax.errors import InputError
from cfjax.files.formats.contents import LabelledArray, Variable, Variables

MAGIC = np.lib.format.MAGIC_PREFIX


def npy_variables(file: IO[bytes]) -> Variables:
    """Return the single array of a .npy file, under the name "". It can be read in slices."""
    if (variable := _lazy_variable(file)) is None:
        raise InputError(
            "it holds objects or text, which are never unpickled. Save a numeric array."
        )

    def read_slices(index: tuple[slice, ...]) -> LabelledArray:
        return LabelledArray(np.array(np.load(file.name, mmap_mode="r")[index]))

    return {"": variable._replace(read_slices=read_slices)}


def npz_variables(archive: zipfile.ZipFile) -> Variables:
    """Return the numeric arrays of a .npz archive, by name."""
    members = [name for name in archive.namelist() if name.endswith(".npy")]
    by_name = {name.removesuffix(".npy"): _lazy_variable(archive.open(name)) for name in members}
    return {name: variable for name, variable in by_name.items() if variable}


def _lazy_variable(file: IO[bytes]) -> Variable | None:
    """Read only a .npy header, and return its variable, or None if the array is not numeric."""
    npy = np.lib.format
    is_version_1 = npy.read_magic(file) == (1, 0)
    read_header = npy.read_array_header_1_0 if is_version_1 else npy.read_array_header_2_0
    shape, _, dtype = read_header(file)

    def load() -> LabelledArray:
        file.seek(0)
        return LabelledArray(npy.read_array(file, allow_pickle=False))

    return Variable(shape, load, dtype.kind == "b") if dtype.kind in "biufc" else None
