"""Jitting a part of the pipeline for a `Scenario`, including any host functions in it.

A host function is a user's plain Python, which cannot be traced. The jitted function therefore
stops there and returns the host function's arguments, and is called again with the answer. If the
caller is itself being traced, as under `jax.jit`, the host function runs in a JAX callback.

A compiled program also cannot raise an exception. It returns its faults, such as a power above its
limit, and they are raised here if their values are known.
"""

import contextlib
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np

from cfjax.errors import InputError
from cfjax.experiment.scenario import gradients
from cfjax.experiment.scenario.memory import MemoryBudget
from cfjax.numerics import blocks, jax_settings, loops
from cfjax.simulation.return_checks import ExpectedOutcome
from cfjax.simulation.user_code.calls import StageCaller, raise_first_fault
from cfjax.simulation.user_code.host import Arguments, HostCallNeeded, HostWork


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _HostRequest:
    """What the jitted function returns when it reaches a host function that has no answer yet."""

    arguments: Arguments
    work: HostWork = field(metadata={"static": True})


class Compiled:
    """A jitted part of the pipeline, which accepts both concrete and traced inputs.

    Args:
        function: called as `function(caller, *inputs)`, where `caller` is a `StageCaller`.
        warn: receives the warnings.
        budget: checks the memory, and gives the block size unless an outer context has set one.
        run_eagerly: calls this object once with concrete inputs. It is used if a traced call needs
            the shapes of a host function's answer, and only running that function can tell them.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        warn: Callable[[str], None],
        budget: MemoryBudget,
        run_eagerly: Callable[[], Any] = lambda: None,
    ) -> None:
        self._function = function
        self._warn = warn
        self._run_eagerly = run_eagerly
        self._budget = budget
        self._is_memory_checked = False
        self._jitted = jax.jit(self._trace)
        self._last_answers: dict[int, Any] = {}  # of each host function, by its place in the order

    def __call__(self, number: Any, *inputs: Any) -> Any:
        """Return the function's result for `inputs`.

        A fault raises `InputError`, unless its value is traced. `number` is the network's number,
        and serves only to name the network in messages.
        """
        answers: list = []
        failures: list = []
        block_bytes = (
            blocks.block_bytes()
            if blocks.is_block_size_set()
            else self._budget.block_bytes(is_traced(inputs))
        )
        with blocks.with_block_bytes(block_bytes):
            if not self._is_memory_checked:
                self._budget.check(self._jitted.trace(answers, failures, inputs))
                self._is_memory_checked = True
            result = self._jitted(answers, failures, inputs)
            while isinstance(result, _HostRequest):
                call_host = self._call_in_callback if is_traced(result) else self._call_directly
                answer, failed = call_host(result, number, len(answers))
                answers = [*answers, answer]
                failures = [*failures, failed]
                result = self._jitted(answers, failures, inputs)
        result, faults = result
        concrete_faults = [fault for fault in faults if not is_traced(fault)]
        raise_first_fault(
            jax.device_get(concrete_faults), lambda _: "?" if is_traced(number) else number
        )
        return result

    def _trace(self, answers: list, failures: list, inputs: tuple) -> Any:
        """Return the result and its faults, or a request to call the next host function.

        `answers` holds those of the host functions so far, and `failures` says if each one failed.
        """
        caller = StageCaller(answers, self._warn)
        for failed in failures:
            caller.refuse_if(failed, "A function on the host failed", "See the warning.")
        try:
            with jax_settings.standard_options(), loops.differentiable():
                return self._function(caller, *inputs), caller.faults
        except HostCallNeeded as call:
            arguments = gradients.forbid(call.arguments, call.work.stage.title, gradients.ON_HOST)
            return _HostRequest(arguments, call.work)

    def _call_directly(self, request: _HostRequest, number: Any, index: int) -> tuple[Any, Any]:
        """Call a host function on concrete arguments, and return its answer and False."""
        self._last_answers[index] = _run_host_function(request, -1 if is_traced(number) else number)
        return self._last_answers[index], np.False_

    def _call_in_callback(self, request: _HostRequest, number: Any, index: int) -> tuple[Any, Any]:
        """Call a host function on traced arguments, and return its answer and whether it failed.

        An error cannot leave a callback, so it becomes a warning, and the answer is then zeros.
        """
        work = request.work
        is_x64 = jax.config.read("jax_enable_x64")
        # A callback must declare the shapes of its answer in advance.
        example = work.example(request.arguments)
        if isinstance(
            work.expected, ExpectedOutcome
        ):  # a power rule chooses which fields it returns
            if index not in self._last_answers:
                with ThreadPoolExecutor(1) as outside_the_trace:
                    outside_the_trace.submit(jax.enable_x64(is_x64)(self._run_eagerly)).result()
            example = work.expected.check(self._last_answers[index])
        example = jax.tree.map(
            lambda leaf: np.zeros(leaf.shape, jax.dtypes.result_type(leaf)), example
        )

        def callback(arguments: Arguments, number: Any) -> tuple[Any, Any]:
            shapes = jax.tree.map(np.shape, example)
            try:
                with jax.enable_x64(is_x64):
                    answer = _run_host_function(_HostRequest(arguments, work), number, shapes)
            except InputError as error:
                with contextlib.suppress(Warning):  # a warnings filter may turn it into an error
                    self._warn(str(error))
                return example, np.True_
            return (
                jax.tree.map(lambda leaf, template: leaf.astype(template.dtype), answer, example),
                np.False_,
            )

        return jax.pure_callback(
            callback, (example, np.False_), request.arguments, number, vmap_method="sequential"
        )


def is_traced(tree: Any) -> bool:
    """Return whether any leaf of the pytree is a JAX tracer, whose value is not known yet."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def _run_host_function(request: _HostRequest, number: Any, *required_shapes: Any) -> Any:
    """Return a host function's answer for one network, which it receives as a batch of one."""
    batch = jax.tree.map(lambda leaf: np.asarray(leaf)[None], request.arguments)
    answers = request.work.run_batch(batch, np.array([number]), list(required_shapes))
    return jax.tree.map(lambda leaf: leaf[0, ...], answers)
