"""Fitting a scenario's computations into the memory of the CPU or GPU that JAX uses by default.

A scenario has no batch plan. It only chooses the size of the blocks of draws and APs on a GPU, and
rejects a network that is too large before anything is compiled.
"""

import functools
from collections.abc import Callable

import jax

from cfjax.experiment.engine import plan
from cfjax.experiment.engine.block_size import Memory
from cfjax.numerics import trace_cost
from cfjax.settings import Settings

# The estimate of the intermediate arrays is divided by this. It errs on the high side, and a
# scenario has no smaller batch to fall back on. The size of the results is exact.
_OVERESTIMATE_FACTOR = 2


class MemoryBudget:
    """A scenario's memory budget. The free memory is measured once, when it is first needed."""

    def __init__(self, settings: Settings, warn: Callable[[str], None]) -> None:
        self._settings = settings
        self._warn = warn

    @functools.cached_property
    def _memory(self) -> Memory:
        return Memory.of_default_device(self._warn)

    def block_bytes(self, is_traced: bool) -> int:
        """Return the block size in bytes for one call, or 0 in the CPU layout.

        A traced call may be under `jax.vmap`, so it shares the memory between as many networks as
        the key `networks` says.
        """
        return self._memory.block_bytes(self._settings.networks if is_traced else 1)

    def check(self, trace: jax.stages.Traced) -> None:
        """Raise `InputError` if the traced function needs more memory than is free."""
        result_bytes = sum(
            leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(trace.out_info)
        )
        intermediate_bytes = max(trace_cost.peak_bytes(trace.jaxpr.jaxpr) - result_bytes, 0)
        needed_bytes = result_bytes + intermediate_bytes // _OVERESTIMATE_FACTOR
        if needed_bytes > self._memory.free_bytes:
            raise plan.too_large_error(self._settings, needed_bytes, self._memory.free_bytes)
