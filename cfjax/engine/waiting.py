"""Waiting for compiled code without going deaf to signals."""

import contextlib
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

T = TypeVar("T")


def started(work: Callable[[], T]) -> Future[T]:
    """Run `work` in a thread that does not hold up the process's exit."""
    future: Future[T] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future


def awake(work: Callable[[], T]) -> T:
    """Return `work()`, and meanwhile let signal handlers run.

    Python runs them in the main thread, and not while that is inside XLA. Slurm's warning before a
    time limit would come too late.
    """
    future = started(work)
    while not future.done():
        with contextlib.suppress(TimeoutError):
            future.exception(timeout=0.1)
    return future.result()
