"""One process at a time in a folder, even across the hosts of a cluster."""

import contextlib
import errno
from collections.abc import Iterator
from pathlib import Path

import filelock

from cfjax.errors import InputError
from cfjax.files.storage import writing

_NO_FLOCK = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)
# A lease that its holder has not renewed for this long belongs to a dead process.
_LEASE_SECONDS = 20.0


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold `folder` for this process. However the process ends, the next one can take it."""
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        try:
            lock = _acquire(folder)
        except filelock.Timeout:
            raise InputError(
                f"Another live process is writing to {folder}. Wait for it, or choose another out."
            ) from None
    try:
        yield
    finally:
        lock.release()


def _acquire(folder: Path) -> filelock.BaseFileLock:
    """Take the operating system's lock, or a lease on a file system that has no locks."""
    try:
        # filelock's own fallback leaves a file that only this host could clear after a crash.
        lock: filelock.BaseFileLock = filelock.FileLock(folder / ".lock", fallback_to_soft=False)
        lock.acquire(timeout=0)
    except OSError as error:
        if error.errno not in _NO_FLOCK:
            raise
        lock = filelock.SoftFileLease(folder / ".lock-lease", lease_duration=_LEASE_SECONDS)
        lock.acquire(timeout=1.5 * _LEASE_SECONDS)
    return lock
