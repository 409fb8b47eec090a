"""Waiting for compiled code without going deaf to signals."""

import contextlib
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

T = TypeVar("T")


def awake(work: Callable[[], T]) -> T:
    """Return `work()`, and meanwhile let signal handlers run.

    Python runs them in the main thread, and not while that is inside XLA. Slurm's warning before a
    time limit would come too late.
    """
    future: Future[T] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()  # it must not hold up the process's exit
    while not future.done():
        with contextlib.suppress(TimeoutError):
            future.exception(timeout=0.1)
    return future.result()
