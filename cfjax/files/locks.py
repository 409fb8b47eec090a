"""A lock that admits one process at a time to an output folder, even across a cluster's hosts."""

import contextlib
import errno
from collections.abc import Iterator
from pathlib import Path

import filelock

from cfjax.errors import InputError
from cfjax.files.storage import report_write_errors

_LOCKS_UNSUPPORTED = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)
# A lease that its holder has not renewed for this long belongs to a dead process.
_LEASE_SECONDS = 20.0


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Create `folder` if necessary, and lock it for the duration of the `with` block.

    The lock does not outlive its process, so even after a crash the next process can take it.

    Raises:
        InputError: if another process holds the lock, or the folder cannot be written.
    """
    with report_write_errors(folder):
        folder.mkdir(parents=True, exist_ok=True)
        try:
            lock = _acquire(folder)
        except filelock.Timeout:
            raise InputError(
                f"Another live process is writing to {folder}. Wait for it to finish, or set out "
                "to another folder."
            ) from None
    try:
        yield
    finally:
        lock.release()


def _acquire(folder: Path) -> filelock.BaseFileLock:
    """Take the operating system's lock or, on a file system without locks, a lease.

    A lease is a lock file that its holder keeps renewing, and that expires otherwise.
    """
    try:
        # filelock's own fallback leaves a file that only this host could clear after a crash.
        lock: filelock.BaseFileLock = filelock.FileLock(folder / ".lock", fallback_to_soft=False)
        lock.acquire(timeout=0)
    except OSError as error:
        if error.errno not in _LOCKS_UNSUPPORTED:
            raise
        lock = filelock.SoftFileLease(folder / ".lock-lease", lease_duration=_LEASE_SECONDS)
        lock.acquire(timeout=1.5 * _LEASE_SECONDS)
    return lock
