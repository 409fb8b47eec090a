"""Running a user's `@on_host` function as plain Python, between two compiled programs.

The "host" is JAX's word for the Python process, as opposed to the compiled code on a CPU or GPU.

The first program computes the function's arguments for a batch of networks. The function is then
called once per network, and the next program takes its results as input. Unlike a JAX callback,
this keeps the function in the user's thread, where exceptions, debuggers, Ctrl-C and JAX itself all
work.
"""

import functools
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from cfjax.numerics.random import without_key_type
from cfjax.processing.data.answers import Outcome
from cfjax.processing.data.networks import uplink_of
from cfjax.simulation.return_checks import Expectation, InvalidReturnError, as_numpy
from cfjax.simulation.scheme import Stage
from cfjax.simulation.user_code import user_errors
from cfjax.simulation.user_code.fresh_traces import FreshTraces

# The positional and the keyword arguments of a call.
Arguments = tuple[tuple, dict[str, Any]]


class HostWork(NamedTuple):
    """A call of a host function, which must be made outside the trace."""

    stage: Stage
    expected: Expectation  # what a single call of the function must return
    fresh_traces: FreshTraces  # the cache scope for any JAX code that the function runs
    # True for a combiner or precoder, which is called once per draw. The arguments are then the
    # network and any powers, and each draw's ĝ is inserted after the network.
    each_draw: bool

    def example(self, arguments: Arguments) -> Any:
        """Return a placeholder for one network's result, to trace the rest of the pipeline with."""
        example: Any = self.expected.example()
        if self.each_draw:
            return np.broadcast_to(
                example, (uplink_of(arguments[0][0]).draws.count, *np.shape(example))
            )
        return example

    def run_batch(self, arguments: Arguments, network_numbers: NDArray, first_layout: list) -> Any:
        """Call the function on each network of a batch, and return its checked results, stacked.

        Args:
            arguments: each array has a leading axis of networks.
            network_numbers: the numbers of the batch's first networks, for error messages. Any rows
                of `arguments` beyond these are ignored.
            first_layout: holds the shapes of the function's first result, which all later results
                must match. If the list is empty, this call fills it.
        """
        results = []
        for row, number in enumerate(network_numbers):
            args, kwargs = jax.tree.map(functools.partial(_copy_row, row=row), arguments)
            with (
                user_errors.as_input_error(self.stage, int(number)),
                self.fresh_traces.context_for(self.stage),
            ):
                results.append(self._call_on_network(args, kwargs))
                layout = jax.tree.map(np.shape, results[-1])
                first_layout[:] = first_layout or [layout]
                if layout != first_layout[0]:
                    raise InvalidReturnError(
                        "must return the same fields and shapes for every network, but returned "
                        f"first {first_layout[0]} and then {layout}"
                    )
        return jax.tree.map(lambda *leaves: np.stack(leaves), *results)

    def _call_on_network(self, args: tuple, kwargs: dict[str, Any]) -> Any:
        def call_and_check(*call_args: Any) -> Any:
            result = self.stage.function(*call_args, **kwargs, **self.stage.options)
            if isinstance(result, Outcome):
                return self.expected.check(Outcome(*map(as_numpy, result)))
            return self.expected.check(as_numpy(result))

        if not self.each_draw:
            return call_and_check(*args)
        uplink = uplink_of(args[0])
        eta_shape = uplink.draws.count, uplink.beta.shape[1]
        etas = (np.array(np.broadcast_to(eta, eta_shape)) for eta in args[1:])
        return uplink.over_draws(functools.partial(call_and_check, args[0]), *etas)


class HostCallNeeded(Exception):
    """Ends a trace at the first host function whose result is not known yet.

    The code that traces the pipeline catches it, and makes `arguments` the program's output.
    """

    def __init__(self, work: HostWork, arguments: Arguments) -> None:
        self.work = work
        self.arguments = jax.tree.map(without_key_type, arguments)


def _copy_row(leaf: NDArray, row: int) -> Any:
    """Return one network's value, as a Python scalar or as a copy that the function may change."""
    return leaf[row].copy() if leaf.ndim > 1 else leaf[row].item()
