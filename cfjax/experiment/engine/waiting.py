"""Running compiled code on worker threads, so that the main thread can still handle signals.

Python runs signal handlers only in the main thread, and not while that thread is inside XLA. A
signal such as Slurm's warning before a time limit would then be handled too late. So XLA runs on
other threads, and the main thread waits for them in short intervals.
"""

import contextlib
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")


def map_interruptibly(work: Callable[[int], T], count: int, threads: int) -> list[T]:
    """Return `[work(0), ..., work(count - 1)]`, computed on `threads` worker threads.

    Signal handlers can run in the meantime. If a call fails, those that have not started are
    skipped, and its exception is raised once the others have ended.
    """
    failed = threading.Event()

    def run_unless_failed(index: int) -> T | None:
        try:
            return None if failed.is_set() else work(index)
        except BaseException:
            failed.set()
            raise

    with pool(threads) as workers:
        futures: list[Future] = [workers.submit(run_unless_failed, index) for index in range(count)]
        # Wait for all calls, so that none still holds memory when the caller handles an error.
        for future in futures:
            _poll_until_done(future)
    return [future.result() for future in futures]


@contextlib.contextmanager
def pool(threads: int) -> Iterator[ThreadPoolExecutor]:
    """Yield a thread pool that does not wait on exit, and cancels the work that has not started.

    Python still waits for the running work before the process ends. Daemon threads would avoid
    that, but one that is inside XLA at that moment would abort the process.
    """
    workers = ThreadPoolExecutor(threads)
    try:
        yield workers
    finally:
        workers.shutdown(wait=False, cancel_futures=True)


def result(future: Future[T]) -> T:
    """Return the future's result, and let signal handlers run while waiting for it."""
    _poll_until_done(future)
    return future.result()


def _poll_until_done(future: Future) -> None:
    while not future.done():
        with contextlib.suppress(TimeoutError):
            future.exception(timeout=0.1)
