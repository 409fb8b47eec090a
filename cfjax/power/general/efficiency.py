"""The powers with the most bits a joule, by Dinkelbach's method over the sum-rate solvers.

With λ the efficiency so far, a step raises Σ rate − λ × power drawn. λ follows every step, which is
the same as climbing the logarithm of their ratio.

Plainly, in tests/reference: `efficiency.by_scipy`.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from cfjax import metrics
from cfjax.numerics import iteration
from cfjax.numerics.elementwise import divide, root
from cfjax.numerics.shapes import Count, DeviceMask, Flag, Integer, Links, Number, PerDevice, Scalar
from cfjax.power.consumption import Tariff
from cfjax.power.duality.beams import Layout, in_best_layout
from cfjax.power.general import device_utility, link_utility, solvers, utilities
from cfjax.power.general.results import SWITCHED_OFF, Problem, flagged, wanted_and_heard
from cfjax.power.general.utilities import Objective, Utility
from cfjax.processing.data.coefficients import Coefficients, LinkCoefficients
from cfjax.status import Status

# From an objective and a start, to the powers and the value at the top.
Climb = Callable[[Objective, Array], iteration.FixedPoint]

_MARGIN = 1e-3  # the walls stand this far above the least SINR, and hold to within that
_MOST_ROUNDS = 30  # of moving the walls
_MOST_CLIMBS = 6


class Efficient(NamedTuple):
    """Feasible powers that no small change improves. There is no bound on the optimum."""

    power: Array  # shares of the maximum
    sinr: PerDevice
    efficiency: Scalar  # Σ rate / watts drawn, in bit/s/Hz/W
    served: DeviceMask
    status: Integer
    iterations: Integer


class _Walls(NamedTuple):
    """The augmented Lagrangian of ln SINR ≥ `place`."""

    place: PerDevice  # −∞ for a device that needs nothing
    price: PerDevice
    stiffness: Scalar

    def push(self, sinr: PerDevice) -> PerDevice:
        """The slope that they add to the objective's."""
        short = self.place - jnp.log(jnp.maximum(sinr, jnp.finfo(sinr.dtype).tiny))
        return jnp.maximum(self.price + self.stiffness * short, 0)


class _Found(NamedTuple):
    power: Array
    efficiency: Scalar  # −1 if a device lacks its least SINR
    price: PerDevice  # of the walls there
    status: Integer  # −1 for a rival, until a climb has confirmed it


@jax.default_matmul_precision("highest")  # a GPU would otherwise multiply float32 in TF32
def maximise(
    problem: Problem,
    tariff: Tariff,
    least_sinr: Number | None,
    rivals: Sequence[Array],
    tol: Number | None,
    max_iterations: Count,
) -> Efficient:
    """Climb from equal powers, and again from the best rival if that is higher.

    The answer is never below `rivals`, nor the optima of the sum rate and of max-min. If not all
    devices can have `least_sinr`, some are dropped as `target` drops them.
    """
    if isinstance(problem, LinkCoefficients):
        rivals = [jnp.where(problem.gain < 0, 0, power) for power in rivals]
        problem = problem.without_negative_gains()
    ones = jnp.ones_like(tariff.per_power)
    weights = ones
    goal = 0 * ones
    rivals = list(rivals)
    if least_sinr is not None:
        least = solvers.target(problem, least_sinr)
        weights = least.served * ones
        goal = least.served * ones * least_sinr
        rivals.append(least.power)
    rivals.append(solvers.sum_rate(problem, weights=weights).power)
    rivals.append(solvers.max_min(problem, weights=weights).power)
    active = wanted_and_heard(problem, weights)
    tol = utilities.tolerance(tol, ones)

    def search(climb: Climb, start: Array) -> tuple[_Found, Integer]:
        held = goal if least_sinr is not None else None
        starts = jnp.stack(rivals) * active
        return _search(problem, tariff, held, climb, start.astype(ones.dtype), starts, tol)

    def by_link(layout: Layout) -> tuple[_Found, Integer]:
        def climb(objective: Objective, start: Links) -> iteration.FixedPoint:
            gain = jnp.where(start > 0, problem[0], 0)
            return link_utility.climb(
                layout, gain, problem[1], objective, start, tol, max_iterations
            )

        return search(climb, link_utility.by_gain(problem[0] * active))

    if isinstance(problem, LinkCoefficients):
        best, steps = in_best_layout(by_link, problem.gain > 0, problem.coherent)
    else:
        best, steps = search(
            lambda objective, x: device_utility.climb(problem, objective, x, tol, max_iterations),
            device_utility.equal_powers(problem, active),
        )
    sinr = problem.sinr(best.power)
    served = active & (sinr > SWITCHED_OFF * sinr.max() if least_sinr is None else sinr >= goal)
    status = flagged(best.status, problem, weights, sinr)
    return Efficient(best.power, sinr, best.efficiency, served, status, steps)


def _search(
    problem: Problem,
    tariff: Tariff,
    goal: PerDevice | None,
    climb: Climb,
    start: Array,
    rivals: Array,
    tol: Number,
) -> tuple[_Found, Integer]:
    """Return the best of some climbs, and their steps. Each later one starts from the best."""

    def efficiency(power: Array) -> Scalar:
        sinr = problem.sinr(power)
        rate = metrics.rate(sinr)
        value = divide(rate.sum(), _billed(tariff, power).watts(_by_device(power), rate))
        return value if goal is None else jnp.where((sinr >= goal).all(), value, -1)

    def once_more(state: tuple) -> tuple:
        best, start, _, climbs, steps = state
        power, price, end = _within_walls(problem, _billed(tariff, start), goal, climb, start)
        found = _Found(power, efficiency(power), price, end.status)
        better = found.efficiency > best.efficiency
        # A rival is as good as a top that it equals, or that a climb from it cannot beat.
        level = (climbs > 0) | (found.efficiency >= best.efficiency * (1 - tol))
        status = jnp.where((best.status < 0) & level, found.status, best.status)
        best = best._replace(status=status)
        best = iteration.select(better, found, best)
        start = _worth_keeping(problem, tariff, best)
        again = (best.status < 0) | (better & ((start > 0) != (best.power > 0)).any())
        return best, start, again & (climbs + 1 < _MOST_CLIMBS), climbs + 1, steps + end.iterations

    values = jax.vmap(efficiency)(rivals)
    zero = jnp.int32(0)
    top = jnp.nan_to_num(values, nan=-1).argmax()
    best = _Found(rivals[top], values[top], jnp.zeros_like(tariff.per_power), zero - 1)
    state = best, start, jnp.array(True), zero, zero
    best, *_, steps = jax.lax.while_loop(lambda state: state[2], once_more, state)
    return best, steps


def _within_walls(
    problem: Problem, tariff: Tariff, goal: PerDevice | None, climb: Climb, start: Array
) -> tuple[Array, PerDevice, iteration.FixedPoint]:
    """Climb, and move the walls' prices until they hold. Also return those prices."""

    def top(walls: _Walls | None, start: Array) -> tuple[Array, iteration.FixedPoint]:
        end = climb(lambda sinr, spent: _logarithm(sinr, spent, tariff, walls), start)
        return problem.within_limits(end.carry[0].astype(start.dtype), 1), end

    free = jnp.zeros_like(tariff.per_power)
    if goal is None:
        power, end = top(None, start)
        return power, free, end

    def move(state: tuple) -> tuple:
        power, walls, before, rounds = state
        power, end = top(walls, power)
        price = walls.push(problem.sinr(power))
        miss = jnp.abs(price - walls.price).max() / walls.stiffness  # in ln SINR
        stiffness = walls.stiffness * jnp.where(miss > before.residual / 2, 3, 1)
        status = jnp.maximum(end.status, iteration.status_of(miss, 0.9 * _MARGIN))
        end = iteration.FixedPoint((), miss, before.iterations + end.iterations, status)
        return power, _Walls(walls.place, price, stiffness), end, rounds + 1

    def loose(state: tuple) -> Flag:
        return (state[2].status == Status.MAX_ITERATIONS) & (state[3] < _MOST_ROUNDS)

    walls = _Walls(jnp.log(goal) + _MARGIN, free, free[0] + 1 / len(goal))
    nothing = iteration.FixedPoint(
        (), free[0] + jnp.inf, jnp.int32(0), jnp.int32(Status.MAX_ITERATIONS)
    )
    power, walls, end, _ = jax.lax.while_loop(loose, move, (start, walls, nothing, 0))
    return power, walls.price, end


def _logarithm(sinr: PerDevice, spent: PerDevice, tariff: Tariff, walls: _Walls | None) -> Utility:
    """ln(Σ rate / watts), with Dinkelbach's slopes: a rate counts for 1 − λ × its traffic."""
    rate = metrics.rate(sinr)
    total = jnp.maximum(rate.sum(), jnp.finfo(rate.dtype).tiny)
    watts = tariff.watts(spent, rate)
    now = utilities.sum_rate(sinr, jnp.maximum(1 / total - divide(tariff.per_rate, watts), 0))
    now = Utility(
        jnp.log(divide(total, watts)),
        now.slope,
        now.bend,
        jnp.ones_like(total),
        divide(tariff.per_power, watts),
    )
    if walls is None:
        return now
    push = walls.push(sinr)
    return now._replace(
        value=now.value - (push**2 - walls.price**2).sum() / (2 * walls.stiffness),
        slope=now.slope + push,
        bend=now.bend - walls.stiffness * (push > 0),
    )


def _worth_keeping(problem: Problem, tariff: Tariff, best: _Found) -> Array:
    """Return the powers without the links whose traffic costs more than they add.

    At an optimum, leaving a link out loses its share of the device's amplitude, times the slope.
    """
    if isinstance(problem, Coefficients):
        return best.power
    sinr = problem.sinr(best.power)
    amplitude = problem.gain * root(best.power)
    rate = metrics.rate(sinr)
    billed = _billed(tariff, best.power)
    spent = best.power.sum(0)
    slope = _logarithm(sinr, spent, billed, None).slope + best.price
    saved = divide(tariff.per_rate * rate, billed.watts(spent, rate))
    keep = (slope * divide(amplitude, amplitude.sum(0)) >= saved) | (amplitude == amplitude.max(0))
    return jnp.where(keep & ((sinr > SWITCHED_OFF * sinr.max()) | (best.price > 0)), best.power, 0)


def _billed(tariff: Tariff, power: Array) -> Tariff:
    """With a power for each link, a device's rate is paid for on each that has any."""
    if power.ndim == 1:
        return tariff
    return tariff._replace(per_rate=tariff.per_rate * (power > 0).sum(0).astype(power.dtype))


def _by_device(power: Array) -> PerDevice:
    return jnp.atleast_2d(power).sum(0)
