"""A part of the line, jitted, that stops for users' plain Python and reports its faults."""

import contextlib
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np

from cfjax.errors import InputError
from cfjax.experiment.scenario import gradients
from cfjax.experiment.scenario.memory import Budget
from cfjax.numerics import blocks, jax_settings, loops
from cfjax.simulation.return_checks import OutcomeOf
from cfjax.simulation.user_code.calls import Calls, raise_first
from cfjax.simulation.user_code.host import Arguments, HostCall, HostWork


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _Paused:
    arguments: Arguments
    work: HostWork = field(metadata={"static": True})


class Compiled:
    """`function(caller, *inputs)`, for eager and traced inputs alike.

    `budget` gives the size of a GPU's blocks, unless a caller has chosen it.
    `rehearse` calls it once eagerly, where only a host function's answer can tell its shapes.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        warn: Callable[[str], None],
        budget: Budget,
        rehearse: Callable[[], Any] = lambda: None,
    ) -> None:
        self._function = function
        self._warn = warn
        self._rehearse = rehearse
        self._budget = budget
        self._fits = False
        self._jitted = jax.jit(self._trace)
        self._seen: dict[int, Any] = {}  # each host function's last answer

    def __call__(self, number: Any, *inputs: Any) -> Any:
        """Return the result for network `number`. A fault raises, unless it is traced."""
        answers: list = []
        failures: list = []
        size = blocks.room() if blocks.is_sized() else self._budget.block_bytes(is_traced(inputs))
        with blocks.widened(size):
            if not self._fits:
                self._budget.check(self._jitted.trace(answers, failures, inputs))
                self._fits = True
            while isinstance(result := self._jitted(answers, failures, inputs), _Paused):
                ask = self._call_back if is_traced(result) else self._call
                answer, failed = ask(result, number, len(answers))
                answers = [*answers, answer]
                failures = [*failures, failed]
        result, faults = result
        known = [fault for fault in faults if not is_traced(fault)]
        raise_first(jax.device_get(known), lambda _: "?" if is_traced(number) else number)
        return result

    def _trace(self, answers: list, failures: list, inputs: tuple) -> Any:
        caller = Calls(answers, self._warn)
        for failed in failures:
            caller.refuse_if(failed, "A function on the host failed", "See the warning.")
        try:
            with jax_settings.usual(), loops.differentiable():
                return self._function(caller, *inputs), caller.faults
        except HostCall as call:
            arguments = gradients.refused(call.arguments, call.work.stage.title, gradients.ON_HOST)
            return _Paused(arguments, call.work)

    def _call(self, paused: _Paused, number: Any, turn: int) -> tuple[Any, Any]:
        self._seen[turn] = _answer(paused, -1 if is_traced(number) else number)
        return self._seen[turn], np.False_

    def _call_back(self, paused: _Paused, number: Any, turn: int) -> tuple[Any, Any]:
        work = paused.work
        double = jax.config.read("jax_enable_x64")
        example = work.example(paused.arguments)
        if isinstance(work.expected, OutcomeOf):
            if turn not in self._seen:
                with ThreadPoolExecutor(1) as outside_the_trace:
                    outside_the_trace.submit(jax.enable_x64(double)(self._rehearse)).result()
            example = work.expected.check(self._seen[turn])
        example = jax.tree.map(lambda x: np.zeros(x.shape, jax.dtypes.result_type(x)), example)

        def call(arguments: Arguments, number: Any) -> tuple[Any, Any]:
            layout = jax.tree.map(np.shape, example)
            try:
                with jax.enable_x64(double):
                    answer = _answer(_Paused(arguments, work), number, layout)
            except InputError as error:
                with contextlib.suppress(Warning):  # a filter may make it an exception
                    self._warn(str(error))
                return example, np.True_
            return jax.tree.map(lambda x, like: x.astype(like.dtype), answer, example), np.False_

        return jax.pure_callback(
            call, (example, np.False_), paused.arguments, number, vmap_method="sequential"
        )


def is_traced(tree: Any) -> bool:
    """Whether any of its values is not known yet."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def _answer(paused: _Paused, number: Any, *layouts: Any) -> Any:
    batch = jax.tree.map(lambda leaf: np.asarray(leaf)[None], paused.arguments)
    answers = paused.work.answer(batch, np.array([number]), list(layouts))
    return jax.tree.map(lambda leaf: leaf[0, ...], answers)
