"""Points on a square, and the distances between them."""

import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from cfjax.numerics.random import uniform_rows
from cfjax.numerics.shapes import Number


def positions(key: PRNGKeyArray, count: int, side_m: float) -> Float[Array, "count 2"]:
    """Draw points uniformly on the square [0, side_m)², [count, 2], in metres."""
    return uniform_rows(key, jnp.arange(count), (2,)).astype(float) * side_m


def distances(
    first: Float[Array, "a 2"], second: Float[Array, "b 2"], wrap_m: Number | None
) -> Float[Array, "a b"]:
    """Return horizontal distances in metres, on a torus of side `wrap_m` if that is given."""

    def along(axis: int) -> Float[Array, "a b"]:
        offset = first[:, axis, None] - second[:, axis]
        return offset if wrap_m is None else offset - wrap_m * jnp.round(offset / wrap_m)

    return jnp.sqrt(along(0) ** 2 + along(1) ** 2)
