"""Points on a square, and the distances between them."""

import math

import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from cfjax.numerics.elementwise import angle, root
from cfjax.numerics.random import uniform_rows
from cfjax.numerics.shapes import Links, Number


def positions(key: PRNGKeyArray, count: int, side_m: float) -> Float[Array, "count 2"]:
    """Draw points uniformly on the square [0, side_m)², [count, 2], in metres."""
    return uniform_rows(key, jnp.arange(count), (2,)).astype(float) * side_m


def grid(count: int, side_m: Number) -> Float[Array, "count 2"]:
    """Return the centres of the `count` equal squares, a square number, that tile the square."""
    each = math.isqrt(count)
    return (jnp.stack(jnp.divmod(jnp.arange(count), each), axis=1) + 0.5) * (side_m / each)


def distances(
    first: Float[Array, "a 2"], second: Float[Array, "b 2"], wrap_m: Number | None
) -> Float[Array, "a b"]:
    """Return horizontal distances in metres, on a torus of side `wrap_m` if that is given."""
    x, y = offsets(first, second, wrap_m)
    return root(x**2 + y**2)


def angles(
    aps: Float[Array, "M 2"], devices: Float[Array, "K 2"], height_m: Number, wrap_m: Number | None
) -> tuple[Links, Links]:
    """Return each device's azimuth and elevation, in radians, seen from APs `height_m` above."""
    x, y = offsets(aps, devices, wrap_m)
    return angle(y, x), angle(height_m, root(x**2 + y**2))


def offsets(
    first: Float[Array, "a 2"], second: Float[Array, "b 2"], wrap_m: Number | None
) -> tuple[Float[Array, "a b"], Float[Array, "a b"]]:
    """Return x and y of the shortest way from each of `first` to each of `second`."""

    def along(axis: int) -> Float[Array, "a b"]:
        offset = second[:, axis] - first[:, axis, None]
        return offset if wrap_m is None else offset - wrap_m * jnp.round(offset / wrap_m)

    return along(0), along(1)
