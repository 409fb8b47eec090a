""".npy and .npz. Nothing is unpickled."""

import zipfile
from typing import IO

import numpy as np

from cfjax.errors import InputError
from cfjax.files.formats.contents import Labelled, Variable, Variables

MAGIC = np.lib.format.MAGIC_PREFIX


def of_npy(file: IO[bytes]) -> Variables:
    """Return the one array, which has no name."""
    if (variable := _variable(file)) is None:
        raise InputError("it holds objects or text, which are never unpickled. Save numbers.")

    def part(index: tuple[slice, ...]) -> Labelled:
        return Labelled(np.array(np.load(file.name, mmap_mode="r")[index]))

    return {"": variable._replace(part=part)}


def of_npz(archive: zipfile.ZipFile) -> Variables:
    """Return the numeric arrays."""
    members = [name for name in archive.namelist() if name.endswith(".npy")]
    found = {name.removesuffix(".npy"): _variable(archive.open(name)) for name in members}
    return {name: variable for name, variable in found.items() if variable}


def _variable(file: IO[bytes]) -> Variable | None:
    npy = np.lib.format
    first_version = npy.read_magic(file) == (1, 0)
    header = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
    shape, _, dtype = header(file)

    def load() -> Labelled:
        file.seek(0)
        return Labelled(npy.read_array(file, allow_pickle=False))

    return Variable(shape, load, dtype.kind == "b") if dtype.kind in "biufc" else None
