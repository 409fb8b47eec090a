"""The power control stage, which calls a scheme's power rule once its processing is built.

The rule returns the power control coefficients η. Those of a user's rule are checked against the
power limits:

    uplink, η of shape [K]:                       0 ≤ η_k ≤ 1
    downlink with a power per link, [M, K]:       η ≥ 0 and Σ_k η_mk γ_mk ≤ 1 at every AP m
    downlink with a power per device, [K]:        η ≥ 0 and Σ_k ap_share_mk η_k ≤ 1 at every AP m

The built-in rules are in `cfjax.power.rules`.

Terms used here, with the modules that explain them:

- Halves: the first and second half of the fading draws, whose difference measures the sampling
  error (`cfjax.processing.data.draws`).
- Standard bound: the rate of a decoder that knows the channel estimates
  (`cfjax.processing.any_combiner`).
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from cfjax import metrics
from cfjax.errors import InputError
from cfjax.numerics.blocks import map_rows
from cfjax.numerics.shapes import Flag, Links
from cfjax.processing.bounds import DesignPoint, HardeningBound, Processing
from cfjax.processing.data.answers import Outcome, Rates
from cfjax.processing.data.draws import Draw
from cfjax.processing.data.impairments import sinr_before_ceiling, under_ceiling
from cfjax.processing.data.networks import Network, Uplink, uplink_of
from cfjax.simulation.return_checks import ExpectedOutcome
from cfjax.simulation.scheme import Caller, Scheme, Stage

# Powers may exceed their limit by this much, to allow for rounding in float32.
_LIMIT_TOLERANCE = 1e-4
# A rule whose target is out of reach solves for this rate instead, and its answer is discarded.
_EASY_RATE = 1e-3


class Powers(NamedTuple):
    """The result of the power control stage."""

    outcome: Outcome  # what the rule returned
    rates: Rates | None  # None unless the rule returned its own SINRs
    link_power: Links | None = None  # downlink: the fraction of its AP's maximum that a link gets
    eta_by_half: Array | None = (
        None  # the η that the rule chooses from each half of the draws, stacked
    )
    design: DesignPoint | None = None  # of the combiners or precoders, if the rule chose them too


def choose_powers(
    scheme: Scheme,
    network: Network,
    processing: Processing,
    get_hardening: Any,
    caller: Caller,
) -> Powers:
    """Run the scheme's power rule, and check what it returns.

    `get_hardening()` returns the processing's hardening bound at full power. It is called only if
    the rule takes the SINR coefficients or the precoder is centralized, and may otherwise be None.
    """
    distortion = uplink_of(network).impairments.device_distortion
    if distortion is None or not (option := target_option(scheme.power)):
        return _run_rule(scheme, network, processing, get_hardening, caller)
    # Unless its coefficients include the devices' ceiling, the rule must aim above its target.
    rate = jnp.asarray(scheme.power.options[option], distortion.dtype)
    needed_sinr = sinr_before_ceiling(metrics.sinr_for(rate), distortion)
    is_reachable = needed_sinr > 0
    if not (scheme.uses_coefficients and get_hardening().distortion is None):
        rate = metrics.rate(needed_sinr)
    options = scheme.power.options | {option: jnp.where(is_reachable, rate, _EASY_RATE)}
    scheme = scheme._replace(power=scheme.power._replace(options=options))
    return _silenced_unless(
        is_reachable, _run_rule(scheme, network, processing, get_hardening, caller)
    )


def choose_jointly(
    scheme: Scheme, network: Network, processing: Processing
) -> tuple[Powers, HardeningBound]:
    """Run a rule that also designs the combiners or precoders, and return their bound too."""
    assert processing.best_design
    best_design = functools.partial(processing.best_design, network)
    result = scheme.power.function(network, best_design, **scheme.power.options)
    real_dtype = network.beta.dtype
    bound, eta = result.bound.astype(real_dtype), result.power.astype(real_dtype)
    outcome = Outcome(
        eta, status=result.status, gap=result.gap.astype(real_dtype), rounds=result.rounds
    )
    link_power = bound.coefficients.ap_share * eta if processing.power_per_device else None
    return Powers(outcome, None, link_power, design=result.point), bound


def target_option(rule: Stage) -> str | None:
    """Return the name of the option that holds a built-in rule's target rate, if it has one."""
    names = (name for name in ("rate", "least_rate") if rule.options.get(name) is not None)
    return None if rule.custom else next(names, None)


def _silenced_unless(is_reachable: Flag, powers: Powers) -> Powers:
    """Return the powers with every device dropped, if their target is above their ceiling."""

    def silenced(values: Any) -> Any:
        return jax.tree.map(lambda leaf: leaf * is_reachable, values)

    outcome, rates, link_power, eta_by_half, _ = powers
    outcome = outcome._replace(eta=silenced(outcome.eta), served=silenced(outcome.served))
    return Powers(outcome, *silenced((rates, link_power, eta_by_half)))


def _run_rule(
    scheme: Scheme, network: Network, processing: Processing, get_hardening: Any, caller: Caller
) -> Powers:
    rule = scheme.power
    M, K = network.beta.shape
    real_dtype = network.beta.dtype
    if isinstance(network, Uplink):
        if rule.traits.per_draw:
            return _run_in_every_draw(scheme, network, caller)
        expected = ExpectedOutcome((K,), (network.draws.count,), real_dtype)
    else:
        expected = ExpectedOutcome(
            (K,) if processing.power_per_device else (M, K), (), real_dtype, M
        )

    def call_rule(**kwargs: Any) -> Any:
        if isinstance(network, Uplink) and rule.traits.takes_links:
            kwargs["links"] = processing.forwarding_links(network)
        return jax.tree.map(jnp.asarray, caller.call(rule, expected, network, **kwargs))

    eta_by_half = None
    if not scheme.uses_coefficients:
        outcome = call_rule()
    elif scheme.fits_powers and not rule.custom and get_hardening().halves is not None:
        # The rule is run on the coefficients of all draws, and on those of each half. The
        # differences show how much the powers are fitted to the sampling noise.
        of_all_draws, of_halves = get_hardening().coefficients, get_hardening().halves
        samples = jax.tree.map(
            lambda full, halves: jnp.concatenate([full[None], halves]), of_all_draws, of_halves
        )
        outcomes = map_rows(lambda sample: call_rule(coefficients=sample), samples)
        outcome = jax.tree.map(lambda leaf: leaf[0], outcomes)
        eta_by_half = outcomes.eta[1:]
    else:
        outcome = call_rule(coefficients=get_hardening().coefficients)

    link_power, constraint = None, "0 ≤ eta ≤ 1"
    if processing.power_per_device:
        link_power = get_hardening().coefficients.ap_share * outcome.eta
        constraint = "eta ≥ 0 and coefficients.ap_share @ eta ≤ 1"
    elif not isinstance(network, Uplink):
        link_power = outcome.eta * network.gamma
        constraint = "eta ≥ 0 and (eta * gamma).sum(1) ≤ 1"
    if rule.custom:
        _check_power_limits(rule.title, outcome, link_power, constraint, caller)

    if outcome.sinr is None:
        return Powers(outcome, None, link_power, eta_by_half)
    if scheme.paired or scheme.bound:
        raise InputError(
            f"Scheme {scheme.name}: its power rule returns its own sinr, so the chosen processing "
            "and bound would be ignored. Return the powers alone, or run the rule by itself with "
            "no bound set."
        )
    distortion = uplink_of(network).impairments.device_distortion
    if rule.custom and distortion is not None:
        raise InputError(
            f"Scheme {scheme.name}: its power rule returns its own sinr, which may or may not "
            "include the ceiling of hardware.device_evm. Return the powers alone."
        )
    return Powers(outcome, Rates.from_sinr(under_ceiling(outcome.sinr, distortion)), link_power)


def _run_in_every_draw(scheme: Scheme, network: Uplink, caller: Caller) -> Powers:
    """Run a rule that returns new powers and SINRs in every draw, and keep only their means."""
    if scheme.bound not in (None, "standard"):
        raise InputError(
            f"it chooses its powers on the standard bound in every draw, so bound={scheme.bound} "
            "does not apply. Pair a processing with a rule instead, as in mmse+max_min."
        )
    prepare = scheme.power.traits.per_draw
    assert prepare
    expected = ExpectedOutcome(network.beta.shape[1:], (), network.beta.dtype)
    per_draw_rule = prepare(network, **scheme.power.options)  # prepared once for all draws
    per_draw_stage = Stage(scheme.power.title, lambda _, g_hat: per_draw_rule(g_hat), {})

    def run_in_draw(draw: Draw) -> tuple[Any, Any]:
        outcome = caller.call(per_draw_stage, expected, network, draw.g_hat)
        sinr = under_ceiling(outcome.sinr, network.impairments.device_distortion)
        rates = Rates.from_sinr(sinr, outcome.status)
        served = outcome.served.astype(rates.rate.dtype)
        halves = network.draws.weight_by_half(draw, rates.rate)
        return (outcome.eta, rates.rate, served, halves), (rates.status, outcome.gap)

    (eta, rate, served, halves), (status, gap) = network.draws.mean_and_max(run_in_draw)
    return Powers(Outcome(eta, gap=gap), Rates(rate, served, status, halves=halves))


def _check_power_limits(
    title: str, outcome: Outcome, link_power: Links | None, constraint: str, caller: Caller
) -> None:
    """Stop the run if a user's powers are NaN, break their limits, or go to a sleeping AP.

    `link_power` is None in the uplink. `constraint` states the limits for the error message.
    """
    if link_power is None:
        eta = jnp.asarray(outcome.eta)
        excess = jnp.maximum(eta - 1, -eta).max()
    else:
        excess = jnp.where(link_power.min() < 0, 1, link_power.sum(1).max() - 1)
    cure = f"They must satisfy {constraint}: scale or clip them."
    # NaN is allowed if the rule's status already reports a failure.
    unreported_nan = jnp.isnan(excess) & (jnp.max(outcome.status) == 0)
    caller.refuse_if(unreported_nan, f"{title} returned powers that are NaN", cure)
    caller.refuse_if(
        excess > _LIMIT_TOLERANCE, f"{title} returned powers that break the constraints", cure
    )
    if outcome.awake is not None and link_power is not None:
        sends_while_asleep = (link_power.any(1) & ~jnp.asarray(outcome.awake)).any()
        caller.refuse_if(
            sends_while_asleep,
            f"{title} gave power to an AP that is not awake",
            "Set that AP's powers to 0.",
        )
