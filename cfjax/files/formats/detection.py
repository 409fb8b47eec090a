"""Recognising an input file's format, and handing the file to the reader for that format.

The format is told from the file's first bytes rather than its name. The suffix only settles cases
that those bytes leave open.
"""

import contextlib
import re
import zipfile
from pathlib import Path

import h5py

from cfjax.errors import InputError
from cfjax.files.formats import hdf5, matlab, numpy_files, octave, spreadsheet, text
from cfjax.files.formats.contents import Variable, Variables

MAX_TEXT_BYTES = 2**26  # 64 MiB

_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat")
# Matches a control character that text does not have, such as a zero byte, or a leading "%PDF".
_BINARY_CONTENT = re.compile(r"[\0-\x08\x0e-\x19]|^%PDF")
_NETCDF3_MAGIC = (b"CDF\x01", b"CDF\x02", b"CDF\x05")
_XLS_MAGIC = b"\xd0\xcf\x11\xe0"


def variables(path: Path, stack: contextlib.ExitStack) -> Variables:
    """Return a file's numeric arrays and tables by name, without loading them where possible.

    Args:
        stack: receives the open files. The variables can be loaded until it is closed.

    Raises:
        InputError: if the format is not supported, or a table is too large.
    """
    file = stack.enter_context(path.open("rb"))
    head = file.read(512)
    suffix = path.suffix.lower()
    file.seek(0)
    if head.startswith(numpy_files.MAGIC):
        return numpy_files.npy_variables(file)
    if head.startswith(b"PK"):  # a zip archive: .npz, .xlsx or .ods
        archive = stack.enter_context(zipfile.ZipFile(file))
        if any(name.endswith(".npy") for name in archive.namelist()):
            return numpy_files.npz_variables(archive)
        # A spreadsheet's XML is verbose, so it may be 8 times as large as a text file.
        _check_table_size(sum(member.file_size for member in archive.infolist()) // 8)
    if head.startswith((b"PK", _XLS_MAGIC)):
        return spreadsheet.variables(path)
    if h5py.is_hdf5(path):
        hdf5_file = stack.enter_context(hdf5.open_read_only(path))
        if head.startswith(b"MATLAB"):
            return matlab.hdf5_variables(hdf5_file)
        return octave.hdf5_variables(hdf5_file) or hdf5.variables(hdf5_file)
    if head.startswith(_NETCDF3_MAGIC):
        raise InputError(
            "it is in the classic netCDF-3 format. Save it as netCDF-4, as with xarray's "
            'to_netcdf(path, engine="h5netcdf").'
        )
    if head.startswith((b"Octave-1-", b"\x1f\x8b")):
        raise InputError(
            "it is gzipped, or in Octave's binary format. Unpack it, or save it with Octave's "
            "save -v7."
        )
    if head.startswith(b"MATLAB") or (suffix == ".mat" and b"\0" in head):
        return matlab.version_5_variables(path)
    if suffix not in _TEXT_SUFFIXES and _BINARY_CONTENT.search(
        text.decode(head[: len(head) // 4 * 4], "replace")
    ):
        raise InputError("this is not a .npy, .npz, .mat, HDF5, xlsx or CSV file. Save it as one.")
    _check_table_size(path.stat().st_size)
    data = file.read()
    if octave.is_text(head):
        return octave.text_variables(text.decode(data))
    return {"": Variable((), lambda: text.split(data))}


def _check_table_size(size_bytes: int) -> None:
    if size_bytes > MAX_TEXT_BYTES:
        raise InputError(f"tables are limited to {MAX_TEXT_BYTES // 2**20} MiB. Save it as .npy.")
