"""The compiled form of `ascent.step`, which `cfjax.train` calls in its loop.

The pipeline loops over draws and APs in blocks (see `cfjax.numerics.blocks`). On a GPU, the blocks
start large, and are made smaller until the step's estimated memory fits the GPU.
"""

import functools
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from cfjax.experiment.engine.block_size import Memory
from cfjax.experiment.training import ascent
from cfjax.experiment.training.ascent import State, StepDiagnostics
from cfjax.experiment.training.task import TrainingTask
from cfjax.numerics import blocks, trace_cost


class TrainingStep:
    """One compiled update of the weights, on `batch_size` networks of each task.

    Args:
        optimizer: an optax optimiser.
        example_state: gives the shapes of the weights and of the optimiser's state.
        memory: the memory for which the blocks are sized.
    """

    def __init__(
        self,
        tasks: list[TrainingTask],
        optimizer: Any,
        example_state: State,
        batch_size: int,
        memory: Memory,
    ) -> None:
        scorers = [task.score for task in tasks]
        self._jitted = jax.jit(functools.partial(ascent.step, scorers, optimizer))
        # Arguments with the shapes and types of a real call, for tracing.
        self.example_arguments = example_state, np.zeros((len(tasks), batch_size), np.uint32), 0.0
        self._block_bytes = memory.block_bytes(len(tasks) * batch_size)
        while self._block_bytes > blocks.CACHE_BYTES and self.peak_bytes() > memory.free_bytes:
            self._block_bytes //= 8

    def __call__(
        self, state: State, network_numbers: NDArray, fraction_done: float
    ) -> tuple[State, StepDiagnostics]:
        """Take the step. The arguments and the result are those of `ascent.step`."""
        with blocks.with_block_bytes(self._block_bytes):
            return self._jitted(state, network_numbers, fraction_done)

    def trace(self, arguments: tuple | None = None) -> jax.stages.Traced:
        """Trace the step without running it, for `arguments` or else `example_arguments`."""
        with blocks.with_block_bytes(self._block_bytes):
            return self._jitted.trace(*arguments or self.example_arguments)

    def peak_bytes(self) -> int:
        """Return an estimate of the step's peak memory, which errs on the high side."""
        return trace_cost.peak_bytes(self.trace().jaxpr.jaxpr)
