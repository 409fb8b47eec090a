"""What the solvers return. `power` is [K] for `Coefficients`, and [M, K] for `LinkCoefficients`."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from cfjax.numerics import iteration
from cfjax.numerics.shapes import DeviceMask, Flag, Integer, Number, PerDevice, Scalar
from cfjax.power.duality.bracket import ROUNDING
from cfjax.processing.data.coefficients import Coefficients, LinkCoefficients
from cfjax.status import Status

Problem = Coefficients | LinkCoefficients
# A power only tends to 0. Below this share of the best SINR, a device counts as switched off.
SWITCHED_OFF = 1e-6


class MaxMin(NamedTuple):
    """Feasible powers with min(sinr / weights) ≤ optimum ≤ upper_bound, whatever the status."""

    power: Array  # shares of the maximum
    sinr: PerDevice
    upper_bound: Scalar
    gap: Scalar  # upper_bound / min(sinr / weights) − 1
    status: Integer
    iterations: Integer


class Stationary(NamedTuple):
    """Feasible powers that no small change improves. There is no bound on the optimum."""

    power: Array  # shares of the maximum
    sinr: PerDevice
    objective: Scalar  # Σ weights × rate, or Σ weights × ln(rate), with rates in bit/s/Hz
    residual: Scalar  # what one more step promises, relative to the objective
    status: Integer
    iterations: Integer


class Targeted(NamedTuple):
    """Feasible powers with which every served device has its target."""

    power: Array  # shares of the maximum
    sinr: PerDevice
    served: DeviceMask
    lower_bound: Scalar  # on Σ power, for the devices that were not dropped
    gap: Scalar  # Σ power / lower_bound − 1; infinite while one of them is short
    status: Integer
    infeasible: Flag  # it is proved that no powers serve all devices, so some were dropped
    iterations: Integer


def certified(
    problem: Problem, weights: PerDevice, power: Array, upper: Scalar, steps: Integer, tol: Number
) -> MaxMin:
    """Measure the SINRs and the gap afresh. `upper` holds for the devices that can be reached."""
    margin = ROUNDING * jnp.finfo(power.dtype).eps
    active = wanted_and_heard(problem, weights)
    power = problem.within_limits(jnp.where(active, power, 0), 1 - margin)
    sinr = problem.sinr(power)
    bound = upper * (1 + margin)
    gap = jnp.where(active.any(), bound / jnp.where(active, sinr / weights, jnp.inf).min() - 1, 0)
    status = flagged(iteration.status_of(gap, tol), problem, weights, sinr)
    # With a device out of reach the optimum is 0; the gap then speaks for the other devices.
    bound = jnp.where(active.any() & (active == (weights > 0)).all(), bound, 0)
    return MaxMin(
        power, sinr, jnp.where(status == Status.NOT_FINITE, jnp.nan, bound), gap, status, steps
    )


def wanted_and_heard(problem: Problem, weights: PerDevice) -> DeviceMask:
    """Return the devices that get any power."""
    return (weights > 0) & (jnp.atleast_2d(problem[0]) > 0).any(0)


def flagged(status: Integer, problem: Problem, weights: PerDevice, sinr: PerDevice) -> Integer:
    """Raise `status` for a device out of reach, and for input that is negative or not finite."""
    unheard = ((weights > 0) & ~wanted_and_heard(problem, weights)).any()
    status = iteration.flag(status, unheard, Status.UNREACHABLE)
    return iteration.flag(status, ~sound(problem, weights, sinr), Status.NOT_FINITE)


def sound(problem: Problem, *others: Array) -> Flag:
    """Return whether all arrays are finite and, but for the coherent gains, not negative."""
    given = [array for array in (*problem, *others) if array is not None]
    signed = [problem.coherent] if isinstance(problem, LinkCoefficients) else []
    holds = jnp.isfinite(sum(array.sum() for array in given))
    for array in given:
        holds &= any(array is other for other in signed) or array.min() >= 0
    return holds
