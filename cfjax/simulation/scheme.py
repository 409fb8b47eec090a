"""Which function fills each stage, and how the stages call it."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, Protocol

import numpy as np

from cfjax.processing.data.markers import mark, on_host
from cfjax.simulation.return_checks import ArrayOf, Expectation, as_numpy


class Stage(NamedTuple):
    """A function with its options."""

    title: str  # how messages name it, such as "Scheme mine"
    function: Callable[..., Any]
    options: dict[str, Any]
    custom: bool = False  # a user's code, whose faults are bad input
    traced: dict[str, Any] = {}  # noqa: RUF012  # a user's swept options, as run-time values


class Scheme(NamedTuple):
    """A processing and a power rule."""

    name: str
    processing: Stage
    # "factory" if that function builds a `Processing`. Else it gives a draw's vectors, and this
    # says how they are used: "centralized" or "distributed".
    form: str
    power: Stage
    uses_coefficients: bool  # the power rule takes the processing's coefficients
    paired: bool  # the processing was named, so the power rule may not bring its own SINR
    bound: str | None = None  # None is the processing's own
    all_aps: bool = False  # every AP serves every device, whatever the run's clusters
    decoding: str | None = None  # of a "distributed" combiner
    equation: str | None = None  # the processing's, unless another bound judges the scheme
    estimator_name: str | None = None  # if it is not the run's
    estimator: Stage | None = None  # None for mmse

    @property
    def custom(self) -> bool:
        """Whether it runs a user's code."""
        return any(
            stage and stage.custom for stage in (self.processing, self.power, self.estimator)
        )

    @property
    def fitted(self) -> bool:
        """Whether its rule fits the powers to the coefficients. A user's rule is taken to."""
        return self.uses_coefficients and (
            self.power.custom or bool(mark(self.power.function, "fitting"))
        )


def for_each_row(
    stage: Stage,
    expected: ArrayOf,
    count: int,
    gather: Callable[[Iterable], Any] = lambda answers: np.stack([*answers]),
) -> tuple[Stage, ArrayOf]:
    """Turn a host function of (network, row, ...) into one of (network, `count` rows, ...)."""

    @on_host
    def each(network: Any, rows: Any, *others: Any, **options: Any) -> Any:
        answers = (stage.function(network, row, *others, **options) for row in rows)
        return gather(expected.check(as_numpy(answer)) for answer in answers)

    return stage._replace(function=each), expected._replace(shapes=[(count, *expected.shapes[0])])


class Caller(Protocol):
    """The engine's side of a call: it runs the function where it belongs, and reports faults."""

    def call(
        self, stage: Stage, expected: Expectation, network: Any, *data: Any, **named: Any
    ) -> Any:
        """Return the checked answer of `stage.function(network, *data, **named, **options)`."""

    def callable(self, stage: Stage, expected: Expectation, *example: Any) -> Callable[..., Any]:
        """Check a JAX function on `example`, and return it as one that any later trace can call."""

    def call_for_each_draw(
        self, stage: Stage, expected: Expectation, network: Any, *etas: Any
    ) -> Any:
        """Return a host combiner's or precoder's answers, stacked over the draws."""

    def note_own_sinr(self, stored_name: str) -> None:
        """Say that a user's rule brought its own SINRs, so that their bound is not known."""

    def refuse_if(self, condition: Any, fault: str, cure: str) -> None:
        """Stop the run at the first network in which `condition` holds."""
