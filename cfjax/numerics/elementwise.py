"""Elementwise operations that stay finite, gradients included, where a link is absent."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Inexact


def divide(top: ArrayLike, bottom: Float[Array, "..."]) -> Inexact[Array, "..."]:
    """Return top / bottom, and 0 where bottom is 0. NaN passes through."""
    if jnp.iscomplexobj(top):  # complex division is ten times slower
        return jax.lax.complex(divide(jnp.real(top), bottom), divide(jnp.imag(top), bottom))
    absent = bottom == 0
    return jnp.where(absent, 0, top / jnp.where(absent, 1, bottom))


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
