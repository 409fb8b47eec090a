"""Keeping JAX from reusing an earlier run's trace of a user's code.

JAX remembers the trace of a jitted helper or of a loop's body, with the globals that it read then.
"""

import itertools
from contextlib import AbstractContextManager, nullcontext

import jax

from cfjax.simulation.scheme import Stage

_CONTEXT = jax.make_user_context()  # its value is a part of every key of JAX's caches
_NUMBERS = itertools.count()


class FreshTraces:
    """Calls within one instance share their traces, and share none with any other call."""

    def __init__(self) -> None:
        self._number = next(_NUMBERS)

    def of(self, stage: Stage) -> AbstractContextManager:
        """Return the context in which to call the stage. Built-in code never changes."""
        return _CONTEXT(self._number) if stage.custom else nullcontext()
