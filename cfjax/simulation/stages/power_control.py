"""The powers: a scheme's rule is called, and its answer held to the power limits.

The rules themselves are in `cfjax.power.rules`.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from cfjax.errors import InputError
from cfjax.numerics.blocks import map_rows
from cfjax.numerics.shapes import Links
from cfjax.processing.bounds import Processing
from cfjax.processing.data.answers import Outcome, Rates
from cfjax.processing.data.draws import Draw
from cfjax.processing.data.networks import Network, Uplink
from cfjax.simulation.return_checks import OutcomeOf
from cfjax.simulation.scheme import Caller, Scheme, Stage

# Powers may pass their limit by this much, for rounding in float32.
_SLACK = 1e-4


class Powers(NamedTuple):
    """A rule's answer."""

    outcome: Outcome
    rates: Rates | None  # None unless the rule brought its own SINRs
    link_power: Links | None = None  # downlink: the share of each AP's maximum that a link gets
    by_half: Array | None = None  # the η that each half of the draws alone would lead to, stacked


def choose(
    scheme: Scheme,
    network: Network,
    processing: Processing,
    hardening: Any,
    caller: Caller,
) -> Powers:
    """Run the scheme's power rule. `hardening()` gives the processing's bound, where needed."""
    rule = scheme.power
    M, K = network.beta.shape
    real = network.beta.dtype
    if isinstance(network, Uplink):
        if rule.traits.per_draw:
            return _streamed(scheme, network, caller)
        expected = OutcomeOf((K,), (network.draws.count,), real)
    else:
        expected = OutcomeOf((K,) if processing.power_per_device else (M, K), (), real, M)

    def answer(**named: Any) -> Any:
        if isinstance(network, Uplink) and rule.traits.takes_links:
            named["links"] = processing.links_in(network)
        return jax.tree.map(jnp.asarray, caller.call(rule, expected, network, **named))

    by_half = None
    if not scheme.uses_coefficients:
        outcome = answer()
    elif scheme.fitted and not rule.custom and hardening().halves is not None:
        # How the answer moves with half the draws shows what the fit owes to their noise.
        whole, _, halves = hardening()
        samples = jax.tree.map(lambda x, more: jnp.concatenate([x[None], more]), whole, halves)
        outcomes = map_rows(lambda sample: answer(coefficients=sample), samples)
        outcome = jax.tree.map(lambda leaf: leaf[0], outcomes)
        by_half = outcomes.eta[1:]
    else:
        outcome = answer(coefficients=hardening().coefficients)

    link_power, limit = None, "0 ≤ eta ≤ 1"
    if processing.power_per_device:
        link_power = hardening().coefficients.ap_share * outcome.eta
        limit = "eta ≥ 0 and coefficients.ap_share @ eta ≤ 1"
    elif not isinstance(network, Uplink):
        link_power = outcome.eta * network.gamma
        limit = "eta ≥ 0 and (eta * gamma).sum(1) ≤ 1"
    if rule.custom:
        _hold_to_limit(rule.title, outcome, link_power, limit, caller)

    if outcome.sinr is None:
        return Powers(outcome, None, link_power, by_half)
    if scheme.paired or scheme.bound:
        raise InputError(
            f"Scheme {scheme.name}: its power rule returns its own sinr, which leaves the "
            "processing and the bound nothing to judge. Return the powers alone, or run the rule "
            "by itself with no bound set."
        )
    return Powers(outcome, Rates.of(outcome.sinr), link_power)


def _streamed(scheme: Scheme, network: Uplink, caller: Caller) -> Powers:
    """Run a rule that decides, and knows its SINRs, in every draw. Only the means are kept."""
    if scheme.bound not in (None, "standard"):
        raise InputError(
            f"it chooses its powers on the standard bound in every draw, so bound={scheme.bound} "
            "makes no sense. Pair a processing with a rule instead, as in mmse+max_min."
        )
    prepare = scheme.power.traits.per_draw
    assert prepare
    expected = OutcomeOf(network.beta.shape[1:], (), network.beta.dtype)
    control = prepare(network, **scheme.power.options)  # once, not in every draw
    for_one_draw = Stage(scheme.power.title, lambda _, g_hat: control(g_hat), {})

    def one(draw: Draw) -> tuple[Any, Any]:
        outcome = caller.call(for_one_draw, expected, network, draw.g_hat)
        rates = Rates.of(outcome.sinr, outcome.status)
        served = outcome.served.astype(rates.rate.dtype)
        halves = network.draws.in_its_half(draw, rates.rate)
        return (outcome.eta, rates.rate, served, halves), (rates.status, outcome.gap)

    (eta, rate, served, halves), (status, gap) = network.draws.mean_and_max(one)
    return Powers(Outcome(eta, gap=gap), Rates(rate, served, status, halves=halves))


def _hold_to_limit(
    title: str, outcome: Outcome, link_power: Links | None, limit: str, caller: Caller
) -> None:
    if link_power is None:
        eta = jnp.asarray(outcome.eta)
        excess = jnp.maximum(eta - 1, -eta).max()
    else:
        excess = jnp.where(link_power.min() < 0, 1, link_power.sum(1).max() - 1)
    cure = f"They must satisfy {limit}: scale or clip them."
    # A scheme that reports its own failure is not also accused of its NaN.
    silent_nan = jnp.isnan(excess) & (jnp.max(outcome.status) == 0)
    caller.refuse_if(silent_nan, f"{title} returned powers that are NaN", cure)
    caller.refuse_if(excess > _SLACK, f"{title} returned powers that break the constraints", cure)
    if outcome.awake is not None and link_power is not None:
        sending = (link_power.any(1) & ~jnp.asarray(outcome.awake)).any()
        caller.refuse_if(sending, f"{title} gave power to an AP that is not awake", "Set it to 0.")
