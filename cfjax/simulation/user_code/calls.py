"""Calling the stages' functions while one network is traced."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp

from cfjax.errors import InputError
from cfjax.numerics.shapes import Flag
from cfjax.simulation.return_checks import Expectation
from cfjax.simulation.scheme import Stage
from cfjax.simulation.user_code import frozen_randomness, user_errors
from cfjax.simulation.user_code.fresh_traces import FreshTraces
from cfjax.simulation.user_code.host import HostCall, HostWork


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Fault:
    """Bad input that shows only in a network's values, such as a power above its limit.

    A compiled program cannot raise an exception, so it returns its faults beside its results.
    """

    occurred: Any  # true or false, for one network or for each network of a batch
    problem: str = dataclasses.field(metadata={"static": True})
    cure: str = dataclasses.field(metadata={"static": True})


class Calls:
    """The `Caller` of one trace.

    `answers` are those of the first host functions, in the order in which they are called. The
    next one raises `HostCall`, which ends the trace there.
    """

    def __init__(self, answers: Sequence[Any], warn: Callable[[str], None]) -> None:
        self._answers = iter(answers)
        self.warn = warn
        self.own_sinr: set[str] = set()
        self._fresh = FreshTraces()
        self.faults: list[Fault] = []  # in the order of the stages

    def call(
        self, stage: Stage, expected: Expectation, network: Any, *data: Any, **named: Any
    ) -> Any:
        """Return the checked answer of a stage."""
        if stage.traits.on_host:
            work = HostWork(stage, expected, self._fresh, each_draw=False)
            return self._from_host(work, ((network, *data), named))
        return _traced(stage, expected, self._fresh, self.warn, network, *data, **named)

    def callable(self, stage: Stage, expected: Expectation, *example: Any) -> Callable[..., Any]:
        """Check a JAX function on `example`, and return it as one that any later trace can call."""
        self.call(stage, expected, *example)
        return functools.partial(_traced, stage, expected, self._fresh, None)

    def call_for_each_draw(
        self, stage: Stage, expected: Expectation, network: Any, *etas: Any
    ) -> Any:
        """Return a host combiner's or precoder's answers, stacked over the draws."""
        work = HostWork(stage, expected, self._fresh, each_draw=True)
        return self._from_host(work, ((network, *etas), {}))

    def note_own_sinr(self, stored_name: str) -> None:
        """Note a scheme that a user's own SINRs judge."""
        self.own_sinr.add(stored_name)

    def refuse_if(self, condition: Any, fault: str, cure: str) -> None:
        """Note a fault, to be looked for once the values are known."""
        self.faults.append(Fault(condition, fault, cure))

    def faulty(self) -> Flag:
        """Whether any fault so far holds."""
        flags = (fault.occurred for fault in self.faults)
        return functools.reduce(jnp.logical_or, flags, jnp.array(False))

    def _from_host(self, work: HostWork, arguments: tuple[tuple, dict]) -> Any:
        answer = next(self._answers, None)
        if answer is None:
            raise HostCall(work, arguments)
        return answer


def raise_first(faults: list[Fault], number_of: Callable[[int], Any]) -> None:
    """Raise `InputError` for the earliest stage's fault that occurred.

    `number_of` gives a network's number from its place in the batch.
    """
    for fault in faults:
        if fault.occurred.any():
            number = number_of(fault.occurred.argmax())
            raise InputError(f"{fault.problem} in network {number}. {fault.cure}")


def _traced(
    stage: Stage,
    expected: Expectation,
    fresh: FreshTraces,
    warn: Callable[[str], None] | None,
    network: Any,
    *data: Any,
    **named: Any,
) -> Any:
    function = functools.partial(stage.function, **stage.options)
    with user_errors.reported(stage), fresh.of(stage):
        if not stage.custom:
            return expected.check(function(network, *data, **named))
        try:
            answer = function(network, *data, **named, **stage.traced)
        except Exception:
            # It may need plain numbers, as in math.sqrt(network.rho_u) or range(count).
            network = _with_constant_powers(network)
            answer = function(network, *data, **named)
        answer = expected.check(answer)
        if warn and frozen_randomness.found(function, lambda: function(network, *data, **named)):
            warn(frozen_randomness.message(stage.title))
        return answer


def _with_constant_powers(network: Any) -> Any:
    names = [name for name in ("rho_u", "rho_p", "rho_d") if hasattr(network, name)]
    scalars = [name for name in names if jnp.ndim(getattr(network, name)) == 0]
    radio = network.settings.radio
    return dataclasses.replace(network, **{name: getattr(radio, name) for name in scalars})
