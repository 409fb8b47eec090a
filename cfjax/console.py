"""Printing of results, warnings and progress bars, and the handling of Ctrl-C.

Results go to standard output, and everything else to standard error.
"""

import contextlib
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator

import psutil
from tqdm import tqdm


def show(result: object, blank_line: bool = True) -> None:
    """Print a result to standard output, after a blank line if `apart` is set.

    If the reader has closed the pipe, as `head` does, further output is discarded and the work
    continues.
    """
    try:
        print("\n" + str(result) if blank_line else str(result), flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def note(message: str) -> None:
    """Print a line to standard error without breaking a progress bar."""
    tqdm.write(message, file=sys.stderr)


def warn(message: str) -> None:
    """Print a warning to standard error."""
    note(f"warning: {message}")


def python_warner(source: str) -> Callable[[str], None]:
    """Return a replacement for `warn` that issues a Python UserWarning instead of printing.

    Args:
        source: the public function that the warning is attributed to, such as "cfjax.run".
    """
    # `warnings.warn` shows a warning only once per line of code, but each call needs its own.
    return lambda message: warnings.warn_explicit(message, UserWarning, source, 0, module="cfjax")


def progress(total: int, unit: str, done: int = 0, title: str | None = None) -> tqdm:
    """Return a progress bar that shows the time left. In a log file it prints at most every 10 s.

    Args:
        total: the number of items in all.
        unit: what the items are called, such as "networks".
        done: the number of items that are already finished.
        title: the text in front of the bar.
    """
    in_jupyter = type(sys.stderr).__module__.startswith("ipykernel")
    interval = 0.1 if sys.stderr.isatty() or in_jupyter else 10
    return tqdm(total=total, initial=done, unit=f" {unit}", desc=title, mininterval=interval)


@contextlib.contextmanager
def exit_on_interrupt(
    message: str, before_exit: Callable[[], None] = lambda: None
) -> Iterator[None]:
    """Return a context in which Ctrl-C or SIGTERM prints `message` and exits at once.

    `before_exit` is called just before the exit. Files are written atomically, so nothing else
    needs cleaning up. Raising an exception would be less safe: libraries can swallow or alter it,
    and a normal exit waits for the running batch.
    """

    def stop(signum: int, _: object) -> None:
        os.write(2, f"\n{message}\n".encode())
        before_exit()
        os._exit(128 + signum)

    # Replace only the default handlers: a launcher that requeues jobs has its own, which must stay.
    old_handlers = {signum: signal.getsignal(signum) for signum in (signal.SIGINT, signal.SIGTERM)}
    unhandled = [
        signum
        for signum in old_handlers
        if old_handlers[signum] in (signal.SIG_DFL, signal.default_int_handler)
    ]
    if threading.current_thread() is not threading.main_thread():
        unhandled = []
    for signum in unhandled:
        signal.signal(signum, stop)
    try:
        yield
    finally:
        for signum in unhandled:
            signal.signal(signum, old_handlers[signum])


def kill_workers() -> None:
    """Kill all descendants of this process. Call it just before exiting."""
    for worker in psutil.Process().children(recursive=True):
        with contextlib.suppress(psutil.Error):
            worker.kill()
