"""A pool of worker processes that draw figures while the simulation and the report continue.

The main process starts this module as a subprocess, which imports matplotlib once and then forks
into the workers. For each worker, a thread of the main process sends queued figures through a pipe.

A `concurrent.futures` pool does not serve here. Each of its workers imports matplotlib again, which
slows a report, and it prints a warning about leaked semaphores when a run is stopped with Ctrl-C.
"""

import contextlib
import gc
import os
import queue
import subprocess
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from multiprocessing.connection import Connection, Pipe

from cfjax.errors import InputError

Task = Callable[[], None]  # draws and saves one figure; it must be picklable
Request = tuple[Task, bool]  # a task, and whether its labels may contain math


class FigurePool:
    """A queue of figures to draw.

    Worker processes draw them once `start` has been called. Without workers, `finish` draws them in
    this process.
    """

    def __init__(self) -> None:
        self._helper: subprocess.Popen | None = None  # the first worker, which forks the others
        self._orders: queue.Queue[Request] = queue.Queue()
        self._failed: list[Request] = []
        self._warnings: list[str] = []

    def start(self, workers: int) -> None:
        """Start the workers, if the platform can fork. They exit when this process does."""
        if self._helper or not hasattr(os, "fork"):
            return
        with contextlib.suppress(OSError):
            parent_ends, worker_ends = zip(*(Pipe() for _ in range(workers)), strict=True)
            descriptors = [end.fileno() for end in worker_ends]
            self._helper = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, *map(str, descriptors)],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                pass_fds=descriptors,
                env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},  # threads do not survive a fork
                start_new_session=True,
            )
            for parent_end, worker_end in zip(parent_ends, worker_ends, strict=True):
                worker_end.close()
                threading.Thread(target=self._feed_worker, args=[parent_end], daemon=True).start()

    def add(self, tasks: list[Task], math_labels: bool) -> None:
        """Queue figures, and return without waiting for them."""
        for task in tasks:
            self._orders.put((task, math_labels))

    def finish(self) -> None:
        """Wait until every queued figure is drawn, and issue the workers' warnings.

        A figure at which a worker failed is drawn again in this process, so that its error is
        raised here. A figure that cannot be written does not stop the others: the first such
        `InputError` is raised after all have been tried.
        """
        remaining = [] if self._helper else list(self._drain_queue())
        self._orders.join()
        remaining = remaining + self._failed
        messages = self._warnings
        self._failed = []
        self._warnings = []
        for message in messages:
            warnings.warn(message, stacklevel=2)
        for error in [_draw(request) for request in remaining]:
            if error:
                raise error

    def _drain_queue(self) -> Iterator[Request]:
        while not self._orders.empty():
            yield self._orders.get()
            self._orders.task_done()

    def _feed_worker(self, worker: Connection) -> None:
        """Send queued figures to one worker, one at a time, and record its warnings or failure."""
        while True:
            request = self._orders.get()
            messages = None
            # Even if the worker has died, the figure must be marked as done, or `finish` hangs.
            with contextlib.suppress(Exception):
                worker.send(request)
                messages = worker.recv()
            if messages is None:
                self._failed.append(request)
            self._warnings.extend(messages or [])
            self._orders.task_done()


FIGURE_POOL = FigurePool()  # the pool that all the reports of this process share


def _draw(request: Request) -> InputError | None:
    """Draw a figure. Return the error if it cannot be written, and None otherwise."""
    from cfjax.report import style

    task, math_labels = request
    try:
        with style.context(math_labels):
            task()
    except InputError as error:
        return error
    return None


def _run_workers(pipes: list[Connection]) -> None:
    """Fork into one worker per pipe, and draw the figures that arrive until the pipe closes.

    Loading matplotlib takes longer than drawing a figure, so it is done once, before forking. A
    worker replies to each figure with its list of warnings, or with None if it cannot be written.
    """
    gc.set_threshold(200_000, 50, 100)  # the same thresholds as the command-line process uses
    from cfjax.report import style

    style.warm_up()
    gc.freeze()  # garbage collection would copy the memory pages that the workers share
    worker_pipe = next((pipe for pipe in pipes[1:] if os.fork() == 0), pipes[0])
    for pipe in pipes:
        if pipe is not worker_pipe:
            pipe.close()  # otherwise the main process would not notice if that pipe's worker died
    with contextlib.suppress(EOFError):
        while True:
            request = worker_pipe.recv()
            with warnings.catch_warnings(record=True) as caught:
                error = _draw(request)
            worker_pipe.send(None if error else [str(warning.message) for warning in caught])


if __name__ == "__main__":
    _run_workers([Connection(int(descriptor)) for descriptor in sys.argv[1:]])
