"""Waiting for compiled code without going deaf to signals."""

import contextlib
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")


def awake(work: Callable[[int], T], count: int, threads: int) -> list[T]:
    """Return `work(0)` to `work(count - 1)` from `threads` threads, and let signal handlers run.

    Python runs them in the main thread, and not while that is inside XLA. Slurm's warning before a
    time limit would come too late.
    """
    failed = threading.Event()

    def unless_failed(number: int) -> T | None:
        try:
            return None if failed.is_set() else work(number)
        except BaseException:
            failed.set()
            raise

    with pool(threads) as workers:
        futures: list[Future] = [workers.submit(unless_failed, n) for n in range(count)]
        for future in futures:  # all of them, so that none holds memory when a fault is handled
            _wait(future)
    return [future.result() for future in futures]


@contextlib.contextmanager
def pool(threads: int) -> Iterator[ThreadPoolExecutor]:
    """Yield threads that can be left at once: work that has not begun is dropped.

    Python waits for the rest before it exits. A daemon thread inside XLA would abort the process.
    """
    workers = ThreadPoolExecutor(threads)
    try:
        yield workers
    finally:
        workers.shutdown(wait=False, cancel_futures=True)


def result(future: Future[T]) -> T:
    """Wait for the result in short naps."""
    _wait(future)
    return future.result()


def _wait(future: Future) -> None:
    while not future.done():
        with contextlib.suppress(TimeoutError):
            future.exception(timeout=0.1)
