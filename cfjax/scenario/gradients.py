"""Which gradients a scheme has, and refusing the others by name."""

import enum
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.custom_derivatives import linear_call

from cfjax import metrics
from cfjax.coefficients import LinkCoefficients
from cfjax.errors import InputError
from cfjax.interface.answers import Answer
from cfjax.interface.markers import mark
from cfjax.interface.networks import Network
from cfjax.jobs import binding
from cfjax.power import link_max_min
from cfjax.settings import Settings
from cfjax.stages.choices import Scheme

ON_HOST = "it runs on the host, as plain Python"
_ADVICE = (
    "docs/combinations.md shows which gradients exist. To use it as a constant, pass its {} "
    "through jax.lax.stop_gradient."
)

# The fields of an `Answer` that follow the powers.
OF_POWERS = (
    "eta",
    "power",
    "transmit_power",
    "total_power",
    "energy_efficiency",
    "total_energy_efficiency",
    "link_power",
)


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
    rule = scheme.power.function
    if s.access.population:
        return Gradient(Kind.NONE, "under access.population its rates hang on who is detected")
    if mark(rule, "runs_on_host") or mark(scheme.processing.function, "runs_on_host"):
        return Gradient(Kind.NONE, ON_HOST)
    if scheme.power.custom or mark(rule, "differentiable"):
        return Gradient(Kind.ALL)
    if not mark(rule, "max_min"):
        return Gradient(Kind.NONE, "its powers come from an iteration that is not differentiated")
    if s.link == "uplink" or binding.preview(scheme, s).power_per_device:
        return Gradient(Kind.ALL)
    contaminated = scheme.power.options.get("contamination")
    other_equation = contaminated is not None and contaminated != (scheme.equation == "exact")
    if other_equation or scheme.bound == "genie" or (s.fresh_draws and not scheme.equation):
        return Gradient(Kind.NONE, "it is judged by another SINR than the one that it maximises")
    return Gradient(Kind.OPTIMUM, "the envelope theorem gives the gradient of its rates alone")


def refused(inputs: Any, title: str, reason: str) -> Any:
    """Return `inputs`, and raise if anything is differentiated by them."""
    return _refused(f"{title} has no gradient: {reason}. {_ADVICE.format('network')}", inputs)


def with_optimums(
    answer: Answer, scheme: Scheme, network: Network, s: Settings, reason: str
) -> Answer:
    """Lend the optimum's gradient to the rates of `answer`, which was found without any."""
    hardening = binding.preview(scheme, s).hardening
    assert hardening
    coefficients = hardening(network).coefficients
    assert isinstance(coefficients, LinkCoefficients)
    weights = scheme.power.options.get("weights")
    weights = jnp.ones_like(answer.rate) * jnp.asarray(1 if weights is None else weights)
    growth = link_max_min.growth_of_optimum(coefficients, weights)  # 0, but for its gradient
    sinr = metrics.sinr_for(answer.rate)
    changes = {"rate": answer.rate + metrics.rate(growth * sinr / (1 + sinr))}
    for name in OF_POWERS:
        message = (
            f"Scheme {scheme.name} has no gradient of {name}: {reason}. {_ADVICE.format(name)}"
        )
        changes[name] = getattr(answer, name) + _unknown(message, growth)
    return answer._replace(**changes)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _refused(message: str, inputs: Any) -> Any:
    return inputs


@_refused.defjvp
def _refuse(message: str, *_: Any) -> Any:
    raise InputError(message)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _unknown(message: str, zero: Any) -> Any:
    return zero


@_unknown.defjvp
def _unknown_change(message: str, point: tuple, change: tuple) -> tuple:
    """Only reverse mode knows which outputs are wanted, and can refuse. Forward mode gives NaN."""
    refuse = functools.partial(_refuse, message)
    return point[0], linear_call(lambda _, x: x * jnp.nan, refuse, (), change[0])
