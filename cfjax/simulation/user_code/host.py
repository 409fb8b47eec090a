"""Functions that run as plain Python, between two compiled programs.

One program makes a batch of their arguments, they are called network by network, and the next
program takes their answers as input. Unlike a callback, this keeps them in the user's thread,
where exceptions, debuggers, Ctrl-C and JAX itself all work.
"""

import functools
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from cfjax.numerics.random import without_key_type
from cfjax.processing.data.answers import Outcome
from cfjax.processing.data.networks import uplink_of
from cfjax.simulation.return_checks import Expectation, WrongAnswerError, as_numpy
from cfjax.simulation.scheme import Stage
from cfjax.simulation.user_code import user_errors
from cfjax.simulation.user_code.fresh_traces import FreshTraces

Arguments = tuple[tuple, dict[str, Any]]


class HostWork(NamedTuple):
    """A call that the trace cannot make."""

    stage: Stage
    expected: Expectation
    fresh: FreshTraces
    each_draw: bool  # a combiner or precoder: the network and any powers are its arguments

    def example(self, arguments: Arguments) -> Any:
        """Return an answer of the usual shape, to trace the rest with."""
        example: Any = self.expected.example()
        if self.each_draw:
            return np.broadcast_to(
                example, (uplink_of(arguments[0][0]).draws.count, *np.shape(example))
            )
        return example

    def answer(self, arguments: Arguments, networks: NDArray, layouts: list) -> Any:
        """Call the function on the first rows of a batch, and stack its answers.

        `layouts` remembers the shapes of its first answer, which all others must have.
        """
        answers = []
        for row, number in enumerate(networks):
            data, named = jax.tree.map(functools.partial(_row, row=row), arguments)
            with user_errors.reported(self.stage, int(number)), self.fresh.of(self.stage):
                answers.append(self._call(data, named))
                layout = jax.tree.map(np.shape, answers[-1])
                layouts[:] = layouts or [layout]
                if layout != layouts[0]:
                    raise WrongAnswerError(
                        "must return the same fields and shapes for every network, but returned "
                        f"first {layouts[0]} and then {layout}"
                    )
        return jax.tree.map(lambda *leaves: np.stack(leaves), *answers)

    def _call(self, data: tuple, named: dict[str, Any]) -> Any:
        def checked(*arguments: Any) -> Any:
            answer = self.stage.function(*arguments, **named, **self.stage.options)
            if isinstance(answer, Outcome):
                return self.expected.check(Outcome(*map(as_numpy, answer)))
            return self.expected.check(as_numpy(answer))

        if not self.each_draw:
            return checked(*data)
        uplink = uplink_of(data[0])
        shape = uplink.draws.count, uplink.beta.shape[1]
        etas = (np.array(np.broadcast_to(eta, shape)) for eta in data[1:])
        return uplink.over_draws(functools.partial(checked, data[0]), *etas)


class HostCall(Exception):
    """Ends a trace at the first host function that has no answer yet."""

    def __init__(self, work: HostWork, arguments: Arguments) -> None:
        self.work = work
        self.arguments = jax.tree.map(without_key_type, arguments)


def _row(leaf: NDArray, row: int) -> Any:
    """A copy, which the function is free to change."""
    return leaf[row].copy() if leaf.ndim > 1 else leaf[row].item()
