"""Helpers for everything that cfjax stores: atomic writes, content hashes and package versions."""

import contextlib
import hashlib
import os
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path
from typing import BinaryIO

from cfjax import __version__
from cfjax.errors import InputError


@contextlib.contextmanager
def report_write_errors(path: Path) -> Iterator[None]:
    """Turn an `OSError` in the `with` block into an `InputError` that names `path`."""
    try:
        yield
    except (OSError, SystemError) as raised:
        # When h5py closes a file after a failed write, it can wrap the OSError in SystemErrors.
        error: BaseException | None = raised
        while isinstance(error, SystemError):
            error = error.__cause__
        if not isinstance(error, OSError):
            raise
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. Finished work is kept: free some "
            "disk space or correct the key out, and run the same command again."
        ) from None


@contextlib.contextmanager
def atomic_write(path: Path) -> Iterator[BinaryIO]:
    """Open a file for writing, so that `path` is written either completely or not at all.

    The data go to a temporary file, which replaces `path` once it is flushed to disk. Missing
    parent folders are created.
    """
    temporary = path.with_name(f".{path.name}.partial")
    try:
        with report_write_errors(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            with temporary.open("w+b") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            os.replace(temporary, path)
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def cache_home() -> Path:
    """Return cfjax's cache folder, under `XDG_CACHE_HOME` or else `~/.cache`."""
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "cfjax"


def fingerprint(data: bytes | memoryview) -> str:
    """Return a short hash of `data`: the first 16 hexadecimal digits of its SHA-256."""
    return hashlib.sha256(data).hexdigest()[:16]


def versions() -> dict[str, str]:
    """Return the versions of cfjax, JAX, jaxlib and NumPy, under the names that files record."""
    dependencies = {
        f"{name}_version": metadata.version(name) for name in ("jax", "jaxlib", "numpy")
    }
    return {"cfjax_version": __version__} | dependencies
