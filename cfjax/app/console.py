"""Messages and progress. Results go to standard output, everything else to standard error."""

import contextlib
import signal
import sys
import threading
from collections.abc import Iterator

from tqdm import tqdm


def note(message: str) -> None:
    """Print a line without breaking a progress bar."""
    tqdm.write(message, file=sys.stderr)


def progress(total: int, unit: str, done: int = 0, title: str | None = None) -> tqdm:
    """Return a bar with the time left. In a log file it prints seldom."""
    interval = 0.1 if sys.stderr.isatty() else 10
    return tqdm(total=total, initial=done, unit=f" {unit}", desc=title, mininterval=interval)


class Terminated(KeyboardInterrupt):
    """SIGTERM arrived."""


@contextlib.contextmanager
def sigterm_interrupts() -> Iterator[None]:
    """Treat SIGTERM like Ctrl-C, unless a launcher has claimed it for requeueing."""

    def interrupt(*_: object) -> None:
        raise Terminated

    ours = threading.current_thread() is threading.main_thread()
    ours = ours and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
    if ours:
        signal.signal(signal.SIGTERM, interrupt)
    try:
        yield
    finally:
        if ours:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
