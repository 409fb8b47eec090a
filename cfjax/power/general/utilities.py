"""The objectives Σ_k weights_k U(SINR_k) that `per_device_utility` and `per_link_utility` maximise.

The solvers see an objective only through a `Utility`: its value at one point, and its first two
derivatives with respect to z_k = ln SINR_k.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from cfjax.numerics import iteration
from cfjax.numerics.elementwise import safe_divide
from cfjax.numerics.shapes import Integer, Number, PerDevice, Scalar
from cfjax.power.general.results import Problem, Stationary, final_status
from cfjax.processing.data.impairments import under_ceiling


class Utility(NamedTuple):
    """An objective's value and derivatives at one point, with z = ln SINR."""

    value: Scalar
    slope: PerDevice  # θ = dU/dz
    curvature: PerDevice  # d²U/dz²
    scale: Scalar  # the magnitude to which the solvers' tolerances are relative
    power_cost: PerDevice | None = (
        None  # −dU/d(device's power); None if power has no cost of its own
    )


# Maps the SINRs, and each device's total power over all its links, to a `Utility`.
Objective = Callable[[PerDevice, PerDevice], Utility]


def sum_rate(sinr: PerDevice, weights: PerDevice) -> Utility:
    """Return the weighted sum of U = log2(1 + SINR), with its derivatives."""
    signal_fraction = sinr / (1 + sinr)
    weights = weights / math.log(2)
    value = weights @ jnp.log1p(sinr)
    return Utility(value, weights * signal_fraction, weights * signal_fraction / (1 + sinr), value)


def proportional_fair(sinr: PerDevice, weights: PerDevice) -> Utility:
    """Return the weighted sum of U = ln log2(1 + SINR), with its derivatives."""
    sinr = jnp.where(weights > 0, sinr, 1)
    rate_nats = jnp.log1p(sinr)
    slope = safe_divide(sinr / (1 + sinr), rate_nats)
    curvature = jnp.minimum(slope * (1 / (1 + sinr) - slope), 0)
    value = weights @ jnp.log(rate_nats / math.log(2))
    return Utility(value, weights * slope, weights * curvature, weights.sum())


UTILITIES = {"sum_rate": sum_rate, "proportional_fair": proportional_fair}


def of_distorted_devices(
    utility: Callable[[PerDevice, PerDevice], Utility],
    sinr: PerDevice,
    weights: PerDevice,
    distortion: Scalar | None,
) -> Utility:
    """Return `utility` at the SINRs under the devices' ceiling, with derivatives in ln `sinr`."""
    result = utility(under_ceiling(sinr, distortion), weights)
    if distortion is None:
        return result
    elasticity = 1 / (1 + distortion * sinr)  # d ln(SINR under the ceiling) / d ln SINR
    curvature = elasticity * (result.curvature * elasticity - result.slope * (1 - elasticity))
    return result._replace(slope=result.slope * elasticity, curvature=curvature)


def sinr_objective(name: str, weights: PerDevice, distortion: Scalar | None = None) -> Objective:
    """Return the objective `UTILITIES[name]`, which depends on the SINRs alone."""
    return lambda sinr, _: of_distorted_devices(UTILITIES[name], sinr, weights, distortion)


def tolerance(tol: Number | None, like: Array) -> Number:
    """Return `tol` or, if it is None, a default that the precision of `like` can reach."""
    return iteration.tolerance(tol, like.dtype, 1e-7, 1e-5)


def stationary_result(
    problem: Problem,
    weights: PerDevice,
    power: Array,
    value: Scalar,
    result: iteration.FixedPoint,
) -> Stationary:
    """Enforce the limits on a solver's powers, and return the solution in the problem's precision.

    Args:
        value: The objective at `power`.
        result: The iteration's result, which supplies the residual, status and step count.
    """
    dtype = weights.dtype
    power = problem.within_limits(power.astype(dtype), 1)
    sinr = problem.sinr(power)
    status: Integer = final_status(result.status, problem, weights, sinr)
    return Stationary(
        power, sinr, value.astype(dtype), result.residual.astype(dtype), status, result.iterations
    )
