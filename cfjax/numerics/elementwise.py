"""Elementwise operations that stay finite, gradients included, where a link is absent.

JAX differentiates `max` and `maximum` by asking which operand equals the result. XLA may compute
that operand again with other rounding, and the gradient is then NaN, or silently 0. So code that is
differentiated takes `largest` and `at_least` from here.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, ArrayLike, Float, Inexact

from cfjax.numerics import loops


def divide(top: ArrayLike, bottom: Float[Array, "..."]) -> Inexact[Array, "..."]:
    """Return top / bottom, and 0 where bottom is 0. NaN passes through."""
    if jnp.iscomplexobj(top):  # complex division is ten times slower
        return jax.lax.complex(divide(jnp.real(top), bottom), divide(jnp.imag(top), bottom))
    absent = bottom == 0
    bottom = jnp.where(absent, 1, bottom)
    if loops.are_differentiable():
        top = jnp.asarray(top, jnp.result_type(top, bottom))
        return jnp.where(absent, 0, _quotient(top, bottom.astype(top.dtype)))
    return jnp.where(absent, 0, top / bottom)


@jax.custom_jvp
def _quotient(top: Array, bottom: Array) -> Array:
    return top / bottom


@_quotient.defjvp
def _change_of_quotient(point: tuple, change: tuple) -> tuple[Array, Array]:
    """JAX's own rule takes 1/bottom², which overflows float32 for a weak link."""
    quotient = _quotient(*point)
    return quotient, (change[0] - quotient * change[1]) / point[1]


def root(value: float | Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Return √value, with gradient 0 instead of infinity at 0."""
    absent = value == 0
    return jnp.where(absent, 0, jnp.sqrt(jnp.where(absent, 1, value)))


def squared(value: Inexact[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Return |value|²."""
    return value.real**2 + value.imag**2


def angle(y: ArrayLike, x: Float[Array, "..."]) -> Float[Array, "..."]:
    """Return arctan2(y, x), which is 0 at the origin, with gradient 0 there."""
    origin = (x == 0) & (y == 0)
    return jnp.arctan2(jnp.where(origin, 0, y), jnp.where(origin, 1, x))


def raised(base: Float[Array, "*shape"], exponent: ArrayLike) -> Float[Array, "*shape"]:
    """Return base^exponent, and 0 where base is 0."""
    absent = base == 0
    return jnp.where(absent, 0, jnp.where(absent, 1, base) ** exponent)


def at_least(value: Array, floor: ArrayLike) -> Array:
    """Return the larger of the two. NaN in `value` passes through."""
    return jnp.where(value < floor, floor, value)


def at_most(value: Array, ceiling: ArrayLike) -> Array:
    """Return the smaller of the two. NaN in `value` passes through."""
    return jnp.where(value > ceiling, ceiling, value)


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def largest(values: Array, axis: int = 0) -> Array:
    """Return the maximum along `axis`."""
    return values.max(axis)


@largest.defjvp
def _change_of_largest(axis: int, point: tuple[Array], change: tuple[Array]) -> tuple[Array, Array]:
    place = point[0].argmax(axis, keepdims=True)
    return point[0].max(axis), jnp.take_along_axis(change[0], place, axis).squeeze(axis)


def relative(values: Array, axis: int | tuple[int, ...] | None = None) -> Array:
    """Return `values` over their largest magnitude, for where the scale is free."""
    return divide(values, jax.lax.stop_gradient(jnp.abs(values).max(axis, keepdims=True)))


def complex_of(real: DTypeLike) -> np.dtype:
    """Return the complex type of the same precision."""
    return jnp.promote_types(real, jnp.complex64)
