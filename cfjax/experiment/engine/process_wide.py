"""Settings of the whole process, which runs on several threads may need at the same time."""

import contextlib
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from typing import Any

import jax


class Shared:
    """A context that the first of overlapping users enters, and the last leaves."""

    def __init__(self, context: Callable[[], AbstractContextManager]) -> None:
        self._context = context
        self._undo = contextlib.ExitStack()
        self._lock = threading.Lock()
        self._users = 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._undo.enter_context(self._context())
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._undo.close()


@contextlib.contextmanager
def jax_options(**options: Any) -> Iterator[None]:
    """Set those of JAX's options that it has, for all threads, and put them back."""
    # Only a new thread sees the process's own values, past any context of the caller's.
    with ThreadPoolExecutor(1) as pool:
        before = pool.submit(lambda: dict(jax.config.values)).result()
    with contextlib.ExitStack() as undo:
        for key in options.keys() & before.keys():
            undo.callback(jax.config.update, key, before[key])
            jax.config.update(key, options[key])
        yield
