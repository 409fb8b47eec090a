"""Uplink power control for a target SINR: the paper's Algorithms 3 and 4.

Both find the least powers that give every served device its target. Algorithm 3 uses the exact MMSE
SINR of one fading draw, and Algorithm 4 its random-matrix approximation, which needs only
large-scale statistics. With h_k = SINR_k/η_k, the default method, "fast", solves

    η_k = min(1, target_k / h_k(η))

by an accelerated fixed-point iteration. `paper_algorithms` has the iterations as the paper prints
them. If the targets are infeasible, a policy from the module `admission` drops devices.

Reference implementation in tests/reference: `uplink.algorithm_3`, `uplink.algorithm_4`.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp

from cfjax.errors import check_choice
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
from cfjax.power.uplink.admission import Trial, admit_by_full_power, admit_one_by_one
from cfjax.power.uplink.results import PowerControl
from cfjax.power.uplink.sinr_models import SinrModel, Stopping
from cfjax.status import Status

# Takes each device's target SINR, which is 0 for a silent one. The result's `carry` is (η, SINR).
Iteration = Callable[[SinrModel, PerDevice, Stopping], FixedPoint]
# A margin, in units in the last place, for the rounding between an SINR and the mean rate.
_ROUNDING_ULPS = 64


class Algorithm(NamedTuple):
    """How rate weights scale the target SINRs, and the iteration that reaches the targets."""

    weight_targets: Callable[[PerDevice, PerDevice], PerDevice]  # (targets, u) → weighted targets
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
    """Find the least powers that give every served device its target MMSE SINR, by Algorithm 3.

    The powers are for one fading draw. A served device's SINR is at least its target, and exceeds
    it by at most about 3 × `tol`. If not all targets can be met, some devices are dropped: they get
    η = 0, and `served` is False.

    The arguments that are not listed here are those of `max_min`.

    Args:
        target_sinr: linear; one number, or one per device.
        rate_weights: u, [K]. Each target's SINR/(1+SINR) is scaled by u / max u, as in step 5 of
            the algorithm.
        admission: "paper" drops all devices that miss the target at full power. "greedy" drops one
            at a time, only as needed, and serves every device that "paper" serves.
        max_iterations: the limit for each set of devices that is tried.
    """
    model = sinr_models.exact_mmse(g_hat, error, sinr_models.weighted_rho(rho_u, power_weights))
    stopping = sinr_models.stopping_rule(method, tol, max_iterations, error)
    return solve_target(ALGORITHM_3[method], model, stopping, target_sinr, rate_weights, admission)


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
    """Find the least powers that give every served device its approximate SINR, by Algorithm 4.

    The SINR, both targeted and returned, is random-matrix approximation 1, equation (13). The other
    arguments are those of `target`, except that `rate_weights` scale the target SINR itself.

    Args:
        gamma: the variances of the channel estimates, [M, K].
        error: the variances of their errors, [M, K].
    """
    model = sinr_models.random_matrix_mmse(
        gamma, error, sinr_models.weighted_rho(rho_u, power_weights)
    )
    stopping = sinr_models.stopping_rule(method, tol, max_iterations, error)
    return solve_target(ALGORITHM_4[method], model, stopping, target_sinr, rate_weights, admission)


def solve_target(
    algorithm: Algorithm,
    model: SinrModel,
    stopping: Stopping,
    target_sinr: NumberPerDevice,
    weights: PerDevice | None,
    admission: str,
) -> PowerControl:
    """Run target control on any SINR model, and drop devices if the targets are infeasible.

    Args:
        algorithm: an entry of `ALGORITHM_3` or `ALGORITHM_4`.
        weights: the rate weights u, of any scale, or None. A device of weight 0 is not served.
        admission: "paper" or "greedy", as in `target`.
    """
    check_choice("admission", admission, ("paper", "greedy"))
    targets = target_sinr * jnp.ones_like(model.interference_free_snr)
    bad_input = sinr_models.has_invalid_input(
        model, targets, targets if weights is None else weights
    )
    requested = jnp.ones(len(targets), bool)
    if weights is not None:
        targets = algorithm.weight_targets(targets, safe_divide(weights, weights.max()))
        requested = weights > 0
    # An iteration may stop slightly below its target, so raise the targets by that margin.
    targets = (
        targets
        * (1 + _ROUNDING_ULPS * jnp.finfo(targets.dtype).eps)
        / _guaranteed_fraction(stopping)
    )

    if admission == "paper":
        attempt = functools.partial(_attempt, algorithm.iterate, model, stopping, targets)
        result = admit_by_full_power(attempt, requested, model.sinr, targets)
    else:
        # Ranking the devices needs powers capped at 1, and the paper's iterations have no cap.
        attempt = functools.partial(_attempt, _capped_iteration, model, stopping, targets)
        result = admit_one_by_one(
            attempt, requested & (model.interference_free_snr >= targets), targets
        )
    return result._replace(
        status=iteration.escalate_status(result.status, bad_input, Status.NOT_FINITE)
    )


def _guaranteed_fraction(stopping: Stopping) -> Number:
    """Return the fraction of its target that an SINR is sure to reach at convergence."""
    return 1 / (1 + stopping.tol) ** 2


def _attempt(
    iterate: Iteration,
    model: SinrModel,
    stopping: Stopping,
    targets: PerDevice,
    served: DeviceMask,
) -> Trial:
    """Try to give the devices in `served` their targets, with the others silent."""
    active = served & (targets > 0) & (model.interference_free_snr > 0)
    solution = iterate(model, jnp.where(active, targets, 0), stopping)

    eta, sinr = solution.carry
    converged = solution.status == 0
    below_target = converged & jnp.any(served & (sinr < targets * _guaranteed_fraction(stopping)))
    above_full_power = converged & (eta.max() > 1 + stopping.tol)
    control = PowerControl(
        jnp.minimum(eta, 1), sinr, served, solution.status, solution.iterations, solution.residual
    )
    return Trial(control, below_target | above_full_power)


def _capped_iteration(model: SinrModel, targets: PerDevice, stopping: Stopping) -> FixedPoint:
    """Iterate η ← min(1, target/h), which has a unique fixed point even for infeasible targets."""
    active = targets > 0
    # The iterate is the logarithm of each power over the power needed without interference.
    least_power = safe_divide(targets, model.interference_free_snr)

    def powers(h: PerDevice) -> PerDevice:
        return jnp.where(active, jnp.minimum(targets / h, 1), 0)

    def to_log(h: PerDevice) -> PerDevice:
        return jnp.where(active, jnp.log(powers(h) / least_power), 0)

    def step(log_power: PerDevice, _: tuple) -> tuple[PerDevice | NextPoints, tuple, Scalar]:
        eta = jnp.minimum(least_power * jnp.exp(log_power), 1)
        h, _assumed, trend = model.gains(eta, targets)
        residual = jnp.where(active, jnp.abs(eta / powers(h) - 1), 0).max()
        if trend is None:
            return to_log(h), (eta, eta * h), residual
        # Predict h at the next powers, and again after the other devices have reacted to those.
        predicted_h = h / trend(powers(h))
        predicted_h = h / trend(powers(predicted_h))
        return NextPoints(to_log(h), to_log(predicted_h)), (eta, eta * h), residual

    start = jnp.zeros_like(targets)
    if model.rough_gains:
        start = to_log(model.rough_gains(powers(model.interference_free_snr)))
    return iteration.fixed_point(step, start, (targets, targets), memory=4, **stopping._asdict())


def _scale_sinr_fraction(targets: PerDevice, u: PerDevice) -> PerDevice:
    """Return the target SINRs whose SINR/(1+SINR) is u times that of `targets`."""
    return u * targets / (1 + (1 - u) * targets)


# The algorithms for each value of `method`.
ALGORITHM_3 = {
    "fast": Algorithm(_scale_sinr_fraction, _capped_iteration),
    "paper": Algorithm(_scale_sinr_fraction, paper_algorithms.algorithm_3),
}
ALGORITHM_4 = {
    "fast": Algorithm(jnp.multiply, _capped_iteration),
    "paper": Algorithm(jnp.multiply, paper_algorithms.algorithm_4),
}
