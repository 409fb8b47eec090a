"""The powers: a scheme's rule is called, and its answer held to the power limits."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from cfjax.errors import InputError
from cfjax.interface.answers import Outcome, Rates
from cfjax.interface.draws import Draw
from cfjax.interface.markers import mark
from cfjax.interface.networks import Network, Uplink
from cfjax.processing.interface import Processing
from cfjax.stages.choices import Caller, Scheme
from cfjax.stages.expectations import OutcomeOf
from cfjax.uplink.coefficients import Coefficients

# Powers may pass their limit by this much, for rounding in float32.
_SLACK = 1e-4


class Powers(NamedTuple):
    """A rule's answer."""

    outcome: Outcome
    rates: Rates | None  # None if the processing has yet to judge the powers


def choose(
    scheme: Scheme,
    network: Network,
    processing: Processing,
    coefficients: Coefficients | None,
    caller: Caller,
) -> Powers:
    """Run the scheme's power rule. `coefficients` are the processing's, if the rule uses them."""
    rule = scheme.power
    if isinstance(network, Uplink) and not rule.custom and mark(rule.function, "for_one_draw"):
        return _streamed(scheme, network, caller)

    if isinstance(network, Uplink):
        expected = OutcomeOf(network.beta.shape[1:], (network.draws.count,), network.beta.dtype)
    else:
        expected = OutcomeOf(network.beta.shape, (), network.beta.dtype)
    named = {} if coefficients is None else {"coefficients": coefficients}
    answer = caller.call(rule, expected, network, **named)
    outcome = jax.tree.map(jnp.asarray, answer)
    eta = jnp.asarray(outcome.eta)
    if rule.custom:
        _hold_to_limits(scheme, network, outcome, caller)

    if outcome.sinr is not None:
        if scheme.paired:
            raise InputError(
                f"Scheme {scheme.name}: its power rule returns its own sinr, which leaves the "
                "processing nothing to judge. Return the powers alone, or run the rule by itself."
            )
        return Powers(outcome, Rates.of(jnp.asarray(outcome.sinr)))
    if eta.shape != expected.powers and (coefficients or not processing.follows_fading):
        raise InputError(
            f"Scheme {scheme.name}: its powers change from draw to draw, but it is judged by "
            f"statistics alone. Return one power a device, shape {list(expected.powers)}."
        )
    # Powers chosen for a frozen receiver are judged with that receiver.
    return Powers(outcome, None if coefficients is None else Rates.of(coefficients.sinr(eta)))


def _streamed(scheme: Scheme, network: Uplink, caller: Caller) -> Powers:
    """Run a rule that decides, and knows its SINRs, in every draw. Only the means are kept."""
    prepare = mark(scheme.power.function, "for_one_draw")
    expected = OutcomeOf(network.beta.shape[1:], (), network.beta.dtype)
    for_one_draw = scheme.power._replace(
        function=lambda network, g_hat, **options: prepare(network, **options)(g_hat)
    )

    def one(draw: Draw) -> tuple[Any, Any]:
        outcome = caller.call(for_one_draw, expected, network, draw.g_hat)
        rates = Rates.of(outcome.sinr, outcome.status)
        served = outcome.served.astype(rates.rate.dtype)
        return (outcome.eta, rates.rate, served), (rates.status, outcome.gap)

    (eta, rate, served), (status, gap) = network.draws.mean_and_max(one)
    return Powers(Outcome(eta, gap=gap), Rates(rate, served, status))


def _hold_to_limits(scheme: Scheme, network: Network, outcome: Outcome, caller: Caller) -> None:
    eta = jnp.asarray(outcome.eta)
    if isinstance(network, Uplink):
        rule, excess = "0 ≤ eta ≤ 1", jnp.maximum(eta - 1, -eta).max()
    else:
        shares = eta * network.gamma
        rule = "eta ≥ 0 and (eta * gamma).sum(1) ≤ 1"
        excess = jnp.where(shares.min() < 0, 1, shares.sum(1).max() - 1)
    cure = f"They must satisfy {rule}: scale or clip them."
    # A scheme that reports its own failure is not also accused of its NaN.
    silent_nan = jnp.isnan(excess) & (jnp.max(outcome.status) == 0)
    caller.refuse_if(silent_nan, f"{scheme.power.title} returned powers that are NaN", cure)
    fault = f"{scheme.power.title} returned powers that break the constraints"
    caller.refuse_if(excess > _SLACK, fault, cure)
