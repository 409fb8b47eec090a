"""One process at a time in a folder, even across the hosts of a cluster."""

import contextlib
import errno
import threading
import time
import uuid
from collections.abc import Iterator
from pathlib import Path

import filelock

from cfjax.errors import InputError
from cfjax.files.storage import writing

_NO_FLOCK = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)
# A lease is rewritten this often. One that stays the same for longer is a dead process's.
_BEAT_S, _DEAD_S = 2.0, 20.0


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold `folder` for this process. However the process ends, the next can take it."""
    with contextlib.ExitStack() as stack:
        with writing(folder):
            folder.mkdir(parents=True, exist_ok=True)
            try:
                stack.enter_context(_system_lock(folder))
            except OSError as error:
                if error.errno not in _NO_FLOCK:
                    raise
                stack.enter_context(_lease(folder))
        yield


def _in_use(folder: Path) -> InputError:
    return InputError(
        f"Another live process is writing to {folder}. Wait for it, or choose another out."
    )


@contextlib.contextmanager
def _system_lock(folder: Path) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        try:
            if filelock.has_fcntl:
                # Without flock, filelock would leave a file that only this host can clear.
                import fcntl

                fcntl.flock(
                    stack.enter_context((folder / ".lock").open("a")), fcntl.LOCK_EX | fcntl.LOCK_NB
                )
            else:
                stack.enter_context(filelock.FileLock(folder / ".lock", timeout=0))
        except (BlockingIOError, filelock.Timeout):
            raise _in_use(folder) from None
        yield


@contextlib.contextmanager
def _lease(folder: Path) -> Iterator[None]:
    """For a file system without locks. It compares contents, since hosts' clocks differ."""
    path, name, done = folder / ".lease", uuid.uuid4().hex, threading.Event()
    if (before := _content(path)) is not None:
        deadline = time.monotonic() + _DEAD_S
        while (now := _content(path)) == before and time.monotonic() < deadline:
            time.sleep(_BEAT_S / 4)
        if now not in (before, None):
            raise _in_use(folder)
    # Of two that start together, the later writer wins.
    path.write_text(f"{name} 0")
    time.sleep(_BEAT_S / 2)
    if _content(path) != f"{name} 0":
        raise _in_use(folder)

    def beat() -> None:
        while not done.wait(_BEAT_S):
            with contextlib.suppress(OSError):
                path.write_text(f"{name} {time.monotonic()}")

    thread = threading.Thread(target=beat, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
        path.unlink(missing_ok=True)


def _content(path: Path) -> str | None:
    try:
        return path.read_text()
    except FileNotFoundError:
        return None
