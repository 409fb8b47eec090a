"""Which function fills each stage, and how the stages call it."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from cfjax.interface.markers import mark
from cfjax.stages.expectations import Expectation


class Stage(NamedTuple):
    """A function with its options."""

    title: str  # how messages name it, such as "Scheme mine"
    function: Callable[..., Any]
    options: dict[str, Any]
    custom: bool = False  # a user's code, whose faults are bad input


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

    @property
    def custom(self) -> bool:
        """Whether it runs a user's code."""
        return self.processing.custom or self.power.custom

    @property
    def fitted(self) -> bool:
        """Whether its rule fits the powers to the coefficients. A user's rule is taken to."""
        return self.uses_coefficients and (
            self.power.custom or bool(mark(self.power.function, "fitting"))
        )


class Caller(Protocol):
    """The engine's side of a call: it runs the function where it belongs, and reports faults."""

    def call(
        self, stage: Stage, expected: Expectation, network: Any, *data: Any, **named: Any
    ) -> Any:
        """Return the checked answer of `stage.function(network, *data, **named, **options)`."""

    def call_for_each_draw(
        self, stage: Stage, expected: Expectation, network: Any, *etas: Any
    ) -> Any:
        """Return a host combiner's or precoder's answers, stacked over the draws."""

    def note_own_sinr(self, stored_name: str) -> None:
        """Say that a user's rule brought its own SINRs, so that their bound is not known."""

    def refuse_if(self, condition: Any, fault: str, cure: str) -> None:
        """Stop the run at the first network in which `condition` holds."""
