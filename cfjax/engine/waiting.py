"""Waiting for compiled code without going deaf to signals."""

import contextlib
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

T = TypeVar("T")


def awake(work: Callable[[], T]) -> T:
    """Return `work()`, and meanwhile let signal handlers run.

    Python runs them in the main thread, and not while that is inside XLA. Slurm's warning before a
    time limit would come too late.
    """
    return result(started(work))


def started(work: Callable[..., T], *arguments: Any) -> Future[T]:
    """Start `work(*arguments)` in a thread that does not hold up the process's exit."""
    future: Future[T] = Future()

    def run() -> None:
        try:
            future.set_result(work(*arguments))
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future


def result(future: Future[T]) -> T:
    """Wait for the result in short naps."""
    while not future.done():
        with contextlib.suppress(TimeoutError):
            future.exception(timeout=0.1)
    return future.result()
