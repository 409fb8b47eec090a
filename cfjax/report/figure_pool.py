"""Drawing figures in helper processes, beside the simulation and the rest of the report."""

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

Task = Callable[[], None]  # draws one figure; it can be pickled
Order = tuple[Task, bool]  # and whether its labels may hold math


class Studio:
    """A queue of figures. Helpers draw from it once `open` has started them; else `finish` does."""

    def __init__(self) -> None:
        self._helper: subprocess.Popen | None = None
        self._orders: queue.Queue[Order] = queue.Queue()
        self._failed: list[Order] = []
        self._warnings: list[str] = []

    def open(self, helpers: int) -> None:
        """Start the helpers, where processes can fork. They end when this process does."""
        if self._helper or not hasattr(os, "fork"):
            return
        with contextlib.suppress(OSError):
            ours, theirs = zip(*(Pipe() for _ in range(helpers)), strict=True)
            handles = [end.fileno() for end in theirs]
            self._helper = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, *map(str, handles)],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                pass_fds=handles,
                env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},  # threads do not survive a fork
                start_new_session=True,
            )
            for end, other in zip(ours, theirs, strict=True):
                other.close()
                threading.Thread(target=self._feed, args=[end], daemon=True).start()

    def add(self, tasks: list[Task], math_labels: bool) -> None:
        """Queue figures, and return at once."""
        for task in tasks:
            self._orders.put((task, math_labels))

    def finish(self) -> None:
        """Wait for the helpers. What they failed at is done here, to show the fault.

        A figure that cannot be written does not stop the others.
        """
        left = [] if self._helper else list(self._taken())
        self._orders.join()
        left = left + self._failed
        messages = self._warnings
        self._failed = []
        self._warnings = []
        for message in messages:
            warnings.warn(message, stacklevel=2)
        for refusal in [_draw(order) for order in left]:
            if refusal:
                raise refusal

    def _taken(self) -> Iterator[Order]:
        while not self._orders.empty():
            yield self._orders.get()
            self._orders.task_done()

    def _feed(self, helper: Connection) -> None:
        while True:
            order = self._orders.get()
            messages = None
            # Whatever ended the helper, `finish` must not hang.
            with contextlib.suppress(Exception):
                helper.send(order)
                messages = helper.recv()
            if messages is None:
                self._failed.append(order)
            self._warnings.extend(messages or [])
            self._orders.task_done()


STUDIO = Studio()


def _draw(order: Order) -> InputError | None:
    """Draw a figure, or return why it cannot be written."""
    from cfjax.report import style

    task, math_labels = order
    try:
        with style.in_use(math_labels):
            task()
    except InputError as error:
        return error
    return None


def _serve(ends: list[Connection]) -> None:
    """Load matplotlib, which takes longer than a figure, once. Then fork a helper for each end."""
    gc.set_threshold(200_000, 50, 100)  # as in the command
    from cfjax.report import style

    style.warm_up()
    gc.freeze()  # collecting would copy the pages that the helpers share
    own = next((end for end in ends[1:] if os.fork() == 0), ends[0])
    for end in ends:
        if end is not own:
            end.close()  # or the death of its helper would go unseen
    with contextlib.suppress(EOFError):
        while True:
            order = own.recv()
            with warnings.catch_warnings(record=True) as caught:
                refused = _draw(order)
            own.send(None if refused else [str(warning.message) for warning in caught])


if __name__ == "__main__":
    _serve([Connection(int(handle)) for handle in sys.argv[1:]])
