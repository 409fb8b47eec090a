"""Power control for a target SINR: Algorithms 3 and 4."""

import functools

import jax.numpy as jnp

from cfjax import iteration
from cfjax.errors import check_choice
from cfjax.numerics.contract import public
from cfjax.numerics.elementwise import divide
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
from cfjax.status import Status
from cfjax.uplink import receivers
from cfjax.uplink.admission import Attempt, admit_by_full_power, admit_one_by_one
from cfjax.uplink.receivers import Receiver, Stopping
from cfjax.uplink.results import PowerControl

# A printed iterate this far above full power has diverged.
_DIVERGED = 1e12


@public
def target(
    g_hat: Channels,
    error: Links,
    rho_u: NumberPerDevice,
    target_sinr: NumberPerDevice,
    *,
    rate_weights: PerDevice | None = None,
    power_weights: PerDevice | None = None,
    admission: str = "paper",
    method: str = "fast",
    tol: Number | None = None,
    max_iterations: Count | None = None,
) -> PowerControl:
    """Algorithm 3: the least powers that give every served device the MMSE SINR `target_sinr`.

    If not all can have it, some are dropped: they get η = 0 and `served` is False.

    Args:
        target_sinr: linear; one number, or one a device.
        rate_weights: u, [K]. Scales each target's SINR/(1+SINR) by u / max u, as step 5 does.
        admission: "paper" drops all who miss the target at full power. "greedy" drops one at a
            time, only as needed, and serves everyone whom "paper" serves.

    The other arguments are those of `max_min`. `max_iterations` holds for each set tried.
    """
    receiver = receivers.exact(g_hat, error, receivers.weighted(rho_u, power_weights))
    stopping = receivers.stopping(method, tol, max_iterations, error)
    return _reach(receiver, stopping, target_sinr, rate_weights, admission)


@public
def target_rm(
    gamma: Links,
    error: Links,
    rho_u: NumberPerDevice,
    target_sinr: NumberPerDevice,
    *,
    rate_weights: PerDevice | None = None,
    power_weights: PerDevice | None = None,
    admission: str = "paper",
    method: str = "fast",
    tol: Number | None = None,
    max_iterations: Count | None = None,
) -> PowerControl:
    """Algorithm 4: as `target`, for the approximate SINR (13), from `gamma` and `error`, [M, K].

    Here `rate_weights` scale the target SINR itself. The returned SINR is the approximate one.
    """
    receiver = receivers.approximate(gamma, error, receivers.weighted(rho_u, power_weights))
    stopping = receivers.stopping(method, tol, max_iterations, error)
    return _reach(receiver, stopping, target_sinr, rate_weights, admission)


def _reach(
    receiver: Receiver,
    stopping: Stopping,
    target_sinr: NumberPerDevice,
    weights: PerDevice | None,
    admission: str,
) -> PowerControl:
    check_choice("admission", admission, ("paper", "greedy"))
    goal = target_sinr * jnp.ones_like(receiver.alone)
    invalid = receivers.invalid(receiver, goal, goal if weights is None else weights)
    wanted = jnp.ones(len(goal), bool)
    if weights is not None:
        u, wanted = divide(weights, weights.max()), weights > 0
        goal = u * goal / (1 + (1 - u) * goal if receiver.weights_mse else 1)

    attempt = functools.partial(_attempt, receiver, stopping, goal)
    if admission == "paper":
        result = admit_by_full_power(attempt, wanted, receiver.sinr, goal)
    else:
        # Ranking the devices needs the capped iteration, which the printed one is not.
        attempt = functools.partial(_attempt, receiver, stopping._replace(printed=False), goal)
        result = admit_one_by_one(attempt, wanted & (receiver.alone >= goal), goal)
    return result._replace(status=iteration.flag(result.status, invalid, Status.NOT_FINITE))


def _attempt(
    receiver: Receiver, stopping: Stopping, targets: PerDevice, served: DeviceMask
) -> Attempt:
    """Try to give the devices in `served` their targets, with the others silent."""
    active = served & (targets > 0) & (receiver.alone > 0)
    goal = jnp.where(active, targets, 0)
    floor = divide(goal, receiver.alone)  # the power needed without interference

    def capped(x: PerDevice, _: tuple) -> tuple[PerDevice, tuple, Scalar]:
        # η ← min(1, S/h) has one fixed point whether or not the targets are feasible.
        eta = jnp.minimum(floor * jnp.exp(x), 1)
        h = receiver.gains(eta, goal)
        needed = jnp.minimum(goal / h, 1)
        residual = jnp.where(active, jnp.abs(eta / needed - 1), 0).max()
        return jnp.where(active, jnp.log(needed / floor), 0), (eta, eta * h), residual

    def printed(x: PerDevice, _: tuple) -> tuple[PerDevice, tuple, Scalar]:
        eta = floor * jnp.exp(x)
        h = receiver.gains(eta, goal)
        miss = jnp.where(active, eta * h / goal - 1, 0)
        # If all still need more power, the solution lies above η, so η > 1 proves infeasibility.
        hopeless = ((miss.max() <= stopping.tol) & (eta.max() > 1)) | (eta.max() > _DIVERGED)
        return as_printed(eta, h), (eta, eta * h), jnp.where(hopeless, 0, jnp.abs(miss).max())

    def as_printed(eta: PerDevice, h: PerDevice) -> PerDevice:
        needed = goal / (1 + goal) * (1 / h + eta) if receiver.weights_mse else goal / h
        return jnp.where(active, jnp.log(needed / floor), 0)

    if stopping.printed:
        full = jnp.ones_like(goal)
        step, start = printed, as_printed(full, receiver.sinr(full))
    else:
        step, start = capped, jnp.zeros_like(goal)
    end = iteration.fixed_point(step, start, (goal, goal), **stopping.options)

    eta, sinr = end.carry
    converged = end.status == 0
    short = converged & jnp.any(served & (sinr < targets * (1 - 2 * stopping.tol)))
    excessive = converged & (eta.max() > 1 + stopping.tol)
    control = PowerControl(
        jnp.minimum(eta, 1), sinr, served, end.status, end.iterations, end.residual
    )
    return Attempt(control, short | excessive)
