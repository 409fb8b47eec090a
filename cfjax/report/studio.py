"""Drawing figures in a helper process, beside the simulation and the rest of the report."""

import contextlib
import gc
import pickle
import queue
import subprocess
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from typing import Any

from cfjax.errors import InputError

Task = Callable[[], None]  # draws one figure; it can be pickled
Order = tuple[Task, bool]  # and whether its labels may hold math


class Studio:
    """A queue of figures. A helper draws from it, once `open` has started one."""

    def __init__(self) -> None:
        self._helper: subprocess.Popen | None = None
        self._orders: queue.Queue[Order] = queue.Queue()
        self._failed: list[Order] = []
        self._warnings: list[str] = []

    def open(self) -> None:
        """Start the helper. It ends when this process does, since its input then closes."""
        if self._helper is None:
            with contextlib.suppress(OSError):
                command = [sys.executable, "-P", "-m", __name__]
                pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
                self._helper = subprocess.Popen(
                    command, stderr=subprocess.DEVNULL, start_new_session=True, **pipes
                )
                threading.Thread(target=self._feed, args=[self._helper], daemon=True).start()

    def add(self, tasks: list[Task], math_labels: bool) -> None:
        """Queue figures, and return at once."""
        for task in tasks:
            self._orders.put((task, math_labels))

    def finish(self) -> None:
        """Share what is left with the helper. What it failed at is done here, to show the fault.

        A figure that cannot be written does not stop the others.
        """
        try:
            refusals = [_draw(order) for order in self._taken()]
        finally:
            list(self._taken())
            self._orders.join()
            failed, messages, self._failed, self._warnings = self._failed, self._warnings, [], []
        for message in messages:
            warnings.warn(message, stacklevel=2)
        for refusal in refusals + [_draw(order) for order in failed]:
            if refusal:
                raise refusal

    def _taken(self) -> Iterator[Order]:
        with contextlib.suppress(queue.Empty):
            while True:
                order = self._orders.get_nowait()
                self._orders.task_done()
                yield order

    def _feed(self, helper: Any) -> None:
        while True:
            order = self._orders.get()
            messages = None
            # Whatever ended the helper, `finish` must not hang.
            with contextlib.suppress(Exception):
                pickle.dump(order, helper.stdin)
                helper.stdin.flush()
                messages = pickle.load(helper.stdout)
            if messages is None:
                self._failed.append(order)
            self._warnings += messages or []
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


def _orders() -> Iterator[Order]:
    with contextlib.suppress(EOFError):
        while True:
            yield pickle.load(sys.stdin.buffer)


def _serve() -> None:
    gc.set_threshold(200_000, 50, 100)  # as in the command
    from cfjax.report import style

    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    style.warm_up()
    for order in _orders():
        with warnings.catch_warnings(record=True) as caught:
            refused = _draw(order)
        pickle.dump(None if refused else [str(warning.message) for warning in caught], answers)
        answers.flush()


if __name__ == "__main__":
    _serve()
