"""Writing files whole or not at all."""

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
def writing(path: Path) -> Iterator[None]:
    """Turn the failure to write at `path` into a message."""
    try:
        yield
    except (OSError, SystemError) as raised:
        # Closing a file after a failed write, h5py can wrap the fault in SystemErrors.
        error: BaseException | None = raised
        while isinstance(error, SystemError):
            error = error.__cause__
        if not isinstance(error, OSError):
            raise
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. Finished work is kept: make room "
            "or correct out, and run the same command again."
        ) from None


@contextlib.contextmanager
def atomic(path: Path) -> Iterator[BinaryIO]:
    """Open a temporary file that takes the name `path` once it is safely on disk."""
    temporary = path.with_name(f".{path.name}.partial")
    try:
        with writing(path):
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
    """Return cfjax's folder in the user's cache."""
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "cfjax"


def fingerprint(data: bytes | memoryview) -> str:
    """Return a short digest of some content."""
    return hashlib.sha256(data).hexdigest()[:16]


def versions() -> dict[str, str]:
    """Return the package versions that files record."""
    others = {f"{name}_version": metadata.version(name) for name in ("jax", "jaxlib", "numpy")}
    return {"cfjax_version": __version__} | others
