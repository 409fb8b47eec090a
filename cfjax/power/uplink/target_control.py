"""Power control for a target SINR: Algorithms 3 and 4.

Plainly, in tests/reference: `uplink.algorithm_3`, `uplink.algorithm_4`.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp

from cfjax.errors import check_choice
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
from cfjax.power.uplink.admission import Trial, admit_by_full_power, admit_one_by_one
from cfjax.power.uplink.results import PowerControl
from cfjax.power.uplink.sinr_models import Receiver, Stopping
from cfjax.status import Status

# From each device's goal, 0 for a silent one, to the powers and SINRs.
Iteration = Callable[[Receiver, PerDevice, Stopping], FixedPoint]
_ROUNDING = 64  # units of the last place, from an SINR to its rate's mean over the draws


class Algorithm(NamedTuple):
    """How rate weights scale the goals, and the iteration that reaches them."""

    weigh: Callable[[PerDevice, PerDevice], PerDevice]  # (goal, u) → goal
    iterate: Iteration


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

    A served device is at or above it, by at most about 3 × `tol`. If not all can have it, some are
    dropped: they get η = 0 and `served` is False.

    Args:
        target_sinr: linear; one number, or one a device.
        rate_weights: u, [K]. Scales each target's SINR/(1+SINR) by u / max u, as step 5 does.
        admission: "paper" drops all who miss the target at full power. "greedy" drops one at a
            time, only as needed, and serves everyone whom "paper" serves.

    The other arguments are those of `max_min`. `max_iterations` holds for each set tried.
    """
    receiver = sinr_models.exact(g_hat, error, sinr_models.weighted(rho_u, power_weights))
    stopping = sinr_models.stopping(method, tol, max_iterations, error)
    return reach(ALGORITHM_3[method], receiver, stopping, target_sinr, rate_weights, admission)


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
    receiver = sinr_models.approximate(gamma, error, sinr_models.weighted(rho_u, power_weights))
    stopping = sinr_models.stopping(method, tol, max_iterations, error)
    return reach(ALGORITHM_4[method], receiver, stopping, target_sinr, rate_weights, admission)


def reach(
    algorithm: Algorithm,
    receiver: Receiver,
    stopping: Stopping,
    target_sinr: NumberPerDevice,
    weights: PerDevice | None,
    admission: str,
) -> PowerControl:
    """Run target control on any receiver, dropping devices if not all fit."""
    check_choice("admission", admission, ("paper", "greedy"))
    goal = target_sinr * jnp.ones_like(receiver.alone)
    invalid = sinr_models.invalid(receiver, goal, goal if weights is None else weights)
    wanted = jnp.ones(len(goal), bool)
    if weights is not None:
        goal = algorithm.weigh(goal, divide(weights, weights.max()))
        wanted = weights > 0
    # An iteration ends on either side of its goal, so it aims that much above the target.
    goal = goal * (1 + _ROUNDING * jnp.finfo(goal.dtype).eps) / _least_share(stopping)

    if admission == "paper":
        attempt = functools.partial(_attempt, algorithm.iterate, receiver, stopping, goal)
        result = admit_by_full_power(attempt, wanted, receiver.sinr, goal)
    else:
        # Ranking the devices needs the capped iteration, which the printed ones are not.
        attempt = functools.partial(_attempt, _capped, receiver, stopping, goal)
        result = admit_one_by_one(attempt, wanted & (receiver.alone >= goal), goal)
    return result._replace(status=iteration.flag(result.status, invalid, Status.NOT_FINITE))


def _least_share(stopping: Stopping) -> Number:
    """The share of its goal that a device is sure of, once an iteration has converged."""
    return 1 / (1 + stopping.tol) ** 2


def _attempt(
    iterate: Iteration,
    receiver: Receiver,
    stopping: Stopping,
    targets: PerDevice,
    served: DeviceMask,
) -> Trial:
    """Try to give the devices in `served` their targets, with the others silent."""
    active = served & (targets > 0) & (receiver.alone > 0)
    end = iterate(receiver, jnp.where(active, targets, 0), stopping)

    eta, sinr = end.carry
    converged = end.status == 0
    short = converged & jnp.any(served & (sinr < targets * _least_share(stopping)))
    excessive = converged & (eta.max() > 1 + stopping.tol)
    control = PowerControl(
        jnp.minimum(eta, 1), sinr, served, end.status, end.iterations, end.residual
    )
    return Trial(control, short | excessive)


def _capped(receiver: Receiver, goal: PerDevice, stopping: Stopping) -> FixedPoint:
    """Iterate η ← min(1, goal/h), which has one fixed point even if the goals are infeasible."""
    active = goal > 0
    floor = divide(goal, receiver.alone)  # the power needed without interference

    def powers(h: PerDevice) -> PerDevice:
        return jnp.where(active, jnp.minimum(goal / h, 1), 0)

    def point(h: PerDevice) -> PerDevice:
        return jnp.where(active, jnp.log(powers(h) / floor), 0)

    def step(x: PerDevice, _: tuple) -> tuple[PerDevice | Images, tuple, Scalar]:
        eta = jnp.minimum(floor * jnp.exp(x), 1)
        h, _assumed, trend = receiver.gains(eta, goal)
        residual = jnp.where(active, jnp.abs(eta / powers(h) - 1), 0).max()
        if trend is None:
            return point(h), (eta, eta * h), residual
        ahead = h / trend(powers(h))
        ahead = h / trend(powers(ahead))  # the others answer those powers too
        return Images(point(h), point(ahead)), (eta, eta * h), residual

    start = jnp.zeros_like(goal)
    if receiver.roughly:
        start = point(receiver.roughly(powers(receiver.alone)))
    return iteration.fixed_point(step, start, (goal, goal), memory=4, **stopping._asdict())


def _scale_share(goal: PerDevice, u: PerDevice) -> PerDevice:
    """Scale SINR/(1+SINR) by u."""
    return u * goal / (1 + (1 - u) * goal)


ALGORITHM_3 = {
    "fast": Algorithm(_scale_share, _capped),
    "paper": Algorithm(_scale_share, paper_algorithms.algorithm_3),
}
ALGORITHM_4 = {
    "fast": Algorithm(jnp.multiply, _capped),
    "paper": Algorithm(jnp.multiply, paper_algorithms.algorithm_4),
}
