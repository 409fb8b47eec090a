"""Calling the stages' functions while the pipeline is traced for one network.

`StageCaller` implements the pipeline's `Caller` interface. A JAX function is called within the
trace, and its result is checked. A host function, which is plain Python marked `@on_host`, ends the
trace. The trace is repeated once that function's result is known.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from cfjax.errors import InputError
from cfjax.numerics import loops
from cfjax.numerics.shapes import Flag
from cfjax.simulation.return_checks import Expectation
from cfjax.simulation.scheme import Stage
from cfjax.simulation.user_code import frozen_randomness, user_errors
from cfjax.simulation.user_code.fresh_traces import FreshTraces
from cfjax.simulation.user_code.host import HostCallNeeded, HostWork


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Fault:
    """A check for bad input that shows only in a network's values, such as a power above its limit.

    A compiled program cannot raise an exception, so it returns its faults beside its results.
    """

    occurred: Any  # true or false, for one network or for each network of a batch
    problem: str = dataclasses.field(metadata={"static": True})  # what went wrong
    cure: str = dataclasses.field(metadata={"static": True})  # what the user should do about it


class StageCaller:
    """The `Caller` for one trace of the pipeline.

    Args:
        host_results: the results of the host functions that have already run, in the order in which
            the pipeline calls them. The first host call beyond these raises `HostCallNeeded`, which
            ends the trace there.
        warn: receives the text of each warning.
    """

    def __init__(self, host_results: Sequence[Any], warn: Callable[[str], None]) -> None:
        self._host_results = iter(host_results)
        self._warn = warn
        self.own_sinr: set[str] = set()  # the schemes whose SINRs a user's rule returned
        self._fresh_traces = FreshTraces()
        self.faults: list[Fault] = []  # in the order of the stages

    def call(
        self, stage: Stage, expected: Expectation, network: Any, *args: Any, **kwargs: Any
    ) -> Any:
        """Return the checked result of `stage.function(network, *args, **kwargs, **options)`."""
        if stage.traits.on_host:
            work = HostWork(stage, expected, self._fresh_traces, each_draw=False)
            return self._next_host_result(work, ((network, *args), kwargs))
        return _call_traced(
            stage, expected, self._fresh_traces, self.warn, network, *args, **kwargs
        )

    def make_callable(
        self, stage: Stage, expected: Expectation, *example_args: Any
    ) -> Callable[..., Any]:
        """Check a JAX function on `example_args`, and wrap it so that later traces can call it."""
        self.call(stage, expected, *example_args)
        return functools.partial(_call_traced, stage, expected, self._fresh_traces, None)

    def call_for_each_draw(
        self, stage: Stage, expected: Expectation, network: Any, *etas: Any
    ) -> Any:
        """Return the vectors of a host combiner or precoder, stacked over the network's draws."""
        work = HostWork(stage, expected, self._fresh_traces, each_draw=True)
        return self._next_host_result(work, ((network, *etas), {}))

    def loop(self, function: Callable[[Array], Any], rows: Array, unroll: bool) -> Any:
        """Return `function(row)` for each row, stacked, and collect the faults of all calls."""
        if unroll:
            return jax.tree.map(lambda *leaves: jnp.stack(leaves), *map(function, rows))
        earlier_faults = self.faults

        @loops.checkpointed
        def step(row: Array) -> tuple[Any, list[Fault]]:
            self.faults = []
            return function(row), self.faults

        results, faults = jax.lax.map(step, rows)
        self.faults = earlier_faults + jax.tree.map(jnp.any, faults)
        return results

    def warn(self, message: str) -> None:
        """Pass a warning on to the user."""
        self._warn(message)

    def note_own_sinr(self, stored_name: str) -> None:
        """Record that the scheme's rates come from SINRs that a user's rule returned."""
        self.own_sinr.add(stored_name)

    def refuse_if(self, condition: Any, problem: str, cure: str) -> None:
        """Record a `Fault`, which `raise_first_fault` reports once `condition` is known."""
        self.faults.append(Fault(condition, problem, cure))

    def any_fault(self) -> Flag:
        """Return whether any of the faults that were recorded so far has occurred."""
        flags = (fault.occurred for fault in self.faults)
        return functools.reduce(jnp.logical_or, flags, jnp.array(False))

    def _next_host_result(self, work: HostWork, arguments: tuple[tuple, dict]) -> Any:
        """Return the result of this host call, or raise `HostCallNeeded` if it has not run yet."""
        result = next(self._host_results, None)
        if result is None:
            raise HostCallNeeded(work, arguments)
        return result


def raise_first_fault(faults: list[Fault], network_number: Callable[[int], Any]) -> None:
    """Raise `InputError` for the first of the faults that occurred, if any did.

    Args:
        faults: in the order of the stages, and with their values computed.
        network_number: maps an index in the batch to that network's number in the run.
    """
    for fault in faults:
        if fault.occurred.any():
            number = network_number(fault.occurred.argmax())
            raise InputError(f"{fault.problem} in network {number}. {fault.cure}")


def _call_traced(
    stage: Stage,
    expected: Expectation,
    fresh_traces: FreshTraces,
    warn: Callable[[str], None] | None,
    network: Any,
    *args: Any,
    **kwargs: Any,
) -> Any:
    """Call a JAX function within the current trace, and return its checked result.

    A user's function is also checked for random numbers from outside JAX, unless `warn` is None.
    """
    function = functools.partial(stage.function, **stage.options)
    with user_errors.as_input_error(stage), fresh_traces.context_for(stage):
        if not stage.custom:
            return expected.check(function(network, *args, **kwargs))
        try:
            result = function(network, *args, **kwargs, **stage.traced_options)
        except Exception:
            # The function may need plain numbers, as in math.sqrt(network.rho_u) or range(count).
            # Try again with SNRs and options that are not traced.
            network = _with_constant_snrs(network)
            result = function(network, *args, **kwargs)
        result = expected.check(result)
        if warn and frozen_randomness.is_present(
            function, lambda: function(network, *args, **kwargs)
        ):
            warn(frozen_randomness.warning_text(stage.title))
        return result


def _with_constant_snrs(network: Any) -> Any:
    """Return the network or site with plain numbers from its settings as its scalar SNRs."""
    names = [name for name in ("rho_u", "rho_p", "rho_d") if hasattr(network, name)]
    scalar_names = [name for name in names if jnp.ndim(getattr(network, name)) == 0]
    radio = network.settings.radio
    return dataclasses.replace(network, **{name: getattr(radio, name) for name in scalar_names})
