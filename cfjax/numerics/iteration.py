"""Fixed-point iteration x ← f(x) with an iteration limit and safeguarded Anderson acceleration.

The iterative solvers, such as those of power control, are built on `fixed_point`. The file also
holds their helpers for tolerances, statuses and traced control flow. Below, f(x) is called the
image of x, and f(x) − x its change.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import DTypeLike
from jaxtyping import Array, Float

from cfjax.numerics.shapes import Count, Flag, Integer, Number, Scalar
from cfjax.status import Status

# The most that an extrapolation may move any coordinate. Where f is flat, an unbounded
# extrapolation would overshoot every time.
_MAX_EXTRAPOLATION = 4.0
_MAX_CHANGE_GROWTH = 1.1  # an extrapolation fails if ‖f(x) − x‖ grows by more than this factor
_GUESS_STEPS = 40  # the number of initial steps that use `NextPoints.guess`
# Extrapolation can cycle around a kink of f, such as a power limit. So after `_STEPS_BEFORE_PAUSES`
# steps, it pauses for the last `_PAUSE_STEPS` of every `_PAUSE_PERIOD` steps.
_STEPS_BEFORE_PAUSES, _PAUSE_PERIOD, _PAUSE_STEPS = 64, 32, 4

Point = Float[Array, "n"]


class NextPoints(NamedTuple):
    """Two candidates for the next point: a reliable one, and a faster heuristic one.

    The iteration follows `guess` first. If it has not converged after `_GUESS_STEPS` steps, it
    restarts from the initial point and follows `plain`.
    """

    plain: Point  # f(x); it also replaces any entry of `guess` that is not finite
    guess: Point  # usually much closer to the solution, but it may stall or oscillate


# Maps (x, carry) to (the next point, the next carry, the residual).
Step = Callable[[Point, Any], tuple[Point | NextPoints, Any, Scalar]]


class FixedPoint(NamedTuple):
    """The result of `fixed_point`."""

    carry: Any  # as returned by the last accepted step
    residual: Scalar  # of that step
    iterations: Integer
    status: Integer  # a `Status` value


class _History(NamedTuple):
    """What Anderson acceleration remembers of earlier steps."""

    image: Point  # f at the last accepted point
    change: Point  # that image minus that point
    changes: Float[Array, "memory n"]  # orthonormal basis of differences of `change`
    images: Float[Array, "memory n"]  # the same combinations of differences of `image`
    age: Integer  # the number of accepted points since the last restart
    reach: Scalar  # how far an extrapolation may move any coordinate


class _State(NamedTuple):
    point: Point
    history: _History
    carry: Any
    residual: Scalar
    steps: Integer


def tolerance(
    tol: Number | None, dtype: DTypeLike, float64_default: float, float32_default: float
) -> Number:
    """Return `tol` or, if it is None, the default tolerance for the precision `dtype`."""
    if tol is not None:
        return tol
    return float64_default if dtype == jnp.float64 else float32_default


def status_of(residual: Scalar, tol: Number) -> Integer:
    """Return CONVERGED if residual ≤ tol, NOT_FINITE if it is NaN, and MAX_ITERATIONS otherwise."""
    unfinished = jnp.where(jnp.isnan(residual), Status.NOT_FINITE, Status.MAX_ITERATIONS)
    return jnp.where(residual <= tol, Status.CONVERGED, unfinished).astype(jnp.int32)


def escalate_status(status: Integer, condition: Flag, code: Status) -> Integer:
    """Return the worse of `status` and `code` where `condition` holds, and `status` elsewhere."""
    return jnp.where(condition, jnp.maximum(status, code.value), status)


def select(condition: Flag, if_true: Any, if_false: Any) -> Any:
    """Apply `jnp.where` to each pair of arrays in two pytrees of the same structure."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)


def zeros_shaped_like(compute: Callable[[], Any]) -> Any:
    """Return zeros shaped like the result of `compute()`, which is traced but not run."""
    return jax.tree.map(jnp.zeros_like, jax.eval_shape(compute))


def update_if(condition: Flag, update: Callable[[Any], Any], value: Any) -> Any:
    """Return `update(value)` if `condition` holds, and `value` otherwise.

    Unlike `lax.cond`, this skips the work even under `vmap`, provided that no element of the batch
    needs it. It is a loop of at most one iteration, so XLA would move any work that does not depend
    on `value` out of the loop and always do it.
    """
    return jax.lax.while_loop(
        lambda state: state[0],
        lambda state: (jnp.array(False), update(state[1])),
        (condition, value),
    )[1]


def fixed_point(
    step: Step, start: Point, carry: Any, *, tol: Number, max_iterations: Count, memory: int = 0
) -> FixedPoint:
    """Iterate `x, carry, residual = step(x, carry)` until residual ≤ tol, and at least once.

    The loop is never differentiated. Give it inputs that have passed through `stop_gradient`, and
    attach the gradient of its result with `cfjax.numerics.implicit_gradients`.

    Args:
        step: one iteration. It may return `NextPoints` in place of the next x.
        start: the initial x.
        carry: the initial value of any further state. The final x is not returned, so the step
            must put the results in here.
        max_iterations: the loop stops after this many steps, with the status MAX_ITERATIONS.
        memory: the number of past steps from which Anderson acceleration extrapolates x, or 0 for
            none. With acceleration, x should be unconstrained, such as a logarithm. An extrapolated
            point that lengthens f(x) − x is discarded with its carry, and the plain iteration
            resumes from the point before it.
    """
    zeros = jnp.zeros((memory, len(start)), start.dtype)
    empty_history = _History(
        start,
        jnp.zeros_like(start),
        zeros,
        zeros,
        jnp.int32(0),
        jnp.array(_MAX_EXTRAPOLATION, start.dtype),
    )

    def unfinished(state: _State) -> Flag:
        return (state.steps == 0) | ((state.residual > tol) & (state.steps < max_iterations))

    def advance(state: _State) -> _State:
        point, history, old_carry, old_residual, steps = state
        image, carry, residual = step(point, old_carry)
        if has_guess := isinstance(image, NextPoints):
            use_guess = (steps < _GUESS_STEPS) & jnp.isfinite(image.guess)
            image = jnp.where(use_guess, image.guess, image.plain)
        if memory:
            paused = (steps > _STEPS_BEFORE_PAUSES) & (
                steps % _PAUSE_PERIOD >= _PAUSE_PERIOD - _PAUSE_STEPS
            )
            history = history._replace(age=jnp.where(paused, 0, history.age))
            change = image - point
            shrinking = change @ change <= _MAX_CHANGE_GROWTH**2 * (history.change @ history.change)
            acceptable = shrinking & ~jnp.isnan(residual)
            rejected = (history.age > 1) & ~acceptable & ~(residual <= tol)
            restart = history.image, history._replace(age=jnp.int32(0), reach=history.reach / 4)
            image, history = select(rejected, restart, _anderson_step(image, change, history))
            carry, residual = select(rejected, (old_carry, old_residual), (carry, residual))
        if has_guess:
            from_start = start, history._replace(age=empty_history.age, reach=empty_history.reach)
            image, history = select(steps + 1 == _GUESS_STEPS, from_start, (image, history))
        return _State(image, history, carry, residual, steps + 1)

    initial = _State(start, empty_history, carry, jnp.array(jnp.inf, start.dtype), jnp.int32(0))
    with jax.named_scope("fixed_point"):  # its name in profiles and in the compiled program
        final = jax.lax.while_loop(unfinished, advance, initial)
    return FixedPoint(final.carry, final.residual, final.steps, status_of(final.residual, tol))


def _anderson_step(image: Point, change: Point, history: _History) -> tuple[Point, _History]:
    """Return the extrapolated next point, and the updated history.

    Gram-Schmidt orthogonalisation of the differences replaces the usual least-squares solve.
    """
    memory = len(history.changes)
    slots = jnp.arange(memory, dtype=jnp.int32)[:, None]
    slot = (history.age - 1) % memory
    # Once the basis is full, all of it is dropped: old directions describe f far from this point.
    changes = jnp.where((slots < slot) & (history.age > 0), history.changes, 0)
    images = jnp.where((slots < slot) & (history.age > 0), history.images, 0)

    difference = change - history.change
    overlap = changes @ difference
    new_change = difference - overlap @ changes
    new_image = image - history.image - overlap @ images
    squared_norm = new_change @ new_change
    independent = (history.age > 0) & (squared_norm > 1e-8 * (difference @ difference))
    scale = jnp.where(independent, jax.lax.rsqrt(squared_norm), 0)
    changes = jnp.where(slots == slot, new_change * scale, changes)
    images = jnp.where(slots == slot, new_image * scale, images)

    correction = changes @ change @ images
    reach = jnp.where(
        history.age > 1, jnp.minimum(2 * history.reach, _MAX_EXTRAPOLATION), history.reach
    )
    # Where the steps keep growing, the secant points backwards. Extrapolate forwards instead.
    correction = jnp.where((change - correction) @ change < 0, -correction, correction)
    correction *= jnp.minimum(1, reach / jnp.abs(correction).max())
    return image - correction, _History(image, change, changes, images, history.age + 1, reach)
