"""The capped fixed-point loop behind every solver, with safeguarded Anderson acceleration."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import DTypeLike
from jaxtyping import Array, Float

from cfjax.numerics.shapes import Count, Flag, Integer, Number, Scalar
from cfjax.status import Status

# On a flat stretch of the map, an unbounded extrapolation would overshoot every time.
_REACH = 4.0
_GROWTH = 1.1  # of ‖step(x) − x‖, beyond which an extrapolation has failed
_GUESSES = 40  # steps that follow `Images.guess`
# Extrapolation can cycle around a kink of the map, such as a power's cap. So after `_PATIENCE`
# steps, the last `_REST` of every `_PERIOD` are plain.
_PATIENCE, _PERIOD, _REST = 64, 32, 4

Point = Float[Array, "n"]


class Images(NamedTuple):
    """A step's next point, by two maps. If guessing fails, the iteration starts again without."""

    plain: Point
    guess: Point  # mostly far closer, but it may stall or oscillate


Step = Callable[[Point, Any], tuple[Point | Images, Any, Scalar]]


class FixedPoint(NamedTuple):
    """The last `carry` that the step returned, and how the loop ended."""

    carry: Any
    residual: Scalar
    iterations: Integer
    status: Integer


class _History(NamedTuple):
    image: Point  # the map's value at the last accepted point
    change: Point  # that image minus that point
    changes: Float[Array, "memory n"]  # orthonormal basis of differences of `change`
    images: Float[Array, "memory n"]  # the same combinations of differences of `image`
    age: Integer  # accepted points since the last restart
    reach: Scalar  # how far an extrapolation may move any coordinate


class _State(NamedTuple):
    point: Point
    history: _History
    carry: Any
    residual: Scalar
    steps: Integer


def tolerance(tol: Number | None, dtype: DTypeLike, double: float, single: float) -> Number:
    """Return `tol`, or the default that `dtype` can reach."""
    if tol is not None:
        return tol
    return double if dtype == jnp.float64 else single


def status_of(residual: Scalar, tol: Number) -> Integer:
    """Return the status that a final residual stands for."""
    unfinished = jnp.where(jnp.isnan(residual), Status.NOT_FINITE, Status.MAX_ITERATIONS)
    return jnp.where(residual <= tol, Status.CONVERGED, unfinished).astype(jnp.int32)


def flag(status: Integer, condition: Flag, code: Status) -> Integer:
    """Raise `status` to `code` where `condition` holds."""
    return jnp.where(condition, jnp.maximum(status, code.value), status)


def select(condition: Flag, if_true: Any, if_false: Any) -> Any:
    """`jnp.where` over two trees of arrays."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)


def blank(compute: Callable[[], Any]) -> Any:
    """Return zeros in the shapes of `compute()`, to start a loop with. Nothing is computed."""
    return jax.tree.map(jnp.zeros_like, jax.eval_shape(compute))


def when(condition: Flag, change: Callable[[Any], Any], value: Any) -> Any:
    """Return `change(value)` if `condition` holds, else `value`.

    Unlike `lax.cond`, under vmap this still skips the work if no element needs it. Work that does
    not depend on `value` would be hoisted out and always done.
    """
    return jax.lax.while_loop(
        lambda state: state[0],
        lambda state: (jnp.array(False), change(state[1])),
        (condition, value),
    )[1]


def fixed_point(
    step: Step, start: Point, carry: Any, *, tol: Number, max_iterations: Count, memory: int = 0
) -> FixedPoint:
    """Iterate `x, carry, residual = step(x, carry)` until residual ≤ tol, at least once.

    With `memory` > 0, x is extrapolated from that many past steps, so it should be a logarithm
    or otherwise unconstrained. An extrapolated point that lengthens step(x) − x is thrown away
    with its carry, and the plain iteration resumes from the point before it. For x, the step
    may return `Images`.

    The loop is never differentiated. Give it constants, and take its answer's gradient from the
    equations that hold there, with `cfjax.numerics.implicit_gradients`.
    """
    zeros = jnp.zeros((memory, len(start)), start.dtype)
    blank_history = _History(
        start, jnp.zeros_like(start), zeros, zeros, jnp.int32(0), jnp.array(_REACH, start.dtype)
    )

    def unfinished(state: _State) -> Flag:
        return (state.steps == 0) | ((state.residual > tol) & (state.steps < max_iterations))

    def advance(state: _State) -> _State:
        point, history, old_carry, old_residual, count = state
        image, carry, residual = step(point, old_carry)
        if guessing := isinstance(image, Images):
            usable = (count < _GUESSES) & jnp.isfinite(image.guess)
            image = jnp.where(usable, image.guess, image.plain)
        if memory:
            resting = (count > _PATIENCE) & (count % _PERIOD >= _PERIOD - _REST)
            history = history._replace(age=jnp.where(resting, 0, history.age))
            change = image - point
            shrinking = change @ change <= _GROWTH**2 * (history.change @ history.change)
            sound = shrinking & ~jnp.isnan(residual)
            rejected = (history.age > 1) & ~sound & ~(residual <= tol)
            restart = history.image, history._replace(age=jnp.int32(0), reach=history.reach / 4)
            image, history = select(rejected, restart, _extrapolate(image, change, history))
            carry, residual = select(rejected, (old_carry, old_residual), (carry, residual))
        if guessing:
            afresh = start, history._replace(age=blank_history.age, reach=blank_history.reach)
            image, history = select(count + 1 == _GUESSES, afresh, (image, history))
        return _State(image, history, carry, residual, count + 1)

    first = _State(start, blank_history, carry, jnp.array(jnp.inf, start.dtype), jnp.int32(0))
    with jax.named_scope("fixed_point"):  # its name in profiles and in the compiled program
        end = jax.lax.while_loop(unfinished, advance, first)
    return FixedPoint(end.carry, end.residual, end.steps, status_of(end.residual, tol))


def _extrapolate(image: Point, change: Point, history: _History) -> tuple[Point, _History]:
    """One Anderson step. Gram-Schmidt on the differences replaces the least-squares solve."""
    memory = len(history.changes)
    slots = jnp.arange(memory, dtype=jnp.int32)[:, None]
    slot = (history.age - 1) % memory
    # A full basis is dropped whole: old directions describe a part of the map left behind.
    changes = jnp.where((slots < slot) & (history.age > 0), history.changes, 0)
    images = jnp.where((slots < slot) & (history.age > 0), history.images, 0)

    difference = change - history.change
    overlap = changes @ difference
    new_change = difference - overlap @ changes
    new_image = image - history.image - overlap @ images
    length = new_change @ new_change
    independent = (history.age > 0) & (length > 1e-8 * (difference @ difference))
    scale = jnp.where(independent, jax.lax.rsqrt(length), 0)
    changes = jnp.where(slots == slot, new_change * scale, changes)
    images = jnp.where(slots == slot, new_image * scale, images)

    correction = changes @ change @ images
    reach = jnp.where(history.age > 1, jnp.minimum(2 * history.reach, _REACH), history.reach)
    # Where the map drifts ever faster, the secant points backwards: go on with the drift instead.
    correction = jnp.where((change - correction) @ change < 0, -correction, correction)
    correction *= jnp.minimum(1, reach / jnp.abs(correction).max())
    return image - correction, _History(image, change, changes, images, history.age + 1, reach)
