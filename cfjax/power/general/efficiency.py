"""Maximisation of the energy efficiency, Σ rate / consumed power, by Dinkelbach's method.

With λ the current efficiency, each step of a sum-rate solver (`per_device_utility` or
`per_link_utility`) raises Σ rate − λ × consumed power. λ is updated after every step, which is
equivalent to an ascent on the logarithm of the ratio. An augmented Lagrangian enforces an optional
minimum SINR.

The problem is not convex, so the result is a local optimum. It is compared with the powers of other
rules, the baselines, and the ascent restarts from the best of them if that is more efficient.

Reference implementation in tests/reference: `efficiency.by_scipy`.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from cfjax import metrics
from cfjax.numerics import iteration
from cfjax.numerics.elementwise import safe_divide, safe_sqrt
from cfjax.numerics.shapes import Count, DeviceMask, Flag, Integer, Links, Number, PerDevice, Scalar
from cfjax.power.consumption import AffineConsumption
from cfjax.power.duality.beams import Layout, solve_in_best_layout
from cfjax.power.general import per_device_utility, per_link_utility, solvers, utilities
from cfjax.power.general.results import (
    SWITCHED_OFF_SINR_RATIO,
    Problem,
    active_devices,
    final_status,
)
from cfjax.power.general.utilities import Objective, Utility
from cfjax.processing.data.coefficients import Coefficients, LinkCoefficients
from cfjax.processing.data.impairments import under_ceiling
from cfjax.status import Status

# A local solver. Given an objective and starting powers, it returns a result whose `carry` holds
# the locally optimal powers and their objective value.
LocalSolver = Callable[[Objective, Array], iteration.FixedPoint]

# The constraints on ln SINR are tightened by this margin, and are enforced to within it.
_CONSTRAINT_MARGIN = 1e-3
_MAX_MULTIPLIER_UPDATES = 30
_MAX_ASCENTS = 6


class EfficientPowers(NamedTuple):
    """Feasible powers at a local maximum of the energy efficiency, with no bound on the optimum."""

    power: Array  # [K] or [M, K], as fractions of the maximum power
    sinr: PerDevice
    efficiency: Scalar  # Σ rate / consumed power, in bit/s/Hz/W
    served: DeviceMask  # whether the device has its minimum SINR or, without one, is switched on
    status: Integer
    iterations: Integer


class _AugmentedLagrangian(NamedTuple):
    """The parameters of the augmented Lagrangian of the constraints ln SINR ≥ `log_target`."""

    log_target: PerDevice  # −∞ for a device without a constraint
    multipliers: PerDevice
    penalty_weight: Scalar

    def next_multipliers(self, sinr: PerDevice) -> PerDevice:
        """Return the updated multipliers, which are also the penalty's slopes in ln SINR."""
        violation = self.log_target - jnp.log(jnp.maximum(sinr, jnp.finfo(sinr.dtype).tiny))
        return jnp.maximum(self.multipliers + self.penalty_weight * violation, 0)


class _Solution(NamedTuple):
    power: Array
    efficiency: Scalar  # −1 if a device misses its minimum SINR
    multipliers: PerDevice  # of the minimum-SINR constraints
    status: Integer  # −1 for a baseline, until an ascent has confirmed it as a local optimum


@jax.default_matmul_precision("highest")  # a GPU would otherwise multiply float32 in TF32
def maximise(
    problem: Problem,
    power_model: AffineConsumption,
    min_sinr: Number | None,
    baselines: Sequence[Array],
    tol: Number | None,
    max_iterations: Count,
    distortion: Scalar | None = None,
) -> EfficientPowers:
    """Maximise the energy efficiency locally, from the sum-rate solver's usual starting point.

    Args:
        power_model: The network's power consumption as a function of the powers and the rates.
        min_sinr: The linear SINR that each device must reach, or None. If that is infeasible,
            devices are dropped as `solvers.target` drops them.
        baselines: Feasible powers to compare with. The sum-rate and max-min solutions are added,
            and with `min_sinr` also the minimum-power solution. The result is at least as
            efficient as every baseline that meets `min_sinr`.
        tol: The tolerance of each ascent, as in `solvers.sum_rate`.
        max_iterations: The limit for each run of the local solver. The baselines use the default.
        distortion: The devices' distortion, if it sets a ceiling that `problem` does not include.
            `min_sinr` and the returned SINRs are those before that ceiling.
    """
    if isinstance(problem, LinkCoefficients):
        baselines = [jnp.where(problem.gain < 0, 0, power) for power in baselines]
        problem = problem.without_negative_gains()
    ones = jnp.ones_like(power_model.per_power)
    weights = ones
    targets = 0 * ones
    baselines = list(baselines)
    if min_sinr is not None:
        min_power_solution = solvers.target(problem, min_sinr)
        weights = min_power_solution.served * ones
        targets = min_power_solution.served * ones * min_sinr
        baselines.append(min_power_solution.power)
    baselines.append(solvers.sum_rate(problem, weights=weights).power)
    baselines.append(solvers.max_min(problem, weights=weights).power)
    active = active_devices(problem, weights)
    tol = utilities.tolerance(tol, ones)

    def search(local_solver: LocalSolver, start: Array) -> tuple[_Solution, Integer]:
        constraints = targets if min_sinr is not None else None
        stacked = jnp.stack(baselines) * active
        return _search_with_restarts(
            problem,
            power_model,
            constraints,
            local_solver,
            start.astype(ones.dtype),
            stacked,
            tol,
            distortion,
        )

    def search_link_powers(layout: Layout) -> tuple[_Solution, Integer]:
        # Here problem[0] and problem[1] are the links' gains and variances.
        def local_solver(objective: Objective, start: Links) -> iteration.FixedPoint:
            gain = jnp.where(start > 0, problem[0], 0)
            return per_link_utility.ascend(
                layout, gain, problem[1], objective, start, tol, max_iterations
            )

        return search(local_solver, per_link_utility.gain_proportional_powers(problem[0] * active))

    if isinstance(problem, LinkCoefficients):
        best, steps = solve_in_best_layout(search_link_powers, problem.gain > 0, problem.coherent)
    else:
        best, steps = search(
            lambda objective, start: per_device_utility.ascend(
                problem, objective, start, tol, max_iterations
            ),
            per_device_utility.equal_powers(problem, active),
        )
    sinr = problem.sinr(best.power)
    served = active & (
        sinr > SWITCHED_OFF_SINR_RATIO * sinr.max() if min_sinr is None else sinr >= targets
    )
    status = final_status(best.status, problem, weights, sinr)
    return EfficientPowers(best.power, sinr, best.efficiency, served, status, steps)


def _search_with_restarts(
    problem: Problem,
    power_model: AffineConsumption,
    targets: PerDevice | None,
    local_solver: LocalSolver,
    start: Array,
    baselines: Array,
    tol: Number,
    distortion: Scalar | None,
) -> tuple[_Solution, Integer]:
    """Return the best solution among the baselines and a few ascents, and the total step count.

    The first ascent begins at `start`. Another begins at the best solution so far if that is a
    baseline which no ascent has confirmed, or if it is new and has links that should be pruned.
    """

    def efficiency_of(power: Array) -> Scalar:
        sinr = problem.sinr(power)
        rate = metrics.rate(under_ceiling(sinr, distortion))
        value = safe_divide(
            rate.sum(), _model_for_used_links(power_model, power).watts(_device_power(power), rate)
        )
        return value if targets is None else jnp.where((sinr >= targets).all(), value, -1)

    def run_ascent(state: tuple) -> tuple:
        best, start, _, ascents, steps = state
        power, multipliers, result = _constrained_ascent(
            problem,
            _model_for_used_links(power_model, start),
            targets,
            local_solver,
            start,
            distortion,
        )
        candidate = _Solution(power, efficiency_of(power), multipliers, result.status)
        improved = candidate.efficiency > best.efficiency
        # A baseline takes over the status of an ascent that matches its efficiency, or that
        # started from it and could not improve on it.
        confirmed = (ascents > 0) | (candidate.efficiency >= best.efficiency * (1 - tol))
        status = jnp.where((best.status < 0) & confirmed, candidate.status, best.status)
        best = best._replace(status=status)
        best = iteration.select(improved, candidate, best)
        start = _prune_links(problem, power_model, best, distortion)
        restart = (best.status < 0) | (improved & ((start > 0) != (best.power > 0)).any())
        return (
            best,
            start,
            restart & (ascents + 1 < _MAX_ASCENTS),
            ascents + 1,
            steps + result.iterations,
        )

    efficiencies = jax.vmap(efficiency_of)(baselines)
    zero = jnp.int32(0)
    best_index = jnp.nan_to_num(efficiencies, nan=-1).argmax()
    best = _Solution(
        baselines[best_index],
        efficiencies[best_index],
        jnp.zeros_like(power_model.per_power),
        zero - 1,
    )
    state = best, start, jnp.array(True), zero, zero
    best, *_, steps = jax.lax.while_loop(lambda state: state[2], run_ascent, state)
    return best, steps


def _constrained_ascent(
    problem: Problem,
    power_model: AffineConsumption,
    targets: PerDevice | None,
    local_solver: LocalSolver,
    start: Array,
    distortion: Scalar | None,
) -> tuple[Array, PerDevice, iteration.FixedPoint]:
    """Maximise the efficiency locally, subject to SINR ≥ `targets`, by the method of multipliers.

    Returns:
        The powers, the constraints' multipliers, and a record of the status and the iterations.
    """

    def maximise_lagrangian(
        lagrangian: _AugmentedLagrangian | None, start: Array
    ) -> tuple[Array, iteration.FixedPoint]:
        result = local_solver(
            lambda sinr, device_power: _log_efficiency(
                sinr, device_power, power_model, lagrangian, distortion
            ),
            start,
        )
        return problem.within_limits(result.carry[0].astype(start.dtype), 1), result

    zeros = jnp.zeros_like(power_model.per_power)
    if targets is None:
        power, result = maximise_lagrangian(None, start)
        return power, zeros, result

    def update_multipliers(state: tuple) -> tuple:
        power, lagrangian, previous, rounds = state
        power, result = maximise_lagrangian(lagrangian, power)
        multipliers = lagrangian.next_multipliers(problem.sinr(power))
        # The residual is in units of ln SINR. The penalty grows unless it has at least halved.
        residual = jnp.abs(multipliers - lagrangian.multipliers).max() / lagrangian.penalty_weight
        penalty_weight = lagrangian.penalty_weight * jnp.where(
            residual > previous.residual / 2, 3, 1
        )
        status = jnp.maximum(result.status, iteration.status_of(residual, 0.9 * _CONSTRAINT_MARGIN))
        result = iteration.FixedPoint((), residual, previous.iterations + result.iterations, status)
        return (
            power,
            _AugmentedLagrangian(lagrangian.log_target, multipliers, penalty_weight),
            result,
            rounds + 1,
        )

    def unconverged(state: tuple) -> Flag:
        return (state[2].status == Status.MAX_ITERATIONS) & (state[3] < _MAX_MULTIPLIER_UPDATES)

    lagrangian = _AugmentedLagrangian(
        jnp.log(targets) + _CONSTRAINT_MARGIN, zeros, zeros[0] + 1 / len(targets)
    )
    placeholder = iteration.FixedPoint(
        (), zeros[0] + jnp.inf, jnp.int32(0), jnp.int32(Status.MAX_ITERATIONS)
    )
    power, lagrangian, result, _ = jax.lax.while_loop(
        unconverged, update_multipliers, (start, lagrangian, placeholder, 0)
    )
    return power, lagrangian.multipliers, result


def _log_efficiency(
    sinr: PerDevice,
    device_power: PerDevice,
    power_model: AffineConsumption,
    lagrangian: _AugmentedLagrangian | None,
    distortion: Scalar | None,
) -> Utility:
    """Return the objective ln(Σ rate / consumed power), with any augmented Lagrangian terms.

    The derivatives are those of Dinkelbach's weighted sum rate, in which a device's rate has a
    weight proportional to 1 − λ × the power that a unit of its traffic consumes.
    """
    rate = metrics.rate(under_ceiling(sinr, distortion))
    total_rate = jnp.maximum(rate.sum(), jnp.finfo(rate.dtype).tiny)
    watts = power_model.watts(device_power, rate)
    weights = jnp.maximum(1 / total_rate - safe_divide(power_model.per_rate, watts), 0)
    utility = utilities.of_distorted_devices(utilities.sum_rate, sinr, weights, distortion)
    utility = Utility(
        jnp.log(safe_divide(total_rate, watts)),
        utility.slope,
        utility.curvature,
        jnp.ones_like(total_rate),
        safe_divide(power_model.per_power, watts),
    )
    if lagrangian is None:
        return utility
    penalty_slope = lagrangian.next_multipliers(sinr)
    return utility._replace(
        value=utility.value
        - (penalty_slope**2 - lagrangian.multipliers**2).sum() / (2 * lagrangian.penalty_weight),
        slope=utility.slope + penalty_slope,
        curvature=utility.curvature - lagrangian.penalty_weight * (penalty_slope > 0),
    )


def _prune_links(
    problem: Problem, power_model: AffineConsumption, best: _Solution, distortion: Scalar | None
) -> Array:
    """Return the powers without the links whose fronthaul traffic costs more than they contribute.

    At an optimum, removing a link lowers the objective by the link's share of the device's signal
    amplitude, times the objective's slope in ln SINR. A device keeps its strongest link, unless it
    is switched off and has no active SINR constraint. With one power per device, nothing changes.
    """
    if isinstance(problem, Coefficients):
        return best.power
    sinr = problem.sinr(best.power)
    amplitude = problem.gain * safe_sqrt(best.power)
    rate = metrics.rate(under_ceiling(sinr, distortion))
    current_model = _model_for_used_links(power_model, best.power)
    device_power = best.power.sum(0)
    slope = (
        _log_efficiency(sinr, device_power, current_model, None, distortion).slope
        + best.multipliers
    )
    saving = safe_divide(power_model.per_rate * rate, current_model.watts(device_power, rate))
    keep = (slope * safe_divide(amplitude, amplitude.sum(0)) >= saving) | (
        amplitude == amplitude.max(0)
    )
    return jnp.where(
        keep & ((sinr > SWITCHED_OFF_SINR_RATIO * sinr.max()) | (best.multipliers > 0)),
        best.power,
        0,
    )


def _model_for_used_links(power_model: AffineConsumption, power: Array) -> AffineConsumption:
    """Return the power model with each device's traffic counted on all its links that have power.

    With one power per device, the model already counts the device's links.
    """
    if power.ndim == 1:
        return power_model
    return power_model._replace(
        per_rate=power_model.per_rate * (power > 0).sum(0).astype(power.dtype)
    )


def _device_power(power: Array) -> PerDevice:
    """Return each device's total power, from powers per device or per link."""
    return jnp.atleast_2d(power).sum(0)
