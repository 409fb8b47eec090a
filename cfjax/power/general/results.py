"""The result types of the general power control solvers, and the checks of their final powers.

In every result, `power` has the shape [K] for `Coefficients`, and [M, K] for `LinkCoefficients`.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from cfjax.numerics import iteration
from cfjax.numerics.shapes import DeviceMask, Flag, Integer, Number, PerDevice, Scalar
from cfjax.power.duality.bracket import ROUNDING
from cfjax.processing.data.coefficients import Coefficients, LinkCoefficients
from cfjax.status import Status

Problem = Coefficients | LinkCoefficients
# A solver's powers tend to 0 without reaching it. A device therefore counts as switched off if its
# SINR is below this fraction of the highest SINR.
SWITCHED_OFF_SINR_RATIO = 1e-6


class MaxMin(NamedTuple):
    """The result of max-min power control.

    Whatever the status, the powers are feasible and min(sinr / weights) ≤ optimum ≤ upper_bound.
    """

    power: Array  # [K] or [M, K], as fractions of the maximum power
    sinr: PerDevice  # [K], linear
    upper_bound: Scalar  # on the optimal min(sinr / weights)
    gap: Scalar  # the relative optimality gap, upper_bound / min(sinr / weights) − 1
    status: Integer  # a `Status` code; 0 means converged
    iterations: Integer


class Stationary(NamedTuple):
    """The result of maximising the sum rate or proportional fairness.

    The powers are feasible and, at convergence, a stationary point: no small change improves them.
    There is no bound on the global optimum.
    """

    power: Array  # [K] or [M, K], as fractions of the maximum power
    sinr: PerDevice  # [K], linear
    objective: Scalar  # Σ weights × rate, or Σ weights × ln(rate), with rates in bit/s/Hz
    residual: Scalar  # the predicted gain of one more step, relative to the objective
    status: Integer  # a `Status` code; 0 means converged
    iterations: Integer


class Targeted(NamedTuple):
    """The result of minimum-power control.

    The powers are within their limits, and every served device reaches its target SINR.
    """

    power: Array  # [K] or [M, K], as fractions of the maximum power
    sinr: PerDevice  # [K], linear
    served: DeviceMask  # [K], whether the device was admitted and reaches its target
    lower_bound: Scalar  # on the optimal Σ power, for the devices that were not dropped
    gap: Scalar  # Σ power / lower_bound − 1; infinite if one of those devices misses its target
    status: Integer  # a `Status` code; 0 means converged
    infeasible: Flag  # whether serving all devices was proved impossible, so some were dropped
    iterations: Integer  # summed over all sets of devices that were tried


def certify_max_min(
    problem: Problem,
    weights: PerDevice,
    power: Array,
    upper_bound: Scalar,
    steps: Integer,
    tol: Number,
) -> MaxMin:
    """Enforce the limits on a max-min solver's powers, and recompute the SINRs and the gap.

    Args:
        upper_bound: The solver's bound, which holds for the reachable devices.
        tol: The largest relative gap that counts as converged.
    """
    rounding = ROUNDING * jnp.finfo(power.dtype).eps
    active = active_devices(problem, weights)
    power = problem.within_limits(jnp.where(active, power, 0), 1 - rounding)
    sinr = problem.sinr(power)
    bound = upper_bound * (1 + rounding)
    gap = jnp.where(active.any(), bound / jnp.where(active, sinr / weights, jnp.inf).min() - 1, 0)
    status = final_status(iteration.status_of(gap, tol), problem, weights, sinr)
    # If a device is unreachable, the optimum is 0, and the gap refers to the other devices.
    bound = jnp.where(active.any() & (active == (weights > 0)).all(), bound, 0)
    return MaxMin(
        power, sinr, jnp.where(status == Status.NOT_FINITE, jnp.nan, bound), gap, status, steps
    )


def active_devices(problem: Problem, weights: PerDevice) -> DeviceMask:
    """Return the devices that get power: those with a positive weight and any positive gain."""
    return (weights > 0) & (jnp.atleast_2d(problem[0]) > 0).any(0)


def final_status(status: Integer, problem: Problem, weights: PerDevice, sinr: PerDevice) -> Integer:
    """Return `status`, or a worse one if a device is unreachable or a value is invalid.

    A device of positive weight without a positive gain gives `UNREACHABLE`. A negative or
    non-finite coefficient, weight or SINR gives `NOT_FINITE`.
    """
    any_unreachable = ((weights > 0) & ~active_devices(problem, weights)).any()
    status = iteration.escalate_status(status, any_unreachable, Status.UNREACHABLE)
    return iteration.escalate_status(
        status, ~inputs_are_valid(problem, weights, sinr), Status.NOT_FINITE
    )


def inputs_are_valid(problem: Problem, *others: Array) -> Flag:
    """Return whether all the arrays are finite and, except for the coherent gains, non-negative."""
    arrays = [array for array in (*problem, *others) if array is not None]
    signed_arrays = [problem.coherent] if isinstance(problem, LinkCoefficients) else []
    valid = jnp.isfinite(sum(array.sum() for array in arrays))
    for array in arrays:
        valid &= any(array is signed for signed in signed_arrays) or array.min() >= 0
    return valid
