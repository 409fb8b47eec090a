"""Weighted max-min power control: Algorithms 1 and 2.

Plainly, in tests/reference: `uplink.algorithm_1`, `uplink.algorithm_2`.
"""

from collections.abc import Callable

import jax.numpy as jnp

from cfjax.errors import InputError
from cfjax.numerics import iteration
from cfjax.numerics.elementwise import divide
from cfjax.numerics.iteration import FixedPoint, Images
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
from cfjax.power.uplink.sinr_models import Receiver, Stopping
from cfjax.status import Status

# The paper drops a device by a weight such as 1e-8. Below this share, it is not counted as served.
_NEGLIGIBLE_WEIGHT = 1e-6

# From weights u, the largest of them 1, to the powers and SINRs.
Iteration = Callable[[Receiver, PerDevice, Stopping], FixedPoint]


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
    """Algorithm 1: maximise the least MMSE SINR (12) over 0 ≤ η ≤ 1, for one draw `g_hat`.

    Args:
        g_hat, error: the LMMSE estimate and its error variance, [M, K].
        rho_u: data power over noise power.
        rate_weights: u, [K], of any scale. SINR/(1+SINR) is made proportional to u.
        power_weights: ν, [K]. Device k transmits ρ_u ν_k η_k.
        drop: K_p. Solve, give the K_p devices of largest η the weight `drop_weight`, solve again.
        drop_weight: u_p of (26), on the scale ‖u‖ = 1.
        method: "fast", or "paper" for the iteration as printed. Both reach the same point.
        tol: relative, on the SINRs; 1e-6 in float64 and 2e-4 in float32 by default.
    """
    receiver = sinr_models.exact(g_hat, error, sinr_models.weighted(rho_u, power_weights))
    stopping = sinr_models.stopping(method, tol, max_iterations, error)
    return balance(ALGORITHM_1[method], receiver, stopping, rate_weights, drop, drop_weight)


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
    """Algorithm 2: maximise the least approximate SINR (13), from `gamma` and `error`, [M, K].

    The options are those of `max_min`, but here `rate_weights` make the SINR itself proportional
    to u. The returned SINR is the approximate one.
    """
    receiver = sinr_models.approximate(gamma, error, sinr_models.weighted(rho_u, power_weights))
    stopping = sinr_models.stopping(method, tol, max_iterations, error)
    return balance(ALGORITHM_2[method], receiver, stopping, rate_weights, drop, drop_weight)


def balance(
    iterate: Iteration,
    receiver: Receiver,
    stopping: Stopping,
    weights: PerDevice | None = None,
    drop: int = 0,
    drop_weight: Number = 0.0,
) -> PowerControl:
    """Run max-min control on any receiver, a second time if devices are to be dropped."""
    K = len(receiver.alone)
    if not 0 <= drop < K:
        raise InputError(f"drop={drop} must be between 0 and K − 1 = {K - 1}.")
    weights = jnp.ones_like(receiver.alone) if weights is None else weights
    first = _solve(iterate, receiver, stopping, weights)
    if drop == 0:
        return first

    unheard = (receiver.alone == 0) & (weights > 0)
    costliest = jnp.argsort(jnp.where(unheard, -jnp.inf, -first.eta))[:drop]
    kept = weights.at[costliest].set(0)
    kept = divide(kept, jnp.linalg.norm(kept)) * jnp.sqrt(1 - drop * drop_weight**2)  # (26)
    second = _solve(iterate, receiver, stopping, kept.at[costliest].set(drop_weight))
    return second._replace(
        status=jnp.maximum(second.status, iteration.status_of(first.residual, stopping.tol)),
        iterations=first.iterations + second.iterations,
    )


def _solve(
    iterate: Iteration, receiver: Receiver, stopping: Stopping, weights: PerDevice
) -> PowerControl:
    active = (weights > 0) & (receiver.alone > 0)
    u = jnp.where(active, weights, 0)
    u = divide(u, u.max())
    end = iterate(receiver, u, stopping)

    unheard = jnp.any((weights > _NEGLIGIBLE_WEIGHT * weights.max()) & ~active)
    status = iteration.flag(end.status, unheard, Status.UNREACHABLE)
    status = iteration.flag(status, sinr_models.invalid(receiver, weights), Status.NOT_FINITE)
    eta, sinr = end.carry
    return PowerControl(eta, sinr, u > _NEGLIGIBLE_WEIGHT, status, end.iterations, end.residual)


def equalise_sinr(receiver: Receiver, u: PerDevice, stopping: Stopping) -> FixedPoint:
    """Make the SINRs proportional to u."""
    return _equalise(receiver, lambda cost: divide(u, (u * cost).max()), u > 0, stopping)


def equalise_share(receiver: Receiver, u: PerDevice, stopping: Stopping) -> FixedPoint:
    """Make SINR/(1+SINR) proportional to u."""

    def goals(cost: PerDevice) -> PerDevice:
        # αu/(1 − αu) with α = min h/((1+h)u), arranged so that nothing cancels.
        return divide(u, (1 - u) + jnp.where(u > 0, u - 1 + u * cost, -jnp.inf).max())

    return _equalise(receiver, goals, u > 0, stopping)


def _equalise(
    receiver: Receiver,
    goals: Callable[[PerDevice], PerDevice],
    active: DeviceMask,
    stopping: Stopping,
) -> FixedPoint:
    """Iterate on each device's cost 1/h: give all their goals, with the costliest at η = 1."""
    # Costs are held relative to 1/alone, so that their logarithms stay small.
    unit = jnp.where(active, divide(1, receiver.alone), 0)

    def powers(cost: PerDevice) -> PerDevice:
        needed = goals(cost) * cost
        return divide(needed, needed.max())

    def point(cost: PerDevice) -> PerDevice:
        return jnp.where(active, jnp.log(cost / unit), 0)

    def step(x: PerDevice, _: tuple) -> tuple[PerDevice | Images, tuple, Scalar]:
        cost = unit * jnp.exp(x)
        eta = powers(cost)
        h, assumed, trend = receiver.gains(eta, goals(cost))
        cost = jnp.where(active, 1 / h, 0)
        residual = paper_algorithms.spread(jnp.stack([eta * h, assumed]) / goals(cost), active)
        image = Images(point(cost), point(cost * trend(powers(cost)))) if trend else point(cost)
        return image, (eta, eta * h), residual

    start = jnp.zeros_like(unit)
    return iteration.fixed_point(step, start, (unit, unit), memory=4, **stopping._asdict())


ALGORITHM_1: dict[str, Iteration] = {
    "fast": equalise_share,
    "paper": paper_algorithms.algorithm_1,
}
ALGORITHM_2: dict[str, Iteration] = {"fast": equalise_sinr, "paper": paper_algorithms.algorithm_2}
