"""Downlink rules that give every device `rate`, in bit/s/Hz, and spend little on it."""

from typing import Any

import jax.numpy as jnp

from cfjax import metrics
from cfjax.network.fading.facts import ANY_FADING, IID_RAYLEIGH
from cfjax.numerics.elementwise import divide, largest, root
from cfjax.numerics.shapes import Count, Covariance, Links, Number, PerDevice, Scalar
from cfjax.power import consumption
from cfjax.power.downlink import heuristics, local_control, sleep, target_control
from cfjax.power.downlink.conjugate_responses import responder
from cfjax.power.downlink.target_control import certified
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
from cfjax.processing.precoding import sinr_37
from cfjax.processing.sinr import conjugate_beamforming
from cfjax.settings import PowerModel, Radio

# A set of APs that needs more steps is at the edge of feasibility, and is passed over.
_TRIAL_STEPS = 200
# Up to this many numbers, the covariance is held instead of being rebuilt in every round.
_HELD_NUMBERS = 2**24


@rule(needs=ANY_FADING, fits_coefficients=True)
def target(network: Downlink, coefficients: Problem, *, rate: Number, **options: Any) -> Outcome:
    """The least transmit power with any precoder, with its certified gap."""
    result = solvers.target(coefficients, metrics.sinr_for(rate), **options)
    eta = as_eta(network, coefficients, result.power)
    return Outcome(eta, status=result.status, served=result.served, gap=result.gap)


@rule(needs=IID_RAYLEIGH, takes_equation=True)
def target_conjugate(network: Downlink, *, rate: Number, sinr: str, **options: Any) -> Outcome:
    """`target` for conjugate beamforming and uncorrelated antennas, which has a faster form."""
    model = network.beta, network.gamma, network.rho_d
    result = target_control.target(
        *model, metrics.sinr_for(rate), _covariance(network, sinr), **options
    )
    return Outcome(result.eta, status=result.status, served=result.served, gap=result.gap)


@rule(needs=IID_RAYLEIGH, takes_equation=True)
def target_local(
    network: Downlink, *, rate: Number, sinr: str, devices: int, rounds: Count
) -> Outcome:
    """Each AP serves and knows its strongest `devices`, which feed back for at most `rounds`."""
    model = (network.beta, network.gamma)
    M, K = network.beta.shape
    held = _covariance(network, sinr) if M * K * K <= _HELD_NUMBERS else None

    def measure(eta: Links) -> PerDevice:
        if held is None:
            return sinr_37(network, eta, sinr == "exact")
        return conjugate_beamforming.sinr(*model, eta, network.rho_d, held)

    result = local_control.run(
        *model, network.rho_d, _goal(network, rate), measure, devices, rounds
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
    """`target`, then APs sleep while its devices stay served and the total power falls."""
    beta = network.beta
    gamma = network.gamma
    rho_d = network.rho_d
    goal = _goal(network, rate)
    covariance = _covariance(network, sinr)

    def attempt(awake: ApMask, goal: PerDevice, steps: Count) -> Attempt:
        problem = responder(beta, gamma * awake[:, None], rho_d, covariance)
        return least_power.attempt(problem, goal, tol, steps)

    everyone = jnp.ones(len(beta), bool)
    admitted, all_awake = admission.admit(lambda t: attempt(everyone, t, max_iterations), goal)
    mbits = consumption.data_mbits(metrics.rate(goal * admitted), len(network.pilots), radio)

    def watts(awake: ApMask, link_power: Links) -> Scalar:
        model = network.antennas, radio, power_model
        return consumption.downlink_watts(link_power, mbits, awake, *model)

    steps = jnp.minimum(max_iterations, _TRIAL_STEPS)
    awake, best = sleep.switch_off(lambda on: attempt(on, goal * admitted, steps), all_awake, watts)
    result = certified(admitted, best, goal, beta, gamma, rho_d, covariance, tol)
    return Outcome(result.eta, status=result.status, served=result.served, awake=awake)


@rule(needs=IID_RAYLEIGH, takes_equation=True, gradient=GradientKind.DIRECT)
def target_uniform(network: Downlink, *, rate: Number, sinr: str) -> Outcome:
    """Uniform control, with all APs turned down alike until the worst device just has `rate`.

    At a share s of full power, SINR = s S / (1 + s I). If some device is short at s = 1, the APs
    stay there, and only the others count as served.
    """
    full = heuristics.uniform(network.gamma)
    goal = _goal(network, rate)
    at_full = sinr_37(network, full, sinr == "exact")
    signal = network.rho_d * (root(full) * network.gamma).sum(0) ** 2
    aim = goal * (1 + ROUNDING * jnp.finfo(goal.dtype).eps)
    needed = divide(aim, signal * (1 - divide(aim, at_full)) + aim)
    return Outcome(full * largest(jnp.where(at_full > aim, needed, 1)), served=at_full >= goal)


def _goal(network: Downlink, rate: Number) -> PerDevice:
    return jnp.full_like(network.beta[0], metrics.sinr_for(rate))


def _covariance(network: Downlink, sinr: str) -> Covariance | None:
    return network.covariance if sinr == "exact" else None
