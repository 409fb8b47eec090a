"""Changing process-wide settings temporarily, when runs on several threads may overlap.

If each run restored such a setting on its own, the first to finish would take it away from the
others. `SharedContext` therefore keeps a setting in force until the last run has finished.
"""

import contextlib
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from typing import Any

import jax


class SharedContext:
    """A reference-counted context manager, which several threads can be inside at once.

    The first thread to enter it enters `make_context()`, and the last to leave exits that context.
    """

    def __init__(self, make_context: Callable[[], AbstractContextManager]) -> None:
        self._make_context = make_context
        self._exit_stack = contextlib.ExitStack()
        self._lock = threading.Lock()
        self._entry_count = 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._entry_count:
                self._exit_stack.enter_context(self._make_context())
            self._entry_count += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._entry_count -= 1
            if not self._entry_count:
                self._exit_stack.close()


@contextlib.contextmanager
def jax_options(**options: Any) -> Iterator[None]:
    """Set JAX options for all threads within a `with` block, and restore them afterwards.

    Options that this version of JAX does not have are ignored.
    """
    # The global values are read in a new thread, where no context of the caller's overrides them.
    with ThreadPoolExecutor(1) as pool:
        previous = pool.submit(lambda: dict(jax.config.values)).result()
    with contextlib.ExitStack() as restore:
        for key in options.keys() & previous.keys():
            restore.callback(jax.config.update, key, previous[key])
            jax.config.update(key, options[key])
        yield
