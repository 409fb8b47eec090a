"""The compiled step of `cfjax.train`, with blocks that are sized from the device's memory."""

import functools
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from cfjax.experiment.engine.block_size import Memory
from cfjax.experiment.training import ascent
from cfjax.experiment.training.ascent import State, Step
from cfjax.experiment.training.task import Course
from cfjax.numerics import blocks, trace_cost


class TrainingStep:
    """One update of the weights, on `batch` networks of each course.

    `state` is an example, which gives the shapes of the weights and of the optimiser's state.
    """

    def __init__(
        self, courses: list[Course], optimizer: Any, state: State, batch: int, memory: Memory
    ) -> None:
        scorers = [course.score for course in courses]
        self._jitted = jax.jit(functools.partial(ascent.step, scorers, optimizer))
        self.example = state, np.zeros((len(courses), batch), np.uint32), 0.0
        self._block_bytes = memory.block_bytes(len(courses) * batch)
        while self._block_bytes > blocks.CACHE_BYTES and self.peak_bytes() > memory.free_bytes:
            self._block_bytes //= 8

    def __call__(self, state: State, numbers: NDArray, done: float) -> tuple[State, Step]:
        """Take the step on those networks, when the share `done` of the training is over."""
        with blocks.with_block_bytes(self._block_bytes):
            return self._jitted(state, numbers, done)

    def traced(self, arguments: tuple | None = None) -> jax.stages.Traced:
        """Return the step's trace, for `arguments` like `example`."""
        with blocks.with_block_bytes(self._block_bytes):
            return self._jitted.trace(*arguments or self.example)

    def peak_bytes(self) -> int:
        """Return an estimate of the step's memory, which errs on the high side."""
        return trace_cost.peak_bytes(self.traced().jaxpr.jaxpr)
