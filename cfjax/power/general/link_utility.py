"""Sum rate and proportional fairness with one power a link, in O(MK²) a step.

A step maximises a model that has the objective's gradient and is separate for each AP. Momentum
speeds it up. A trial point is taken only if it is better, so the objective never falls.

Plainly, in tests/reference: `power.link_wmmse`.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact

from cfjax.numerics import iteration
from cfjax.numerics.elementwise import divide
from cfjax.numerics.public_api import public
from cfjax.numerics.shapes import Count, Links, Number, PerDevice, Scalar
from cfjax.power.duality.beams import Beams, Layout, in_best_layout
from cfjax.power.general.results import Stationary, wanted_and_heard
from cfjax.power.general.utilities import Objective, finished, of_sinrs, tolerance
from cfjax.processing.data.coefficients import LinkCoefficients

_NEWTON_STEPS = 6
# A device's beams are tied by its own signal too. Undamped, their common scale would swing.
_DAMPING = 0.5
_FAINTEST = 1e-9  # amplitude. The steps are multiplicative, so a link at 0 could never return.


class _Point(NamedTuple):
    x: Beams  # amplitudes
    value: Scalar
    target: Beams  # the model's maximum
    promise: Scalar  # the gain on the way there, to first order, over the objective's scale


class _State(NamedTuple):
    best: _Point
    run: Scalar  # steps taken in a row; momentum grows with it
    length: Scalar  # of the plain step, lowered while that fails


@public
def maximise(
    gain: Links,
    variance: Float[Array, "M K K"],
    coherent: Inexact[Array, "M K K"],
    weights: PerDevice | None,
    objective: str,
    tol: Number | None,
    max_iterations: Count,
) -> Stationary:
    """Start with each AP's power shared in proportion to its gains."""
    problem = LinkCoefficients(gain, variance, coherent).without_negative_gains()
    gain, tol = problem.gain, tolerance(tol, gain)
    weights = jnp.ones_like(gain[0]) if weights is None else weights
    active = wanted_and_heard(problem, weights)

    def solve(layout: Layout) -> iteration.FixedPoint:
        utility = of_sinrs(objective, weights * active)
        a = gain * active
        return climb(layout, a, variance, utility, by_gain(a), tol, max_iterations)

    end = in_best_layout(solve, gain > 0, coherent)
    power, value = end.carry
    return finished(problem, weights, power, value, end)


def by_gain(gain: Links) -> Links:
    """Return each AP's full power, shared in proportion to its gains."""
    return divide(gain, gain.sum(1, keepdims=True))


def climb(
    layout: Layout,
    gain: Links,
    variance: Float[Array, "M K K"],
    objective: Objective,
    start: Links,
    tol: Number,
    max_iterations: Count,
) -> iteration.FixedPoint:
    """Return the end of the iteration, with the powers and the objective as its carry."""
    a = layout.packed(gain)
    sizes = layout.magnitudes()
    by_victim = layout.packed(variance.swapaxes(0, 1)).reshape(gain.shape[1], -1)

    def examine(x: Beams) -> _Point:
        leaks = layout.gather(x)
        signal = layout.total(a * x)
        below = 1 + by_victim @ (x**2).ravel() + layout.by_victim(leaks**2)
        now = objective(signal**2 / below, layout.total(x**2))
        w = now.slope / below
        costs = (w @ by_victim).reshape(a.shape)
        harm = layout.of_victims(w)
        damping: Number = _DAMPING
        if now.price is not None:  # such an objective may also have stiff walls
            costs += layout.each(now.price)
            damping += layout.each(2 * divide(jnp.maximum(-now.bend, 0), now.slope))
        wanted = a * layout.each(divide(now.slope, signal))
        pull = wanted - layout.spread(harm * leaks)
        # The coherent terms tie the APs together; this curvature bounds them link by link.
        ties = sizes.spread(harm[..., : harm.shape[-1] // 2] * sizes.gather(x))
        ties += damping * wanted
        target = _within_power(
            jnp.where(a > 0, jnp.maximum(pull + ties, 0), 0), costs + divide(ties, x)
        )
        promise = 2 * ((pull - costs * x) * (target - x)).sum()
        return _Point(x, now.value, target, divide(promise, now.scale))

    def feasible(x: Beams) -> Beams:
        x = jnp.where(a > 0, jnp.maximum(x, _FAINTEST), 0)
        return x / jnp.sqrt(jnp.maximum((x**2).sum(0), 1))

    def step(trial: iteration.Point, state: _State) -> tuple[iteration.Point, _State, Scalar]:
        new = examine(trial.reshape(a.shape))
        old = state.best
        better = ~(new.value < old.value) & (jnp.isfinite(new.value) | ~jnp.isfinite(old.value))
        best = iteration.select(better, new, old)
        run = jnp.where(better, state.run + 1, 0)
        length = jnp.where(better, 1, jnp.where(state.run > 1, 1, state.length / 2))
        momentum = jnp.maximum(run - 1, 0) / (run + 2)
        drift = jnp.clip(divide(best.target, old.target), 0.25, 4) ** momentum
        trial = feasible(best.x + length * (best.target * drift - best.x))
        return trial.ravel(), _State(best, run, length), jnp.abs(best.promise) * length

    x = feasible(jnp.sqrt(layout.packed(start)))
    zero = jnp.zeros((), gain.dtype)
    state = _State(_Point(x, zero - jnp.inf, x, zero), zero, zero + 1)
    end = iteration.fixed_point(step, x.ravel(), state, tol=tol, max_iterations=max_iterations)
    return end._replace(carry=(layout.unpacked(end.carry.best.x**2), end.carry.best.value))


def _within_power(pull: Beams, curvature: Beams) -> Beams:
    """Return pull / (curvature + ν), with the least ν ≥ 0 that keeps each AP within its power.

    1/‖x‖ is concave in ν and nearly linear, so Newton's method rises to the root from below.
    """
    nu = jnp.maximum((pull - curvature).max(0), 0)
    for _ in range(_NEWTON_STEPS):
        inverse = jnp.where(pull > 0, 1 / (curvature + nu), 0)
        powers = (pull * inverse) ** 2
        power = powers.sum(0)
        nu += divide(power * jnp.maximum(jnp.sqrt(power) - 1, 0), (powers * inverse).sum(0))
    return divide(pull, curvature + nu)
