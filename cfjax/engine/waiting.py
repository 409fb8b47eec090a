"""Waiting for compiled code without going deaf to signals."""

import contextlib
import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

T = TypeVar("T")


def awake(work: Callable[[int], T], count: int, threads: int) -> list[T]:
    """Return `work(0)` to `work(count - 1)` from `threads` threads, and let signal handlers run.

    Python runs them in the main thread, and not while that is inside XLA. Slurm's warning before a
    time limit would come too late.
    """
    left, found = deque(range(count)), {}

    def take_turns() -> None:
        try:
            while (number := _next_of(left)) is not None:
                found[number] = work(number)
        finally:
            left.clear()  # after a fault, the others start nothing new

    try:
        futures = [started(take_turns) for _ in range(min(threads, count))]
        for future in futures:  # all of them, so that none holds memory when a fault is handled
            _wait(future)
    finally:
        left.clear()
    for future in futures:
        future.result()
    return [found[number] for number in range(count)]


def _next_of(left: deque[int]) -> int | None:
    try:
        return left.popleft()
    except IndexError:
        return None


def started(work: Callable[..., T], *arguments: Any) -> Future[T]:
    """Start `work(*arguments)` in a thread.

    Python waits for it before it exits: a daemon thread that is inside XLA then aborts the process.
    """
    future: Future[T] = Future()

    def run() -> None:
        try:
            future.set_result(work(*arguments))
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=False).start()
    return future


def result(future: Future[T]) -> T:
    """Wait for the result in short naps."""
    _wait(future)
    return future.result()


def _wait(future: Future) -> None:
    while not future.done():
        with contextlib.suppress(TimeoutError):
            future.exception(timeout=0.1)
