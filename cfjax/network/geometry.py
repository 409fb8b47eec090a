"""Positions on a square area, and the distances and angles between them.

Lengths are in metres. If `wrap_m` is given, the square of that side wraps around like a torus,
which removes edge effects, and the shortest way between two points counts.
"""

import math

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from cfjax.numerics.elementwise import safe_arctan2, safe_sqrt
from cfjax.numerics.random import uniform_rows
from cfjax.numerics.shapes import Links, Number


def positions(key: PRNGKeyArray, count: int, side_m: float) -> Float[Array, "count 2"]:
    """Draw x and y of `count` points, [count, 2], uniformly on [0, side_m)², in metres."""
    return uniform_rows(key, jnp.arange(count), (2,)).astype(float) * side_m


def grid(count: int, side_m: Number) -> Float[Array, "count 2"]:
    """Return the centres of `count` cells of equal area that tile the square.

    The cells form about √count columns, whose numbers of cells differ by at most one. A column with
    more cells is wider. For a square number, this is the regular grid.
    """
    columns = round(math.sqrt(count))
    # The index of each column's first cell. Rounding spreads the longer columns over the square.
    starts = np.floor(np.arange(columns + 1) * count / columns + 0.5).astype(int)
    sizes = np.diff(starts)
    column = np.repeat(np.arange(columns), sizes)
    cells = sizes[column]
    x = (starts[column] + cells / 2) / cells * (side_m / (count / cells))
    y = (np.arange(count) - starts[column] + 0.5) * (side_m / cells)
    return jnp.stack([x, y], axis=1)


def perimeter(count: int, side_m: Number) -> Float[Array, "count 2"]:
    """Return `count` points at equal spacing along the walls of the square.

    The walk starts at the origin, along the x axis. The first point is half a spacing from there.
    """
    walked = (np.arange(count) + 0.5) * 4 / count  # in sides
    corners = np.array([[0, 1, 1, 0, 0], [0, 0, 1, 1, 0]])
    return side_m * jnp.asarray(np.stack([np.interp(walked, range(5), c) for c in corners], axis=1))


def distances(
    first: Float[Array, "a 2"], second: Float[Array, "b 2"], wrap_m: Number | None
) -> Float[Array, "a b"]:
    """Return the horizontal distance from each point of `first` to each point of `second`."""
    x, y = offsets(first, second, wrap_m)
    return safe_sqrt(x**2 + y**2)


def angles(
    aps: Float[Array, "M 2"], devices: Float[Array, "K 2"], height_m: Number, wrap_m: Number | None
) -> tuple[Links, Links]:
    """Return the azimuth and the elevation of each device as seen from each AP, in radians.

    The azimuth is measured from the x axis. `height_m` is the AP's height above the device. The
    elevation is positive for a device below the AP.
    """
    x, y = offsets(aps, devices, wrap_m)
    return safe_arctan2(y, x), safe_arctan2(height_m, safe_sqrt(x**2 + y**2))


def offsets(
    first: Float[Array, "a 2"], second: Float[Array, "b 2"], wrap_m: Number | None
) -> tuple[Float[Array, "a b"], Float[Array, "a b"]]:
    """Return x and y of the shortest vector from each point of `first` to each of `second`."""

    def along(axis: int) -> Float[Array, "a b"]:
        offset = second[:, axis] - first[:, axis, None]
        return offset if wrap_m is None else offset - wrap_m * jnp.round(offset / wrap_m)

    return along(0), along(1)
