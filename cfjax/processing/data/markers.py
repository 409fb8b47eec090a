"""Decorators that tell the engine how to call a function."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from cfjax.network.fading.facts import Fact
from cfjax.numerics.shapes import Channels
from cfjax.processing.data.answers import Outcome
from cfjax.processing.data.networks import Uplink

P = ParamSpec("P")
R = TypeVar("R")


def on_host(function: Callable[P, R]) -> Callable[P, R]:
    """Mark a stage as plain Python: it is not compiled, and may use NumPy, CVXPY or PyTorch.

    It is called once a network (a combiner once a draw), in the calling thread, and gets NumPy
    arrays. There `network.key` is two integers, which `np.random.default_rng` takes as a seed.
    """

    @functools.wraps(function)
    def marked(*args: P.args, **kwargs: P.kwargs) -> R:
        return function(*args, **kwargs)

    marked.runs_on_host = True  # type: ignore[attr-defined]
    return marked


def every_draw(prepare: Callable[..., Callable[[Channels], Outcome]]) -> Callable[..., Outcome]:
    """Make a scheme from `prepare(network, **options)`, which returns the rule for one draw.

    Called directly, the scheme stacks all draws' outcomes. The engine averages them as they come.
    """

    @functools.wraps(prepare)
    def scheme(network: Uplink, **options: Any) -> Outcome:
        return network.over_draws(prepare(network, **options))

    scheme.for_one_draw = prepare  # type: ignore[attr-defined]
    return scheme


def _marking(name: str, value: Any = True) -> Callable[[Callable[P, R]], Callable[P, R]]:
    def marked(function: Callable[P, R]) -> Callable[P, R]:
        setattr(function, name, value)
        return function

    return marked


def needs(*facts: Fact) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Mark a built-in function that holds only where those facts do.

    A power rule without this mark, or `any_channel`, runs only under i.i.d. Rayleigh fading.
    """
    return _marking("needs", frozenset(facts))


def any_channel(function: Callable[P, R]) -> Callable[P, R]:
    """Mark a rule that needs nothing of the channel, beyond what its coefficients do."""
    return needs()(function)


def at_full_power(function: Callable[P, R]) -> Callable[P, R]:
    """Mark the rule η = 1, whose receiver is the one that other rules' coefficients are of."""
    return _marking("at_full_power")(function)


def fitting(function: Callable[P, R]) -> Callable[P, R]:
    """Mark a rule that fits its powers to the coefficients, and so to their sample's noise too."""
    return _marking("fitting")(function)


def by_hardening(function: Callable[P, R]) -> Callable[P, R]:
    """Mark a rule that brings its own SINRs, which are those of the hardening bound."""
    return _marking("by_hardening")(function)


def by_equation(function: Callable[P, R]) -> Callable[P, R]:
    """Mark a rule whose option `sinr` is the `equation` that judges it."""
    return _marking("by_equation")(function)


def billed_by_links(function: Callable[P, R]) -> Callable[P, R]:
    """Mark a rule that in the uplink is also given `links`: those that its processing uses."""
    return _marking("billed_by_links")(function)


def fed_back(function: Callable[P, R]) -> Callable[P, R]:
    """Mark a rule that a grant-free receiver runs on the devices that it detects, in every draw."""
    return _marking("fed_back")(function)


def learned(function: Callable[P, R]) -> Callable[P, R]:
    """Mark a rule whose option `model` is named in the config, and reaches it as annotated."""
    return _marking("learned")(function)


def differentiable(function: Callable[P, R]) -> Callable[P, R]:
    """Mark a built-in rule whose powers have a gradient. An unmarked one is refused."""
    return _marking("differentiable")(function)


def max_min_optimum(function: Callable[P, R]) -> Callable[P, R]:
    """Mark a rule that finds the certified max-min optimum, whose value has a gradient."""
    return _marking("max_min")(function)


def mark(function: Callable, name: str) -> Any:
    """Return what a decorator left on `function` under `name`, or None."""
    while isinstance(function, functools.partial):
        function = function.func
    return getattr(function, name, None)
