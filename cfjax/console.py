"""Messages and progress. Results go to standard output, everything else to standard error."""

import contextlib
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator

import psutil
from tqdm import tqdm


def show(result: object, apart: bool = True) -> None:
    """Print a result, after a blank line if it stands `apart`.

    If its reader has left, as `head` does, work goes on.
    """
    try:
        print("\n" * apart + str(result), flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def note(message: str) -> None:
    """Print a line without breaking a progress bar."""
    tqdm.write(message, file=sys.stderr)


def warn(message: str) -> None:
    """Print a warning."""
    note(f"warning: {message}")


def python_warning(source: str) -> Callable[[str], None]:
    """Return `warn` for a public function: it issues a UserWarning in that one's name."""
    # Python shows a warning once for each place in the code, but these belong to each call.
    return lambda message: warnings.warn_explicit(message, UserWarning, source, 0, module="cfjax")


def progress(total: int, unit: str, done: int = 0, title: str | None = None) -> tqdm:
    """Return a bar with the time left. In a log file it prints seldom."""
    in_jupyter = type(sys.stderr).__module__.startswith("ipykernel")
    interval = 0.1 if sys.stderr.isatty() or in_jupyter else 10
    return tqdm(total=total, initial=done, unit=f" {unit}", desc=title, mininterval=interval)


@contextlib.contextmanager
def stopping_with(message: str, last_act: Callable[[], None] = lambda: None) -> Iterator[None]:
    """On Ctrl-C or SIGTERM, print `message` and exit at once.

    Files are written atomically, so nothing needs cleaning up. An exception would be less safe:
    libraries can swallow or mangle it, and a normal exit waits for the running batch.
    """

    def stop(number: int, _: object) -> None:
        os.write(2, f"\n{message}\n".encode())
        last_act()
        os._exit(128 + number)

    # A launcher that requeues jobs has handlers of its own, which must stay.
    before = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    free = [n for n in before if before[n] in (signal.SIG_DFL, signal.default_int_handler)]
    if threading.current_thread() is not threading.main_thread():
        free = []
    for number in free:
        signal.signal(number, stop)
    try:
        yield
    finally:
        for number in free:
            signal.signal(number, before[number])


def kill_workers() -> None:
    """Kill every process that this one has started, as the last act before it stops."""
    for worker in psutil.Process().children(recursive=True):
        with contextlib.suppress(psutil.Error):
            worker.kill()
