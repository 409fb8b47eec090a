"""Weighted max-min uplink power control: the paper's Algorithms 1 and 2.

Both maximise min_k SINR_k over 0 ≤ η ≤ 1. Algorithm 1 uses the exact MMSE SINR of one fading draw,
and Algorithm 2 its random-matrix approximation, which needs only large-scale statistics.

At the optimum with equal weights, all SINRs are equal and some device transmits at full power. With
h_k = SINR_k/η_k, the powers therefore solve the fixed-point equation

    η_k = min_i h_i(η) / h_k(η).

Rate weights u_k give the devices unequal SINRs instead. The default method, "fast", accelerates
this iteration by Anderson extrapolation. `paper_algorithms` has it as the paper prints it.

Reference implementation in tests/reference: `uplink.algorithm_1`, `uplink.algorithm_2`.
"""

from collections.abc import Callable

import jax.numpy as jnp

from cfjax.errors import InputError
from cfjax.numerics import iteration
from cfjax.numerics.elementwise import safe_divide
from cfjax.numerics.iteration import FixedPoint, NextPoints
from cfjax.numerics.public_api import public
from cfjax.numerics.shapes import (
    Channels,
    Count,
    DeviceMask,
    Links,
    Number,
    NumberPerDevice,
    PerDevice,
    Scalar,
)
from cfjax.power.uplink import paper_algorithms, sinr_models
from cfjax.power.uplink.results import PowerControl
from cfjax.power.uplink.sinr_models import SinrModel, Stopping
from cfjax.status import Status

# The paper drops a device by giving it a tiny weight, such as 1e-8. A device whose weight is below
# this fraction of the largest weight is not counted as served.
_NEGLIGIBLE_WEIGHT = 1e-6

# Takes the rate weights u, scaled so that the largest is 1. The result's `carry` is (η, SINR).
Iteration = Callable[[SinrModel, PerDevice, Stopping], FixedPoint]


@public
def max_min(
    g_hat: Channels,
    error: Links,
    rho_u: NumberPerDevice,
    *,
    rate_weights: PerDevice | None = None,
    power_weights: PerDevice | None = None,
    drop: int = 0,
    drop_weight: Number = 0.0,
    method: str = "fast",
    tol: Number | None = None,
    max_iterations: Count | None = None,
) -> PowerControl:
    """Maximise the minimum MMSE SINR over 0 ≤ η ≤ 1 in one fading draw, by Algorithm 1.

    The SINR is that of `sinr_mmse`, equation (12).

    Args:
        g_hat: the LMMSE channel estimates, [M, K].
        error: their error variances, [M, K].
        rho_u: the maximum data power over the noise power.
        rate_weights: u, [K], of any scale. SINR/(1+SINR) is made proportional to u.
        power_weights: ν, [K]. Device k transmits ρ_u ν_k η_k.
        drop: the number of devices to drop, K_p. The problem is solved, the K_p devices with the
            largest η get the weight `drop_weight`, and it is solved again.
        drop_weight: the weight u_p of a dropped device in equation (26), where ‖u‖ = 1.
        method: "fast", or "paper" for the iteration as printed. Both reach the same point.
        tol: the relative tolerance on the SINRs; by default 1e-6 in float64 and 2e-4 in float32.
        max_iterations: by default 2000, or 200,000 for the method "paper".
    """
    model = sinr_models.exact_mmse(g_hat, error, sinr_models.weighted_rho(rho_u, power_weights))
    stopping = sinr_models.stopping_rule(method, tol, max_iterations, error)
    return solve_max_min(ALGORITHM_1[method], model, stopping, rate_weights, drop, drop_weight)


@public
def max_min_rm(
    gamma: Links,
    error: Links,
    rho_u: NumberPerDevice,
    *,
    rate_weights: PerDevice | None = None,
    power_weights: PerDevice | None = None,
    drop: int = 0,
    drop_weight: Number = 0.0,
    method: str = "fast",
    tol: Number | None = None,
    max_iterations: Count | None = None,
) -> PowerControl:
    """Maximise the minimum approximate SINR over 0 ≤ η ≤ 1, by Algorithm 2.

    The SINR, both optimised and returned, is random-matrix approximation 1, equation (13). The
    options are those of `max_min`, except that `rate_weights` make the SINR itself proportional to
    u.

    Args:
        gamma: the variances of the channel estimates, [M, K].
        error: the variances of their errors, [M, K].
        rho_u: the maximum data power over the noise power.
    """
    model = sinr_models.random_matrix_mmse(
        gamma, error, sinr_models.weighted_rho(rho_u, power_weights)
    )
    stopping = sinr_models.stopping_rule(method, tol, max_iterations, error)
    return solve_max_min(ALGORITHM_2[method], model, stopping, rate_weights, drop, drop_weight)


def solve_max_min(
    iterate: Iteration,
    model: SinrModel,
    stopping: Stopping,
    weights: PerDevice | None = None,
    drop: int = 0,
    drop_weight: Number = 0.0,
) -> PowerControl:
    """Run max-min control on any SINR model, and run it again if devices are to be dropped.

    Args:
        iterate: the fixed-point iteration, such as an entry of `ALGORITHM_1`.
        weights: the rate weights u, of any scale. None makes them equal.
        drop: how many devices get `drop_weight` in the second run. Devices with no channel are
            dropped first, and then those that needed the most power.
    """
    K = len(model.interference_free_snr)
    if not 0 <= drop < K:
        raise InputError(f"drop={drop} must be between 0 and K − 1 = {K - 1}.")
    weights = jnp.ones_like(model.interference_free_snr) if weights is None else weights
    first = _solve_once(iterate, model, stopping, weights)
    if drop == 0:
        return first

    unreachable = (model.interference_free_snr == 0) & (weights > 0)
    dropped = jnp.argsort(jnp.where(unreachable, -jnp.inf, -first.eta))[:drop]
    remaining = weights.at[dropped].set(0)
    # Scale the weights so that ‖u‖ = 1 with those of the dropped devices, as in equation (26).
    remaining = safe_divide(remaining, jnp.linalg.norm(remaining)) * jnp.sqrt(
        1 - drop * drop_weight**2
    )
    second = _solve_once(iterate, model, stopping, remaining.at[dropped].set(drop_weight))
    return second._replace(
        status=jnp.maximum(second.status, iteration.status_of(first.residual, stopping.tol)),
        iterations=first.iterations + second.iterations,
    )


def _solve_once(
    iterate: Iteration, model: SinrModel, stopping: Stopping, weights: PerDevice
) -> PowerControl:
    """Solve for one set of weights. Devices with weight 0 or with no channel stay silent."""
    active = (weights > 0) & (model.interference_free_snr > 0)
    u = jnp.where(active, weights, 0)
    u = safe_divide(u, u.max())
    solution = iterate(model, u, stopping)

    any_unreachable = jnp.any((weights > _NEGLIGIBLE_WEIGHT * weights.max()) & ~active)
    status = iteration.escalate_status(solution.status, any_unreachable, Status.UNREACHABLE)
    status = iteration.escalate_status(
        status, sinr_models.has_invalid_input(model, weights), Status.NOT_FINITE
    )
    eta, sinr = solution.carry
    return PowerControl(
        eta, sinr, u > _NEGLIGIBLE_WEIGHT, status, solution.iterations, solution.residual
    )


def equalise_sinr(model: SinrModel, u: PerDevice, stopping: Stopping) -> FixedPoint:
    """Find the max-min powers at which the SINRs are proportional to the weights u."""
    return _equalise(model, lambda cost: safe_divide(u, (u * cost).max()), u > 0, stopping)


def equalise_sinr_fraction(model: SinrModel, u: PerDevice, stopping: Stopping) -> FixedPoint:
    """Find the max-min powers at which SINR/(1+SINR) is proportional to the weights u."""

    def targets_for(cost: PerDevice) -> PerDevice:
        # This is αu/(1 − αu) with α = min h/((1+h)u), rearranged to avoid cancellation.
        return safe_divide(u, (1 - u) + jnp.where(u > 0, u - 1 + u * cost, -jnp.inf).max())

    return _equalise(model, targets_for, u > 0, stopping)


def _equalise(
    model: SinrModel,
    targets_for: Callable[[PerDevice], PerDevice],
    active: DeviceMask,
    stopping: Stopping,
) -> FixedPoint:
    """Iterate on each device's cost 1/h, the power that it needs per unit of SINR.

    Each step gives every device the power that meets its SINR target at the current costs, and then
    computes the costs at those powers.

    Args:
        targets_for: returns, for given costs, the highest SINR targets in the required proportions
            that need no η above 1.
        active: the devices that transmit.
    """
    # The iterate is the logarithm of each cost over its interference-free value, which keeps it
    # small.
    least_cost = jnp.where(active, safe_divide(1, model.interference_free_snr), 0)

    def powers(cost: PerDevice) -> PerDevice:
        needed = targets_for(cost) * cost
        return safe_divide(needed, needed.max())

    def to_log(cost: PerDevice) -> PerDevice:
        return jnp.where(active, jnp.log(cost / least_cost), 0)

    def step(log_cost: PerDevice, _: tuple) -> tuple[PerDevice | NextPoints, tuple, Scalar]:
        cost = least_cost * jnp.exp(log_cost)
        eta = powers(cost)
        h, assumed_sinr, trend = model.gains(eta, targets_for(cost))
        cost = jnp.where(active, 1 / h, 0)
        residual = paper_algorithms.relative_spread(
            jnp.stack([eta * h, assumed_sinr]) / targets_for(cost), active
        )
        image = (
            NextPoints(to_log(cost), to_log(cost * trend(powers(cost)))) if trend else to_log(cost)
        )
        return image, (eta, eta * h), residual

    start = jnp.zeros_like(least_cost)
    return iteration.fixed_point(
        step, start, (least_cost, least_cost), memory=4, **stopping._asdict()
    )


# The iterations for each value of `method`.
ALGORITHM_1: dict[str, Iteration] = {
    "fast": equalise_sinr_fraction,
    "paper": paper_algorithms.algorithm_1,
}
ALGORITHM_2: dict[str, Iteration] = {"fast": equalise_sinr, "paper": paper_algorithms.algorithm_2}
