"""What the pipeline must know about a stage's function, beyond its signature.

A built-in power rule or processing declares its `Traits` with `@rule(...)`. A user's function can
declare only one trait, with `@on_host`: that it runs as plain Python, outside the compiled code.

Terms used here, with the modules that explain them:

- Facts: the statistical properties of a channel that a formula may rely on
  (`cfjax.network.fading.facts`).
- Standard bound: the rate of a decoder that knows the channel estimates
  (`cfjax.processing.any_combiner`).
"""

import dataclasses
import enum
import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from cfjax.network.fading.facts import Facts
from cfjax.numerics.shapes import Channels
from cfjax.processing.data.answers import Outcome
from cfjax.processing.data.networks import Uplink

P = ParamSpec("P")
R = TypeVar("R")

# Takes (network, **options), and returns the function that chooses a draw's powers from its ĝ.
PerDrawRule = Callable[..., Callable[[Channels], Outcome]]


class GradientKind(enum.Enum):
    """Which gradient a built-in power rule offers."""

    NONE = enum.auto()
    DIRECT = enum.auto()  # its powers are a formula that JAX can differentiate
    MAX_MIN = enum.auto()  # it finds a certified max-min optimum, whose value has a gradient


@dataclasses.dataclass(frozen=True)
class Traits:
    """How a function is called, and when it is valid. Most fields concern power rules."""

    # The properties of the channel that the function relies on. If this is not declared, a built-in
    # power rule runs only under i.i.d. Rayleigh fading.
    needs: Facts | None = None
    gradient: GradientKind = GradientKind.NONE
    # It is plain Python, and is called between two compiled programs.
    on_host: bool = False
    # It optimises on the SINR coefficients, and so also fits the sampling noise in them.
    fits_coefficients: bool = False
    # It chooses the combiners or precoders too. Its second argument is `Processing.best_design`.
    redesigns: bool = False
    # If it returns its own SINRs, this names their bound: "standard" or "hardening".
    returns_bound: str | None = None
    # If it chooses new powers in every draw, this builds its per-draw rule. `every_draw` sets it.
    per_draw: PerDrawRule | None = None
    # Under grant-free access the receiver runs it on the detected devices, and sends η back.
    runs_after_detection: bool = False
    # In the uplink it takes the argument `links`: those over which its processing forwards data.
    takes_links: bool = False
    # It takes the argument `sinr`, which says whether the SINR includes pilot contamination.
    takes_equation: bool = False
    # It takes the argument `model`: the trained weights that the config names, loaded as the type
    # in that argument's annotation.
    takes_model: bool = False


def traits_of(function: Callable) -> Traits:
    """Return the `Traits` that `function` declares, unwrapping any `functools.partial`."""
    while isinstance(function, functools.partial):
        function = function.func
    return getattr(function, "cfjax_traits", Traits())


def rule(**traits: Any) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Return a decorator that sets the given fields of a function's `Traits`."""

    def declare(function: Callable[P, R]) -> Callable[P, R]:
        merged = dataclasses.replace(traits_of(function), **traits)
        function.cfjax_traits = merged  # type: ignore[attr-defined]
        return function

    return declare


def on_host(function: Callable[P, R]) -> Callable[P, R]:
    """Mark a stage as plain Python: it is not compiled, and may use NumPy, CVXPY or PyTorch.

    The function is called once per network, or once per draw if it is a combiner. It runs in the
    calling thread, and receives NumPy arrays. Its `network.key` is a pair of integers, which
    `np.random.default_rng` accepts as a seed.
    """

    @functools.wraps(function)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> R:
        return function(*args, **kwargs)

    return rule(on_host=True)(wrapper)


def every_draw(prepare: PerDrawRule) -> Callable[..., Outcome]:
    """Turn `prepare` into a scheme that chooses new powers in every draw.

    `prepare(network, **options)` returns the function from one draw's estimates to its `Outcome`.
    Called directly, the scheme returns the stacked outcomes of all draws. The pipeline instead
    averages them as they are computed.
    """

    @functools.wraps(prepare)
    def scheme(network: Uplink, **options: Any) -> Outcome:
        return network.over_draws(prepare(network, **options))

    return rule(per_draw=prepare, returns_bound="standard")(scheme)
