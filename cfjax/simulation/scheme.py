"""A scheme, the functions that it is made of, and the way in which its rates are computed."""

import dataclasses
import enum
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, Protocol

import numpy as np

from cfjax.processing.data.traits import Traits, on_host, traits_of
from cfjax.simulation.return_checks import ArrayOf, Expectation, as_numpy


class Stage(NamedTuple):
    """A function with its options."""

    title: str  # how messages name it, such as "Scheme mine"
    function: Callable[..., Any]
    options: dict[str, Any]
    custom: bool = False  # a user's code, whose faults are bad input
    traced: dict[str, Any] = {}  # noqa: RUF012  # a user's swept options, as run-time values

    @property
    def traits(self) -> Traits:
        """What the function declares about itself.

        A user's function may wrap a built-in rule, and so inherit its traits. It is still called
        as it stands, without the special arguments and calls that the built-in rule would get.
        """
        declared = traits_of(self.function)
        if not self.custom:
            return declared
        return dataclasses.replace(
            declared,
            per_draw=None,
            runs_after_detection=False,
            takes_equation=False,
            takes_model=False,
        )


class Formula(enum.Enum):
    """Where a scheme's rates come from."""

    RULE = enum.auto()  # the power rule returns the SINRs, as Algorithm 1 does
    DIRECT = (
        enum.auto()
    )  # `Processing.rates`: the standard bound, an approximation or a closed form
    HARDENING = enum.auto()  # the SINR coefficients of `Processing.hardening`
    GENIE = enum.auto()  # `Processing.genie`, whose decoder knows the true channels
    AFTER_DETECTION = enum.auto()  # the standard bound, with combiners for the detected devices


class Evaluation(NamedTuple):
    """How a scheme's powers become rates. `stages.evaluation.choose` decides it, once a scheme.

    Only a user's rule can overrule it, by returning SINRs of its own.
    """

    formula: Formula
    bound: str  # its name in the results: standard, hardening, genie or approximation
    # The processing stays as it is at full power, where its SINR coefficients were computed.
    # Otherwise uplink combiners are designed for the chosen powers.
    keeps_processing: bool


class Scheme(NamedTuple):
    """A processing and a power rule, with their options."""

    name: str
    processing: Stage
    # "factory" if that function builds a `Processing`. Else it gives a draw's vectors, and this
    # says how they are used: "centralized" or "distributed".
    form: str
    power: Stage
    uses_coefficients: bool  # the power rule takes the processing's coefficients
    paired: bool  # the processing was named, so the power rule may not bring its own SINR
    evaluation: Evaluation
    bound: str | None = None  # as the user asked for it; None leaves the choice to the processing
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
        return self.uses_coefficients and (self.power.custom or self.power.traits.fits_coefficients)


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
