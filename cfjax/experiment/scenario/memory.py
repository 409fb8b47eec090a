"""How a scenario uses the memory of JAX's default device."""

import functools
from collections.abc import Callable

import jax

from cfjax.experiment.engine import plan
from cfjax.experiment.engine.block_size import Memory
from cfjax.numerics import trace_cost
from cfjax.settings import Settings

# The estimate of intermediate arrays errs on the high side, and a scenario has no smaller batch to
# fall back on. The size of the results is exact.
_OVERESTIMATE = 2


class Budget:
    """Sizes a scenario's blocks, and refuses a network that cannot fit."""

    def __init__(self, s: Settings, warn: Callable[[str], None]) -> None:
        self._settings = s
        self._warn = warn

    @functools.cached_property
    def _memory(self) -> Memory:
        return Memory.of_default_device(self._warn)

    def block_bytes(self, traced: bool) -> int:
        """A traced call may be under `vmap`, so it leaves room for all of the run's networks."""
        return self._memory.block_bytes(self._settings.networks if traced else 1)

    def check(self, trace: jax.stages.Traced) -> None:
        """Raise `InputError` if the traced function is too large to run."""
        results = sum(x.size * x.dtype.itemsize for x in jax.tree.leaves(trace.out_info))
        intermediate = max(trace_cost.peak_bytes(trace.jaxpr.jaxpr) - results, 0)
        if (needed := results + intermediate // _OVERESTIMATE) > self._memory.free_bytes:
            raise plan.too_large(self._settings, needed, self._memory.free_bytes)
