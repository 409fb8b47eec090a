"""The records that describe a scheme, and the interface through which its functions are called.

A `Scheme` is a processing (the uplink combiners or downlink precoders) together with a power rule.
Each of the two is a `Stage`, which is a function with its options. The scheme's `Evaluation` says
which formula turns its powers into rates. The pipeline calls a stage through a `Caller`, so that it
need not know whether the function is written in JAX or runs on the host as plain Python.

The standard bound is the rate of a decoder that knows the channel estimates; see the module
`cfjax.processing.any_combiner`.
"""

import dataclasses
import enum
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, Protocol

import numpy as np
from jaxtyping import Array

from cfjax.processing.bounds import Fronthaul
from cfjax.processing.data.traits import Traits, on_host, traits_of
from cfjax.simulation.return_checks import Expectation, ExpectedArray, as_numpy


class Stage(NamedTuple):
    """The function that performs one step of the pipeline, with its options."""

    title: str  # how messages name it, such as "Scheme mine"
    function: Callable[..., Any]
    options: dict[str, Any]  # keyword arguments for the function
    custom: bool = False  # it is a user's code, so its errors are reported as bad input
    # The options of a user's function that a sweep varies, as traced values.
    traced_options: dict[str, Any] = {}  # noqa: RUF012

    @property
    def traits(self) -> Traits:
        """What the function declares about itself.

        A user's function may wrap a built-in rule, and so inherit its traits. The traits that ask
        for special arguments or a special way of calling are cleared, since they describe only the
        wrapped rule.
        """
        declared = traits_of(self.function)
        if not self.custom:
            return declared
        return dataclasses.replace(
            declared,
            per_draw=None,
            redesigns=False,
            runs_after_detection=False,
            takes_equation=False,
            takes_model=False,
        )


class Formula(enum.Enum):
    """The ways in which a scheme's rates can be computed."""

    # The power rule returns the SINRs itself, as the paper's Algorithm 1 does.
    RULE = enum.auto()
    # `Processing.rates` gives the standard bound, an approximation or a closed form.
    DIRECT = enum.auto()
    # The SINR coefficients of `Processing.hardening` give the hardening bound.
    HARDENING = enum.auto()
    # `Processing.genie` gives the rate of a decoder that knows the true channels.
    GENIE = enum.auto()
    # The standard bound is computed with combiners that are designed for the detected devices.
    AFTER_DETECTION = enum.auto()


class PacketMethod(enum.Enum):
    """The ways in which a scheme's packet errors can be computed."""

    NONE = "none"
    PLAIN_DRAWS = "plain draws"
    IMPORTANCE_SAMPLING = "importance sampling"


class Evaluation(NamedTuple):
    """How a scheme's powers are turned into rates.

    `stages.evaluation.choose_formula` decides this once per scheme. Only a user's power rule can
    override the decision, by returning SINRs of its own.
    """

    formula: Formula
    bound: str  # its name in the results: standard, hardening, genie or approximation
    # If true, the processing stays as it is at full power, where its SINR coefficients were
    # computed. If false, uplink combiners are designed for the chosen powers.
    keeps_processing: bool
    packet_method: PacketMethod = PacketMethod.NONE
    # Why it has no packet errors, or no importance sampling, although the run's keys ask for them.
    packet_obstacle: str = ""


class Scheme(NamedTuple):
    """A processing and a power rule, with the options that the config gives them."""

    name: str
    processing: Stage
    # "factory" if the processing's function builds a `Processing`. Otherwise the function returns
    # one draw's combining or precoding vectors, and this says how they are used: "centralized" or
    # "distributed".
    form: str
    power: Stage  # the power rule
    uses_coefficients: bool  # the power rule takes the processing's SINR coefficients
    # The user named the processing, as in mmse+max_min, so the power rule must not return SINRs.
    paired: bool
    evaluation: Evaluation
    bound: str | None = None  # as the user asked for it; None leaves the choice to the processing
    all_aps: bool = False  # every AP serves every device, whatever the run's clusters are
    decoding: str | None = None  # how the APs' outputs of a "distributed" combiner are weighted
    equation: str | None = None  # `Processing.equation`, or None if the genie bound is used instead
    estimator_name: str | None = None  # the scheme's own estimator; None if it uses the run's
    estimator: Stage | None = None  # the function of its own estimator; None for MMSE estimation
    fronthaul: Fronthaul = Fronthaul.SAMPLES  # what its processing sends over the fronthaul
    has_fitted_processing: bool = False  # as `Processing.is_fitted` says

    @property
    def custom(self) -> bool:
        """Whether its processing, power rule or estimator is a user's code."""
        return any(
            stage and stage.custom for stage in (self.processing, self.power, self.estimator)
        )

    @property
    def fits_powers(self) -> bool:
        """Whether its rule optimises the powers on the SINR coefficients, sampling noise included.

        A user's rule that takes the coefficients is assumed to do so.
        """
        return self.uses_coefficients and (self.power.custom or self.power.traits.fits_coefficients)

    @property
    def may_fit_draws(self) -> bool:
        """Whether `fresh_draws` applies: its powers or processing may be fitted to the draws."""
        return self.fits_powers or self.power.custom or self.has_fitted_processing


def wrap_for_rows(
    stage: Stage,
    expected: ExpectedArray,
    count: int,
    combine: Callable[[Iterable], Any] = lambda results: np.stack([*results]),
) -> tuple[Stage, ExpectedArray]:
    """Wrap a host function, so that a single call runs it on every row of an array.

    Args:
        stage: its function is called as `function(network, row, ...)`.
        expected: what the function must return for one row.
        count: the number of rows.
        combine: reduces the checked results of all rows to one value. By default it stacks them.

    Returns:
        A stage whose function is called as `function(network, rows, ...)`, and the expectation for
        the stacked results.
    """

    @on_host
    def call_on_rows(network: Any, rows: Any, /, *args: Any, **options: Any) -> Any:
        results = (stage.function(network, row, *args, **options) for row in rows)
        return combine(expected.check(as_numpy(result)) for result in results)

    return (
        stage._replace(function=call_on_rows),
        expected._replace(shapes=[(count, *expected.shapes[0])]),
    )


class Caller(Protocol):
    """Runs stage functions, in the JAX trace or on the host, and collects their faults.

    `cfjax.simulation.user_code.calls.StageCaller` implements it.
    """

    def call(
        self, stage: Stage, expected: Expectation, network: Any, *args: Any, **kwargs: Any
    ) -> Any:
        """Return the checked result of `stage.function(network, *args, **kwargs, **options)`."""

    def make_callable(
        self, stage: Stage, expected: Expectation, *example_args: Any
    ) -> Callable[..., Any]:
        """Check a JAX function on `example_args`, and wrap it so that later traces can call it."""

    def call_for_each_draw(
        self, stage: Stage, expected: Expectation, network: Any, *etas: Any
    ) -> Any:
        """Return the vectors of a host combiner or precoder, stacked over the network's draws.

        `etas` holds the uplink powers for a combiner, and is empty for a precoder.
        """

    def loop(self, function: Callable[[Array], Any], rows: Array, unroll: bool) -> Any:
        """Return `function(row)` for each row, stacked, and collect the faults of all those calls.

        Set `unroll` if the function calls a host function, which cannot run inside a compiled loop.
        """

    def warn(self, message: str) -> None:
        """Show the user a warning about what tracing has found."""

    def note_own_sinr(self, stored_name: str) -> None:
        """Record that a user's rule returned its own SINRs, so the scheme's bound is unknown."""

    def refuse_if(self, condition: Any, problem: str, cure: str) -> None:
        """Stop the run at the first network in which `condition`, which may be traced, is true.

        The error message is "`problem` in network N. `cure`".
        """
