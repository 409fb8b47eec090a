"""Drawing figures on two cores, with matplotlib's slow start hidden behind the simulation."""

import contextlib
import pickle
import subprocess
import sys
import warnings
from collections.abc import Callable, Iterator
from typing import Any

from cfjax.errors import InputError

Task = Callable[[], None]  # draws one figure; it can be pickled


class Studio:
    """Draws in this process, and in a helper once `open` has started one."""

    def __init__(self) -> None:
        self._helper: subprocess.Popen | None = None

    def open(self) -> None:
        """Start the helper. It ends when this process does, since its input then closes."""
        if self._helper is None or self._helper.poll() is not None:
            with contextlib.suppress(OSError):
                command = [sys.executable, "-P", "-m", __name__]
                pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
                self._helper = subprocess.Popen(
                    command, stderr=subprocess.DEVNULL, start_new_session=True, **pipes
                )

    def draw(self, tasks: list[Task], math_labels: bool) -> None:
        """Return when all are drawn. What the helper fails at is done here, to show the fault."""
        # The helper has warmed up, and takes the larger half.
        own, given = tasks[: len(tasks) // 2], tasks[len(tasks) // 2 :]
        helper, answer = self._helper, None
        if helper and helper.stdin and helper.stdout and given:
            with contextlib.suppress(OSError):
                pickle.dump((given, math_labels), helper.stdin)
                helper.stdin.flush()
            try:
                _draw(own, math_labels)
            finally:
                with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
                    answer = pickle.load(helper.stdout)
            tasks = given if answer is None else []
        _draw(tasks, math_labels)
        for message in answer or ():
            warnings.warn(message, stacklevel=2)


STUDIO = Studio()


def _draw(tasks: list[Task], math_labels: bool) -> None:
    from cfjax.report import style

    with style.in_use(math_labels):
        for task in tasks:
            task()


def _orders() -> Iterator[tuple[list[Task], bool]]:
    with contextlib.suppress(EOFError):
        while True:
            yield pickle.load(sys.stdin.buffer)


def _serve() -> None:
    from cfjax.report import style

    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    style.warm_up()
    for tasks, math_labels in _orders():
        answer = None
        with contextlib.suppress(InputError), warnings.catch_warnings(record=True) as caught:
            _draw(tasks, math_labels)
            answer = [str(warning.message) for warning in caught]
        pickle.dump(answer, answers)
        answers.flush()


if __name__ == "__main__":
    _serve()
