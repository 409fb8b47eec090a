"""The objectives Σ_k weights_k U(SINR_k), through their derivatives in z = ln SINR."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from cfjax.numerics import iteration
from cfjax.numerics.elementwise import divide
from cfjax.numerics.shapes import Integer, Number, PerDevice, Scalar
from cfjax.power.general.results import Problem, Stationary, flagged


class Utility(NamedTuple):
    """An objective at one point."""

    value: Scalar
    slope: PerDevice  # θ = dU/dz
    bend: PerDevice  # d²U/dz²
    scale: Scalar  # what a change of the value is measured against
    price: PerDevice | None = None  # −dU/d(each device's power), if power costs anything


# From the SINRs, and each device's whole power.
Objective = Callable[[PerDevice, PerDevice], Utility]


def sum_rate(sinr: PerDevice, weights: PerDevice) -> Utility:
    """U = log2(1 + SINR)."""
    share = sinr / (1 + sinr)
    weights = weights / math.log(2)
    value = weights @ jnp.log1p(sinr)
    return Utility(value, weights * share, weights * share / (1 + sinr), value)


def proportional_fair(sinr: PerDevice, weights: PerDevice) -> Utility:
    """U = ln log2(1 + SINR)."""
    sinr = jnp.where(weights > 0, sinr, 1)
    nats = jnp.log1p(sinr)
    slope = divide(sinr / (1 + sinr), nats)
    bend = jnp.minimum(slope * (1 / (1 + sinr) - slope), 0)
    value = weights @ jnp.log(nats / math.log(2))
    return Utility(value, weights * slope, weights * bend, weights.sum())


UTILITIES = {"sum_rate": sum_rate, "proportional_fair": proportional_fair}


def of_sinrs(name: str, weights: PerDevice) -> Objective:
    """Return one of `UTILITIES`, to which power is free."""
    return lambda sinr, _: UTILITIES[name](sinr, weights)


def tolerance(tol: Number | None, like: Array) -> Number:
    """Return `tol`, or the default that the precision can reach."""
    return iteration.tolerance(tol, like.dtype, 1e-7, 1e-5)


def finished(
    problem: Problem,
    weights: PerDevice,
    power: Array,
    value: Scalar,
    end: iteration.FixedPoint,
) -> Stationary:
    """Return the answer in the problem's own precision."""
    real = weights.dtype
    power = problem.within_limits(power.astype(real), 1)
    sinr = problem.sinr(power)
    status: Integer = flagged(end.status, problem, weights, sinr)
    return Stationary(
        power, sinr, value.astype(real), end.residual.astype(real), status, end.iterations
    )
