"""Maximisation of the sum rate or of proportional fairness, with one power per device.

The solver is a primal-dual interior-point method. It maximises objective + μ Σ ln(1 − load) while
the barrier weight μ falls, where a load is the fraction of a power limit that is used.

The APs' limits couple all powers, which first-order methods handle slowly, and K is small enough
for Newton's method to be cheap. Its variables are the relative changes of the powers, because
ln SINR is concave in the logarithms of the powers.

Reference implementations in tests/reference: `power.uplink_wmmse`, `power.centralized_wmmse`.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from cfjax.numerics import factorisations, iteration
from cfjax.numerics.elementwise import safe_divide
from cfjax.numerics.public_api import public
from cfjax.numerics.shapes import Count, DeviceMask, Links, Number, PerDevice, Scalar
from cfjax.power.general.results import Stationary, active_devices
from cfjax.power.general.utilities import (
    Objective,
    Utility,
    sinr_objective,
    stationary_result,
    tolerance,
)
from cfjax.processing.data.coefficients import Coefficients

Square = Float[Array, "K K"]
PerLimit = Float[Array, "limits"]  # one entry per power limit: a device's, or an AP's

_INTERIOR_SCALE = 0.9  # scales the starting powers, so that they are strictly within the limits
_INITIAL_BARRIER = 1e-2  # the initial μ times the number of limits, over the objective's scale
_NUM_STEP_SIZES = 10  # the line search tries this many at once, each a third of the one before


class _State(NamedTuple):
    slack: PerLimit  # 1 − load. It is carried, since recomputing it loses precision near a limit
    multipliers: PerLimit  # the Lagrange multipliers of the power limits
    barrier: Scalar  # μ in objective + μ Σ ln slack
    best_power: PerDevice  # an iterate replaces it only if its objective is higher
    best_value: Scalar


@public
def maximise(
    signal: PerDevice,
    interference: Square,
    ap_share: Links | None,
    weights: PerDevice | None,
    objective: str,
    tol: Number | None,
    max_iterations: Count,
) -> Stationary:
    """Maximise a weighted utility of the SINRs, starting from equal powers.

    The first three arguments are the fields of `Coefficients`. `objective` is "sum_rate" or
    "proportional_fair", and the other arguments are those of `cfjax.power.sum_rate`.
    """
    problem = Coefficients(signal, interference, ap_share)
    tol = tolerance(tol, signal)
    weights = jnp.ones_like(signal) if weights is None else weights
    active = active_devices(problem, weights)
    utility = sinr_objective(objective, (weights * active).astype(float))
    result = ascend(problem, utility, equal_powers(problem, active), tol, max_iterations)
    power, value = result.carry
    return stationary_result(problem, weights, power, value, result)


def equal_powers(problem: Coefficients, active: DeviceMask) -> PerDevice:
    """Return the same power for each active device, as high as the limits allow."""
    power = active.astype(float)
    return safe_divide(power, problem.load(power).max())


def ascend(
    coefficients: Coefficients,
    objective: Objective,
    start: PerDevice,
    tol: Number,
    max_iterations: Count,
) -> iteration.FixedPoint:
    """Run the interior-point method from `start` to a stationary point of `objective`.

    Args:
        start: Feasible powers. A device whose power is 0 there stays switched off.
        tol: The iteration stops when the predicted gain of a Newton step plus the complementarity
            gap is at most this fraction of the objective's scale.

    Returns:
        The iteration's result, whose `carry` holds the best powers and their objective value.
    """
    # The Newton matrix is ill-conditioned near the limits, so float64 is used where JAX allows it.
    problem, start = jax.tree.map(lambda array: array.astype(float), (coefficients, start))
    limit_matrix = jnp.eye(len(start)) if problem.ap_share is None else problem.ap_share
    active = start > 0

    def utility_at(power: PerDevice) -> Utility:
        return objective(problem.sinr(power), power)

    def scale_to_limit(power: PerDevice) -> PerDevice:
        """Scale all powers up to the tightest limit, unless the objective has a cost of power.

        A common scaling raises every SINR.
        """
        return (
            safe_divide(power, (limit_matrix @ power).max())
            if initial.power_cost is None
            else power
        )

    def step(power: PerDevice, state: _State) -> tuple[PerDevice, _State, Scalar]:
        slack, multipliers, barrier = state[:3]
        current = utility_at(power)
        loads = limit_matrix * power
        interference_shares = problem.interference * power
        interference_shares /= 1 + interference_shares.sum(1, keepdims=True)
        gradient = current.slope - current.slope @ interference_shares - (barrier / slack) @ loads
        limit_hessian = jnp.diag(multipliers @ loads) + (loads.T * (multipliers / slack)) @ loads
        if current.power_cost is not None:
            gradient = gradient - current.power_cost * power
            limit_hessian = limit_hessian + jnp.diag(current.power_cost * power)
        direction = _newton_direction(current, interference_shares, limit_hessian, gradient, active)
        predicted_gain = gradient @ direction
        load_change = loads @ direction

        # Take the longest step that keeps the slacks and the powers positive, and that satisfies
        # the Armijo condition of sufficient increase up to rounding.
        max_step_size = 1 / jnp.maximum(
            jnp.maximum((load_change / slack).max() / 0.995, -direction.min() / 0.95), 1
        )
        step_sizes = max_step_size * 3.0 ** -jnp.arange(_NUM_STEP_SIZES)
        increases = (
            jax.vmap(lambda size: utility_at(power * (1 + size * direction)).value)(step_sizes)
            - current.value
        )
        increases += barrier * jnp.log1p(-step_sizes[:, None] * load_change / slack).sum(1)
        sufficient = (
            increases
            >= 1e-4 * step_sizes * predicted_gain
            - 8 * jnp.finfo(increases.dtype).eps * current.scale
        )
        step_size = step_sizes[jnp.where(sufficient.any(), sufficient.argmax(), -1)]

        power = power * (1 + step_size * direction)
        complementarity_gap = multipliers @ slack
        multipliers = jnp.maximum(
            (barrier + multipliers * step_size * load_change) / slack, multipliers / 20
        )
        slack -= step_size * load_change
        # The barrier weight falls only when the iterate is close to the central path.
        centred = predicted_gain < len(slack) * barrier
        reduced_barrier = jnp.maximum(barrier / 8, tol * current.scale / (4 * len(slack)))
        value = utility_at(scale_to_limit(power)).value
        best = iteration.select(value > state.best_value, (scale_to_limit(power), value), state[3:])
        state = _State(slack, multipliers, jnp.where(centred, reduced_barrier, barrier), *best)
        return (
            power,
            state,
            jnp.where(
                active.any(), (jnp.abs(predicted_gain) + complementarity_gap) / current.scale, 0
            ),
        )

    initial = utility_at(start)
    slack = 1 - _INTERIOR_SCALE * limit_matrix @ start
    barrier = _INITIAL_BARRIER * initial.scale / len(slack)
    state = _State(slack, barrier / slack, barrier, start, initial.value)
    result = iteration.fixed_point(
        step, _INTERIOR_SCALE * start, state, tol=tol, max_iterations=max_iterations
    )
    return result._replace(carry=(result.carry.best_power, result.carry.best_value))


def _newton_direction(
    utility: Utility, shares: Square, limit_hessian: Square, gradient: PerDevice, active: DeviceMask
) -> PerDevice:
    """Return the Newton direction, as relative changes of the powers.

    The sum rate is convex in ln SINR. If that makes the Newton matrix indefinite, the convex part
    of the utility's curvature is left out.

    Args:
        shares: Entry [k, i] is device i's share of the interference plus noise at device k.
        limit_hessian: The terms of the negated Hessian that come from the power limits and from
            any cost of power.
    """
    identity = jnp.eye(len(gradient))
    jacobian = identity - shares  # of ln SINR with respect to ln power
    concave_part = (
        limit_hessian + jnp.diag(utility.slope @ shares) - (shares.T * utility.slope) @ shares
    )
    curvatures = jnp.stack([utility.curvature, jnp.minimum(utility.curvature, 0)])
    matrices = concave_part - (jacobian.T * curvatures[:, None]) @ jacobian
    scale = jnp.where(active, safe_divide(1, jnp.sqrt(jnp.diagonal(matrices[1]))), 0)
    ridge = jnp.where(scale > 0, 16 * jnp.finfo(scale.dtype).eps, 1) * identity
    scaled = matrices * scale * scale[:, None] + ridge
    exact_factor, fallback_factor = factorisations.cholesky((scaled + scaled.mT) / 2)
    factor = jnp.where(jnp.isfinite(exact_factor).all(), exact_factor, fallback_factor)
    return scale * jax.scipy.linalg.cho_solve((factor, True), scale * gradient)
