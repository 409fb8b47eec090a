"""Downlink power rules that give every device a target rate with as little power as they can.

In every rule, `rate` is the target in bit/s/Hz, and `served` in the outcome marks the devices that
reach it. All rules but `target` are for conjugate beamforming. Their option `sinr` is "exact" for
the SINR with pilot contamination, equation (37), or "orthogonal" for that without, equation (38).

The argument `needs` lists the "facts" that a rule requires: statistical properties of the channel,
which the module `cfjax.network.fading.facts` defines.
"""

from typing import Any

import jax.numpy as jnp

from cfjax import metrics
from cfjax.network.fading.facts import ANY_FADING, IID_RAYLEIGH
from cfjax.numerics.elementwise import safe_divide, safe_max, safe_sqrt
from cfjax.numerics.shapes import Count, Covariance, Links, Number, PerDevice, Scalar
from cfjax.power import consumption
from cfjax.power.downlink import heuristics, local_control, sleep, target_control
from cfjax.power.downlink.conjugate_responses import conjugate_responder
from cfjax.power.downlink.target_control import certify_least_power
from cfjax.power.duality import admission, least_power
from cfjax.power.duality.bracket import ROUNDING
from cfjax.power.duality.least_power import Attempt
from cfjax.power.duality.updates import ApMask
from cfjax.power.general import solvers
from cfjax.power.general.results import Problem
from cfjax.power.rules.optimisers import as_eta
from cfjax.processing.data.answers import Outcome
from cfjax.processing.data.networks import Downlink
from cfjax.processing.data.traits import GradientKind, rule
from cfjax.processing.precoding import conjugate_beamforming_sinr
from cfjax.processing.sinr import conjugate_beamforming
from cfjax.settings import PowerModel, Radio

# A set of awake APs that needs more steps than this is at the edge of feasibility, and is rejected.
_MAX_TRIAL_STEPS = 200
# A covariance, [M, K, K], up to this size is kept in memory instead of recomputed in every round.
_MAX_COVARIANCE_ENTRIES = 2**24


@rule(needs=ANY_FADING, fits_coefficients=True)
def target(network: Downlink, coefficients: Problem, *, rate: Number, **options: Any) -> Outcome:
    """Minimise the total transmit power for any precoder, with a certified optimality gap."""
    result = solvers.target(coefficients, metrics.sinr_for(rate), **options)
    eta = as_eta(network, coefficients, result.power)
    return Outcome(eta, status=result.status, served=result.served, gap=result.gap)


@rule(needs=IID_RAYLEIGH, takes_equation=True)
def target_conjugate(network: Downlink, *, rate: Number, sinr: str, **options: Any) -> Outcome:
    """Solve the problem of `target` faster, for conjugate beamforming on uncorrelated antennas."""
    statistics = network.beta, network.gamma, network.rho_d
    result = target_control.target(
        *statistics, metrics.sinr_for(rate), _covariance(network, sinr), **options
    )
    return Outcome(result.eta, status=result.status, served=result.served, gap=result.gap)


@rule(needs=IID_RAYLEIGH, takes_equation=True)
def target_local(
    network: Downlink, *, rate: Number, sinr: str, devices: int, rounds: Count
) -> Outcome:
    """Reach the target rate by a distributed protocol, in which devices feed back to their APs.

    Args:
        devices: how many devices each AP serves. It takes its strongest, and knows only those.
        rounds: the largest number of feedback rounds.
    """
    statistics = (network.beta, network.gamma)
    M, K = network.beta.shape
    covariance = _covariance(network, sinr) if M * K * K <= _MAX_COVARIANCE_ENTRIES else None

    def measure_sinr(eta: Links) -> PerDevice:
        if covariance is None:
            return conjugate_beamforming_sinr(network, eta, sinr == "exact")
        return conjugate_beamforming.sinr(*statistics, eta, network.rho_d, covariance)

    result = local_control.run(
        *statistics, network.rho_d, _target_sinrs(network, rate), measure_sinr, devices, rounds
    )
    return Outcome(result.eta, status=result.status, served=result.served, rounds=result.rounds)


@rule(needs=IID_RAYLEIGH, takes_equation=True)
def target_sleep(
    network: Downlink,
    *,
    rate: Number,
    sinr: str,
    radio: Radio,
    power_model: PowerModel,
    tol: Number,
    max_iterations: Count,
) -> Outcome:
    """Minimise the transmit power as `target` does, and then put APs to sleep.

    APs are switched off greedily, as long as the admitted devices keep their rate and the total
    power consumption falls.
    """
    power_model = consumption.with_hardware(power_model, network.uplink.impairments, radio)
    beta = network.beta
    gamma = network.gamma
    rho_d = network.rho_d
    targets = _target_sinrs(network, rate)
    covariance = _covariance(network, sinr)

    def attempt(awake: ApMask, targets: PerDevice, steps: Count) -> Attempt:
        problem = conjugate_responder(beta, gamma * awake[:, None], rho_d, covariance)
        return least_power.attempt(problem, targets, tol, steps)

    all_aps = jnp.ones(len(beta), bool)
    admitted, all_awake = admission.admit(
        lambda trial_targets: attempt(all_aps, trial_targets, max_iterations), targets
    )
    mbits = consumption.data_rate_mbit_s(
        metrics.rate(targets * admitted), len(network.pilots), radio
    )

    def total_watts(awake: ApMask, link_power: Links) -> Scalar:
        hardware = network.antennas, radio, power_model
        return consumption.downlink_watts(link_power, mbits, awake, *hardware)

    steps = jnp.minimum(max_iterations, _MAX_TRIAL_STEPS)
    awake, best = sleep.switch_off(
        lambda trial_awake: attempt(trial_awake, targets * admitted, steps), all_awake, total_watts
    )
    result = certify_least_power(admitted, best, targets, beta, gamma, rho_d, covariance, tol)
    return Outcome(result.eta, status=result.status, served=result.served, awake=awake)


@rule(needs=IID_RAYLEIGH, takes_equation=True, gradient=GradientKind.DIRECT)
def target_uniform(network: Downlink, *, rate: Number, sinr: str) -> Outcome:
    """Apply uniform power control, scaled down at all APs until the worst device just has `rate`.

    At a fraction s of full power, SINR = s S / (1 + s I), where S and I are the signal and the
    interference at full power. If some device misses its target at s = 1, the APs stay at full
    power, and only the other devices count as served.
    """
    full_eta = heuristics.uniform(network.gamma)
    targets = _target_sinrs(network, rate)
    full_sinr = conjugate_beamforming_sinr(network, full_eta, sinr == "exact")
    signal = network.rho_d * (safe_sqrt(full_eta) * network.gamma).sum(0) ** 2
    padded = targets * (1 + ROUNDING * jnp.finfo(targets.dtype).eps)
    fraction = safe_divide(padded, signal * (1 - safe_divide(padded, full_sinr)) + padded)
    return Outcome(
        full_eta * safe_max(jnp.where(full_sinr > padded, fraction, 1)), served=full_sinr >= targets
    )


def _target_sinrs(network: Downlink, rate: Number) -> PerDevice:
    return jnp.full_like(network.beta[0], metrics.sinr_for(rate))


def _covariance(network: Downlink, sinr: str) -> Covariance | None:
    """Return the estimates' covariance, or None if the SINR ignores pilot contamination."""
    return network.covariance if sinr == "exact" else None
