"""Keeping JAX from reusing an earlier run's trace of a user's code.

JAX caches the trace of a jitted helper or of a loop's body, together with the values of the globals
that it read. A user who changes such a global between two runs would get the old results. So each
trace of the pipeline calls users' functions in a context that JAX's caches have not seen before.
"""

import itertools
from contextlib import AbstractContextManager, nullcontext

import jax

from cfjax.simulation.scheme import Stage

_CACHE_CONTEXT = jax.make_user_context()  # its value is a part of every key of JAX's caches
_CONTEXT_IDS = itertools.count()


class FreshTraces:
    """A scope for JAX's caches: calls within one instance share traces only with each other."""

    def __init__(self) -> None:
        self._context_id = next(_CONTEXT_IDS)

    def context_for(self, stage: Stage) -> AbstractContextManager:
        """Return the context in which to call the stage's function.

        Built-in code never changes, so for it the context does nothing.
        """
        return _CACHE_CONTEXT(self._context_id) if stage.custom else nullcontext()
