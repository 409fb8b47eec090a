"""Calling the stages' functions while one network is traced."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp

from cfjax.errors import InputError
from cfjax.numerics.shapes import Flag
from cfjax.processing.data.markers import mark
from cfjax.simulation.return_checks import Expectation
from cfjax.simulation.scheme import Stage
from cfjax.simulation.user_code import frozen_randomness, user_errors
from cfjax.simulation.user_code.fresh_traces import FreshTraces
from cfjax.simulation.user_code.host import HostCall, HostWork

_FAULT = "fault/"
_NETWORK = "{network}"


class Calls:
    """The `Caller` of one trace.

    `answers` are those of the first host functions, in the order in which they are called. The
    next one raises `HostCall`, which ends the trace there.
    """

    def __init__(self, answers: Sequence[Any], warn: Callable[[str], None]) -> None:
        self._answers, self.warn = iter(answers), warn
        self.own_sinr: set[str] = set()
        self._fresh = FreshTraces()
        self.faults: dict[str, Any] = {}  # flags, by their number and message

    def call(
        self, stage: Stage, expected: Expectation, network: Any, *data: Any, **named: Any
    ) -> Any:
        """Return the checked answer of a stage."""
        if mark(stage.function, "runs_on_host"):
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
        message = f"{fault} in network {_NETWORK}. {cure}"
        self.faults[f"{_FAULT}{len(self.faults):04d}{message}"] = condition

    def faulty(self) -> Flag:
        """Whether any fault so far holds."""
        return functools.reduce(jnp.logical_or, self.faults.values(), jnp.array(False))

    def _from_host(self, work: HostWork, arguments: tuple[tuple, dict]) -> Any:
        answer = next(self._answers, None)
        if answer is None:
            raise HostCall(work, arguments)
        return answer


def raise_first(results: dict[str, Any], number_of: Callable[[int], Any]) -> None:
    """Take the faults' flags out of `results`. They are numbered in the order of the stages.

    `number_of` gives the number of the network in a row.
    """
    for key in sorted(key for key in results if key.startswith(_FAULT)):
        if (flags := results.pop(key)).any():
            message = key.removeprefix(_FAULT).lstrip("0123456789")
            raise InputError(message.replace(_NETWORK, str(number_of(flags.argmax()))))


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
