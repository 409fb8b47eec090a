"""Elementwise operations whose values and gradients stay finite where a link's gain is 0.

Code that is differentiated must also use `safe_max`, `at_least` and `at_most` in place of `max`,
`maximum` and `minimum`. JAX differentiates those by testing which operand equals the result. XLA
may recompute that operand with different rounding, and the gradient is then NaN, or silently 0.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, ArrayLike, Float, Inexact

from cfjax.numerics import loops


def safe_divide(numerator: ArrayLike, denominator: Float[Array, "..."]) -> Inexact[Array, "..."]:
    """Return numerator / denominator, or 0 where the denominator is 0. NaN propagates."""
    if jnp.iscomplexobj(numerator):  # complex division is ten times slower
        return jax.lax.complex(
            safe_divide(jnp.real(numerator), denominator),
            safe_divide(jnp.imag(numerator), denominator),
        )
    is_zero = denominator == 0
    denominator = jnp.where(is_zero, 1, denominator)
    if loops.are_differentiable():
        numerator = jnp.asarray(numerator, jnp.result_type(numerator, denominator))
        return jnp.where(is_zero, 0, _quotient(numerator, denominator.astype(numerator.dtype)))
    return jnp.where(is_zero, 0, numerator / denominator)


@jax.custom_jvp
def _quotient(numerator: Array, denominator: Array) -> Array:
    return numerator / denominator


@_quotient.defjvp
def _quotient_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    """Return a/b and its derivative, avoiding JAX's 1/b², which overflows float32 on weak links."""
    quotient = _quotient(*primals)
    return quotient, (tangents[0] - quotient * tangents[1]) / primals[1]


def safe_sqrt(value: float | Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Return √value, with gradient 0 instead of infinity at 0."""
    is_zero = value == 0
    return jnp.where(is_zero, 0, jnp.sqrt(jnp.where(is_zero, 1, value)))


def abs_squared(value: Inexact[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Return |value|²."""
    return value.real**2 + value.imag**2


def safe_arctan2(y: ArrayLike, x: Float[Array, "..."]) -> Float[Array, "..."]:
    """Return arctan2(y, x) in radians. At the origin, its value and its gradient are 0."""
    at_origin = (x == 0) & (y == 0)
    return jnp.arctan2(jnp.where(at_origin, 0, y), jnp.where(at_origin, 1, x))


def safe_power(base: Float[Array, "*shape"], exponent: ArrayLike) -> Float[Array, "*shape"]:
    """Return base^exponent, and 0 where base is 0."""
    is_zero = base == 0
    return jnp.where(is_zero, 0, jnp.where(is_zero, 1, base) ** exponent)


def at_least(value: Array, floor: ArrayLike) -> Array:
    """Return the elementwise maximum of the two. NaN in `value` propagates."""
    return jnp.where(value < floor, floor, value)


def at_most(value: Array, ceiling: ArrayLike) -> Array:
    """Return the elementwise minimum of the two. NaN in `value` propagates."""
    return jnp.where(value > ceiling, ceiling, value)


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def safe_max(values: Array, axis: int = 0) -> Array:
    """Return the maximum along `axis`. Its gradient is that of the first largest entry."""
    return values.max(axis)


@safe_max.defjvp
def _largest_jvp(axis: int, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    index = primals[0].argmax(axis, keepdims=True)
    return primals[0].max(axis), jnp.take_along_axis(tangents[0], index, axis).squeeze(axis)


def normalise_by_max(values: Array, axis: int | tuple[int, ...] | None = None) -> Array:
    """Return `values` divided by their largest magnitude along `axis`, or over all axes.

    The divisor is treated as a constant in gradients, so use this only where the final result does
    not depend on the scale.
    """
    return safe_divide(values, jax.lax.stop_gradient(jnp.abs(values).max(axis, keepdims=True)))


def to_complex_dtype(real_dtype: DTypeLike) -> np.dtype:
    """Return the complex dtype with the same precision as `real_dtype`."""
    return jnp.promote_types(real_dtype, jnp.complex64)
