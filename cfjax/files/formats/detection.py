"""Listing a file's variables. Its first bytes, not its name, tell the format."""

import contextlib
import re
import zipfile
from pathlib import Path

import h5py

from cfjax.errors import InputError
from cfjax.files.formats import hdf5, matlab, numpy_files, octave, spreadsheet, text
from cfjax.files.formats.contents import Variable, Variables

MAX_TEXT_BYTES = 2**26

_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat")
_CONTROL = re.compile(r"[\0-\x08\x0e-\x19]|^%PDF")
_CLASSIC_NETCDF = (b"CDF\x01", b"CDF\x02", b"CDF\x05")
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


def variables(path: Path, stack: contextlib.ExitStack) -> Variables:
    """Return the numeric variables by name. They can be loaded while `stack` is open."""
    file = stack.enter_context(path.open("rb"))
    start = file.read(512)
    suffix = path.suffix.lower()
    file.seek(0)
    if start.startswith(numpy_files.MAGIC):
        return numpy_files.of_npy(file)
    if start.startswith(b"PK"):
        archive = stack.enter_context(zipfile.ZipFile(file))
        if any(name.endswith(".npy") for name in archive.namelist()):
            return numpy_files.of_npz(archive)
        _limit(sum(member.file_size for member in archive.infolist()) // 8)  # XML is wordy
    if start.startswith((b"PK", _OLD_EXCEL)):
        return spreadsheet.variables(path)
    if h5py.is_hdf5(path):
        opened = stack.enter_context(hdf5.opened(path))
        if start.startswith(b"MATLAB"):
            return matlab.of_hdf5(opened)
        return octave.of_hdf5(opened) or hdf5.variables(opened)
    if start.startswith(_CLASSIC_NETCDF):
        raise InputError(
            "it is in the classic netCDF-3 format. Save it as netCDF-4, as with xarray's "
            'to_netcdf(path, engine="h5netcdf").'
        )
    if start.startswith((b"Octave-1-", b"\x1f\x8b")):
        raise InputError("it is gzipped, or in Octave's binary format. Unpack it, or save -v7.")
    if start.startswith(b"MATLAB") or (suffix == ".mat" and b"\0" in start):
        return matlab.of_version_5(path)
    if suffix not in _TEXT_SUFFIXES and _CONTROL.search(
        text.decode(start[: len(start) // 4 * 4], "replace")
    ):
        raise InputError("this is not a .npy, .npz, .mat, HDF5, xlsx or CSV file. Save it as one.")
    _limit(path.stat().st_size)
    data = file.read()
    if octave.is_text(start):
        return octave.of_text(text.decode(data))
    return {"": Variable((), lambda: text.split(data))}


def _limit(size: int) -> None:
    if size > MAX_TEXT_BYTES:
        raise InputError(f"tables are limited to {MAX_TEXT_BYTES // 2**20} MiB. Save it as .npy.")
