"""Which gradients a scheme has, and refusing the others by name."""

import enum
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from cfjax import metrics
from cfjax.errors import InputError
from cfjax.experiment.setup import binding
from cfjax.numerics import jax_internals
from cfjax.power.general import link_max_min
from cfjax.processing.bounds import Processing
from cfjax.processing.data.answers import Answer
from cfjax.processing.data.coefficients import LinkCoefficients
from cfjax.processing.data.networks import Network
from cfjax.processing.data.traits import GradientKind
from cfjax.settings import Settings
from cfjax.simulation.scheme import Formula, Scheme

ON_HOST = "it runs on the host, as plain Python"
_CONSTANT = "To use it as a constant, pass its {} through jax.lax.stop_gradient."
_ADVICE = f"docs/combinations.md shows which gradients exist. {_CONSTANT}"

# The fields of an `Answer` that follow the powers.
OF_POWERS = (
    "eta",
    "power",
    "transmit_power",
    "total_power",
    "energy_efficiency",
    "total_energy_efficiency",
    "energy_efficiency_with_pilots",
    "link_power",
)
# Counts, which serve as masks and weights. They change in steps, so their gradient really is 0.
_COUNTS = ("served", "links_used")


class Kind(enum.Enum):
    """What can be differentiated."""

    ALL = "rates and powers"
    OPTIMUM = "the rates, which all follow the optimum"
    NONE = "nothing"


class Gradient(NamedTuple):
    """What a scheme offers."""

    kind: Kind
    reason: str = ""  # why no more


def of(scheme: Scheme, s: Settings) -> Gradient:
    """A built-in rule has no gradient unless it says so. A user's is left to JAX."""
    rule = scheme.power.traits
    formula = scheme.evaluation.formula
    if formula is Formula.AFTER_DETECTION:
        return Gradient(Kind.NONE, "under access.population its rates hang on who is detected")
    if rule.on_host or scheme.processing.traits.on_host:
        return Gradient(Kind.NONE, ON_HOST)
    if scheme.power.custom or rule.gradient is GradientKind.DIRECT:
        return Gradient(Kind.ALL)
    if rule.gradient is GradientKind.NONE:
        return Gradient(Kind.NONE, "its powers come from an iteration that is not differentiated")
    if s.link == "uplink" or binding.preview(scheme, s).power_per_device:
        return Gradient(Kind.ALL)
    contaminated = scheme.power.options.get("contamination")
    other_equation = contaminated is not None and contaminated != (scheme.equation == "exact")
    if other_equation or formula is Formula.GENIE or (s.fresh_draws and not scheme.equation):
        return Gradient(Kind.NONE, "it is judged by another SINR than the one that it maximises")
    return Gradient(Kind.OPTIMUM, "the envelope theorem gives the gradient of its rates alone")


def refused(inputs: Any, title: str, reason: str, argument: str = "network") -> Any:
    """Return `inputs`, and raise if anything is differentiated by them."""
    return _refused(f"{title} has no gradient: {reason}. {_ADVICE.format(argument)}", inputs)


def with_optimums(
    answer: Answer, scheme: Scheme, processing: Processing, network: Network, reason: str
) -> Answer:
    """Lend the optimum's gradient to the rates of `answer`, which was found without any."""
    assert processing.hardening
    coefficients = processing.hardening(network).coefficients
    assert isinstance(coefficients, LinkCoefficients)
    weights = scheme.power.options.get("weights")
    weights = jnp.ones_like(answer.rate) * jnp.asarray(1 if weights is None else weights)
    growth = link_max_min.growth_of_optimum(coefficients, weights)  # 0, but for its gradient
    sinr = metrics.sinr_for(answer.rate)
    changes = {"rate": answer.rate + metrics.rate(growth * sinr / (1 + sinr))}
    for name in (name for name in OF_POWERS if getattr(answer, name) is not None):
        changes[name] = getattr(answer, name) + _unknown(_refusal(scheme, name, reason), growth)
    return answer._replace(**changes)


def guarded(answer: Answer, scheme: Scheme, warn: Callable[[str], None]) -> Answer:
    """Keep the gradients of the rates and powers. Refuse the others, or for a count warn of it."""
    constants = jax.lax.stop_gradient(answer)
    anchor = answer.rate.sum()
    changes = {}
    for name, value in constants._asdict().items():
        if name in ("rate", *OF_POWERS):
            changes[name] = getattr(answer, name)
        elif name in _COUNTS:
            message = f"{name} changes in steps, so its gradient is 0. {_CONSTANT.format(name)}"
            changes[name] = value + _watched_zero(0.0, functools.partial(warn, message), anchor)
        elif value is not None and jnp.issubdtype(value.dtype, jnp.floating):
            refusal = _refusal(scheme, name, "only rates, powers and efficiencies have one")
            changes[name] = value + _unknown(refusal, anchor)
    return constants._replace(**changes)


def _refusal(scheme: Scheme, name: str, reason: str) -> str:
    return f"Scheme {scheme.name} has no gradient of {name}: {reason}. {_ADVICE.format(name)}"


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _refused(message: str, inputs: Any) -> Any:
    return inputs


@_refused.defjvp
def _refuse(message: str, *_: Any) -> Any:
    raise InputError(message)


def _unknown(message: str, anchor: Any) -> Any:
    """Return 0, whose gradient by anything that `anchor` depends on is refused.

    Only reverse mode knows which outputs are wanted, and can refuse. Forward mode gives NaN.
    """
    return _watched_zero(jnp.nan, functools.partial(_refuse, message), anchor)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _watched_zero(slope: float, action: Callable[[], None], anchor: Any) -> Any:
    """Return 0, with that slope. Reverse mode calls `action` if it needs the slope."""
    # Under vmap, JAX needs the value to have a batch axis wherever its slope has one.
    return 0 * jnp.isnan(anchor).astype(anchor.dtype)


@_watched_zero.defjvp
def _change_of_zero(slope: float, action: Callable[[], None], point: tuple, change: tuple) -> tuple:
    tangent = slope * jax_internals.noticing_reverse_mode(change[0], action)
    return _watched_zero(slope, action, *point), tangent
