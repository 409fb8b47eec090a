"""What the pipeline must know about a function, beyond its signature.

A built-in power rule or processing declares its `Traits` with `@rule(...)`. A user's function has
only one to declare, with `@on_host`.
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

# (network, **options) → the function that chooses the powers of one draw from its estimates.
PerDrawRule = Callable[..., Callable[[Channels], Outcome]]


class GradientKind(enum.Enum):
    """Which gradient a built-in power rule offers."""

    NONE = enum.auto()
    DIRECT = enum.auto()  # its powers are a formula that JAX can differentiate
    MAX_MIN = enum.auto()  # it finds a certified max-min optimum, whose value has a gradient


@dataclasses.dataclass(frozen=True)
class Traits:
    """How a function is called, and where it holds. Most of the fields concern power rules."""

    # The facts of the channel without which it is wrong. If this is not declared, a built-in power
    # rule runs only under i.i.d. Rayleigh fading.
    needs: Facts | None = None
    gradient: GradientKind = GradientKind.NONE
    # It is plain Python, and is called between two compiled programs.
    on_host: bool = False
    # It optimises on the SINR coefficients, and so also fits the sampling noise in them.
    fits_coefficients: bool = False
    # It returns its own SINRs, which are those of this bound: "standard" or "hardening".
    returns_bound: str | None = None
    # It chooses new powers in every draw. `every_draw` sets this.
    per_draw: PerDrawRule | None = None
    # Under grant-free access the receiver runs it on the detected devices, and sends η back.
    runs_after_detection: bool = False
    # It takes `links` in the uplink: those over which its processing forwards data.
    takes_links: bool = False
    # It takes `sinr`, which says whether its scheme's SINR includes pilot contamination.
    takes_equation: bool = False
    # It takes `model`: the weights that the config names, of the type in its annotation.
    takes_model: bool = False


def traits_of(function: Callable) -> Traits:
    """Return what `function` declares, looking through `functools.partial`."""
    while isinstance(function, functools.partial):
        function = function.func
    return getattr(function, "cfjax_traits", Traits())


def rule(**traits: Any) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Return a decorator that declares those fields of a function's `Traits`."""

    def declare(function: Callable[P, R]) -> Callable[P, R]:
        declared = dataclasses.replace(traits_of(function), **traits)
        function.cfjax_traits = declared  # type: ignore[attr-defined]
        return function

    return declare


def on_host(function: Callable[P, R]) -> Callable[P, R]:
    """Mark a stage as plain Python: it is not compiled, and may use NumPy, CVXPY or PyTorch.

    It is called once a network (a combiner once a draw), in the calling thread, and gets NumPy
    arrays. There `network.key` is two integers, which `np.random.default_rng` takes as a seed.
    """

    @functools.wraps(function)
    def marked(*args: P.args, **kwargs: P.kwargs) -> R:
        return function(*args, **kwargs)

    return rule(on_host=True)(marked)


def every_draw(prepare: PerDrawRule) -> Callable[..., Outcome]:
    """Make a scheme from `prepare(network, **options)`, which returns the rule for one draw.

    Called directly, the scheme stacks all draws' outcomes. The engine averages them as they come.
    """

    @functools.wraps(prepare)
    def scheme(network: Uplink, **options: Any) -> Outcome:
        return network.over_draws(prepare(network, **options))

    return rule(per_draw=prepare, returns_bound="standard")(scheme)
