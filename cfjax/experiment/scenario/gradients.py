"""Deciding which gradients a scheme has, and raising a clear error for the others.

Left alone, JAX would differentiate some results to a misleading 0, or fail with an obscure message.
The functions here attach custom derivative rules, which leave the values unchanged but raise
`InputError` when an unsupported gradient is requested.

Max-min power control with one power per link is a special case. Its solver is not differentiated,
but the envelope theorem gives the gradient of ln t, where t is the optimal weighted SINR. Every
device's SINR is taken to be proportional to t, so the gradient of its rate follows from

    d rate_k = SINR_k / (1 + SINR_k) · d ln t / ln 2.

A function that runs "on the host" is a user's plain Python, called between compiled programs; see
the module `cfjax.simulation.user_code.host`.
"""

import enum
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from cfjax import metrics
from cfjax.errors import InputError
from cfjax.experiment.setup import binding
from cfjax.files.results import ENERGY_SHARES
from cfjax.numerics import jax_internals
from cfjax.power.general import per_link_max_min
from cfjax.processing.bounds import Processing
from cfjax.processing.data.answers import Answer
from cfjax.processing.data.coefficients import LinkCoefficients
from cfjax.processing.data.networks import Network
from cfjax.processing.data.traits import GradientKind
from cfjax.settings import Settings
from cfjax.simulation.scheme import Formula, Scheme

ON_HOST = "it runs on the host, as plain Python"  # why a host function has no gradient
_STOP_GRADIENT_ADVICE = "To use it as a constant, pass its {} through jax.lax.stop_gradient."
_ADVICE = f"docs/combinations.md shows which gradients exist. {_STOP_GRADIENT_ADVICE}"

# The fields of an `Answer` that are powers, or efficiencies that are computed from the
# powers.
POWER_FIELDS = (
    "eta",
    "power",
    "transmit_power",
    "total_power",
    "energy_efficiency",
    "total_energy_efficiency",
    "energy_efficiency_with_pilots",
    "link_power",
    "pilot_power",
)
# The fields that depend on the packet errors, if the run has any. Plain draws miss the fades that
# make up those errors, so only importance sampling gives them a gradient.
PACKET_FIELDS = ("packet_error", "packet_error_normal", "battery_life", *ENERGY_SHARES)
# Counts, which serve as masks and weights. They change in steps, so their gradient really is 0.
_COUNT_FIELDS = ("served", "links_used", "fronthaul", "centre_load")


class Kind(enum.Enum):
    """Which of a scheme's results can be differentiated."""

    ALL = "rates and powers"
    OPTIMUM = "the rates, which all follow the optimum"
    NONE = "nothing"


class GradientSupport(NamedTuple):
    """The gradients that a scheme supports."""

    kind: Kind
    reason: str = ""  # why the others are missing, as a clause for error messages


def supported_by(scheme: Scheme, settings: Settings) -> GradientSupport:
    """Return which gradients the scheme supports.

    A built-in power rule has none unless its traits declare one. A user's rule is left to JAX to
    differentiate, unless it runs on the host.
    """
    rule_traits = scheme.power.traits
    formula = scheme.evaluation.formula
    if formula is Formula.AFTER_DETECTION:
        return GradientSupport(
            Kind.NONE, "under access.population its rates depend on which devices are detected"
        )
    if rule_traits.on_host or scheme.processing.traits.on_host:
        return GradientSupport(Kind.NONE, ON_HOST)
    if scheme.power.custom or rule_traits.gradient is GradientKind.DIRECT:
        return GradientSupport(Kind.ALL)
    if rule_traits.gradient is GradientKind.NONE:
        return GradientSupport(
            Kind.NONE, "its powers come from an iteration that is not differentiated"
        )
    # Only max-min rules are left. With one power per device, the powers have gradients too.
    has_power_per_device = settings.link == "uplink" or settings.non_coherent
    if has_power_per_device or binding.preview_processing(scheme, settings).power_per_device:
        return GradientSupport(Kind.ALL)
    if settings.moving or "hardware.device_evm" in settings.effects:
        return GradientSupport(
            Kind.NONE, "the envelope theorem is not applied under motion or hardware.device_evm"
        )
    # The envelope theorem holds only if the rates come from the SINR that the rule maximises.
    contamination = scheme.power.options.get("contamination")
    equations_differ = contamination is not None and contamination != (scheme.equation == "exact")
    if (
        equations_differ
        or formula is Formula.GENIE
        or (settings.fresh_draws and not scheme.equation)
    ):
        return GradientSupport(
            Kind.NONE, "it is evaluated by another SINR than the one that it maximises"
        )
    return GradientSupport(
        Kind.OPTIMUM, "the envelope theorem gives the gradient of its rates alone"
    )


def forbid(inputs: Any, title: str, reason: str, argument: str = "network") -> Any:
    """Return `inputs` unchanged, but raise `InputError` if JAX differentiates through them.

    Args:
        inputs: any pytree.
        title: what has no gradient, such as "Scheme target". The message begins with it.
        reason: why it has none.
        argument: what the message advises to pass through `jax.lax.stop_gradient`.
    """
    return _identity_without_gradient(
        f"{title} has no gradient: {reason}. {_ADVICE.format(argument)}", inputs
    )


def attach_envelope_gradient(
    answer: Answer, scheme: Scheme, processing: Processing, network: Network, reason: str
) -> Answer:
    """Return `answer` with the envelope theorem's gradient attached to its rates.

    The values do not change. A gradient of the powers or efficiencies raises `InputError`.

    Args:
        answer: the results of a max-min scheme with one power per link, without any gradient.
        scheme: that scheme.
        processing: its processing, which gives the SINR coefficients.
        network: the network as the scheme sees it, with its gradients.
        reason: why the powers have no gradient, for the error message.
    """
    assert processing.hardening
    coefficients = processing.hardening(network).coefficients
    assert isinstance(coefficients, LinkCoefficients)
    weights = scheme.power.options.get("weights")
    weights = jnp.ones_like(answer.rate) * jnp.asarray(1 if weights is None else weights)
    # Its value is 0, and its gradient is that of ln t.
    log_growth = per_link_max_min.log_optimum_gradient_term(coefficients, weights)
    sinr = metrics.sinr_for(answer.rate)
    fields = {"rate": answer.rate + metrics.rate(log_growth * sinr / (1 + sinr))}
    for name in (name for name in POWER_FIELDS if getattr(answer, name) is not None):
        fields[name] = getattr(answer, name) + _zero_without_gradient(
            _no_gradient_message(scheme, name, reason), log_growth
        )
    return answer._replace(**fields)


def restrict_to_rates_and_powers(
    answer: Answer, scheme: Scheme, is_importance_sampled: bool, warn: Callable[[str], None]
) -> Answer:
    """Return `answer` with gradients only for its rates, powers and efficiencies.

    The `PACKET_FIELDS` keep theirs too, unless they come from plain draws. The gradient of a count
    is 0, and calls `warn`. That of any other floating-point field raises `InputError` in reverse
    mode, and is NaN in forward mode.
    """
    constant_answer = jax.lax.stop_gradient(answer)
    from_plain_draws = answer.packet_error is not None and not is_importance_sampled
    anchor = answer.rate.sum()
    fields = {}
    for name, value in constant_answer._asdict().items():
        if name in ("rate", *POWER_FIELDS) or (name in PACKET_FIELDS and not from_plain_draws):
            fields[name] = getattr(answer, name)
        elif name in _COUNT_FIELDS:
            warning = (
                f"{name} changes in steps, so its gradient is 0. "
                f"{_STOP_GRADIENT_ADVICE.format(name)}"
            )
            fields[name] = value + _zero_with_hook(0.0, functools.partial(warn, warning), anchor)
        elif value is not None and jnp.issubdtype(value.dtype, jnp.floating):
            reason = "only rates, powers, efficiencies, packet errors and battery lives have one"
            if name in PACKET_FIELDS:
                reason = "it needs importance sampling, which packet.target_error turns on for MMSE"
            error = _no_gradient_message(scheme, name, reason)
            fields[name] = value + _zero_without_gradient(error, anchor)
    return constant_answer._replace(**fields)


def _no_gradient_message(scheme: Scheme, name: str, reason: str) -> str:
    return f"Scheme {scheme.name} has no gradient of {name}: {reason}. {_ADVICE.format(name)}"


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _identity_without_gradient(message: str, inputs: Any) -> Any:
    return inputs


@_identity_without_gradient.defjvp
def _raise_input_error(message: str, *_: Any) -> Any:
    raise InputError(message)


def _zero_without_gradient(message: str, anchor: Any) -> Any:
    """Return a 0 that cannot be differentiated with respect to anything that `anchor` depends on.

    Only reverse mode knows which outputs are wanted, so only it raises `InputError(message)`.
    Forward mode gives NaN.
    """
    return _zero_with_hook(jnp.nan, functools.partial(_raise_input_error, message), anchor)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _zero_with_hook(slope: float, hook: Callable[[], None], anchor: Any) -> Any:
    """Return a 0 whose derivative with respect to `anchor` is `slope`.

    Reverse-mode differentiation calls `hook` if it needs that derivative.
    """
    # The value must depend on `anchor`: under vmap, it needs a batch axis if its tangent has one.
    return 0 * jnp.isnan(anchor).astype(anchor.dtype)


@_zero_with_hook.defjvp
def _zero_with_hook_jvp(
    slope: float, hook: Callable[[], None], primals: tuple, tangents: tuple
) -> tuple:
    tangent = slope * jax_internals.on_reverse_mode(tangents[0], hook)
    return _zero_with_hook(slope, hook, *primals), tangent
