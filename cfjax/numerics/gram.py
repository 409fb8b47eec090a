"""One matrix's Gram product under many sets of weights: the largest cost of uplink power control.

At such small orders, a CPU's library spends a fifth of a product on setting it up. A loop that XLA
compiles for the one size does not, and it needs neither a transposed nor a weighted copy.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.typing import DTypeLike
from jaxtyping import Array, Float

from cfjax.numerics import hermitian
from cfjax.numerics.blocks import room
from cfjax.numerics.fusion import as_one_kernel, stored
from cfjax.numerics.hermitian import Packed, RowWeights

Part = Float[Array, "rows n"]

_ORDERS = range(24, 65)  # at which the loop has been seen to gain
_ROWS = 4  # that one pass over the result adds; more would not fit in the registers


def reweighted(real: Part, imaginary: Part) -> Callable[[RowWeights], Packed]:
    """Return the function w → pack(Xᴴ diag(w) X), for X = real + j imaginary."""
    if not may_loop(real.dtype) or real.shape[1] not in _ORDERS:
        return _by_library(real, imaginary)
    real = _padded(real)
    imaginary = _padded(imaginary)
    return lambda weights: _by_rows(real, imaginary, _padded(weights.astype(real.dtype)))


def may_loop(real: DTypeLike) -> bool:
    """Whether a product may be written out as one kernel: on a CPU, in float64."""
    return not room() and real == jnp.float64


def _by_library(real: Part, imaginary: Part) -> Callable[[RowWeights], Packed]:
    return hermitian.weighted_gram(jax.lax.complex(real, imaginary))


def _padded(rows: Array) -> Array:
    return jnp.pad(rows, [(0, -len(rows) % _ROWS)] + [(0, 0)] * (rows.ndim - 1))


@jax.custom_jvp
@jax.custom_batching.sequential_vmap  # one result at a time stays in the nearest cache
@as_one_kernel
def _by_rows(real: Part, imaginary: Part, weights: RowWeights) -> Packed:
    """A row x = a + jb adds w (a − b)ᵀa + w (a + b)ᵀb to the packed form."""

    def add(step: Array, total: Packed) -> Packed:
        a, b, w = (
            jax.lax.dynamic_slice_in_dim(x, step * _ROWS, _ROWS, allow_negative_indices=False)
            for x in (real, imaginary, weights[:, None])
        )
        minus = stored(w * (a - b))
        plus = stored(w * (a + b))
        for row in range(_ROWS):
            total = total + minus[row][:, None] * a[row] + plus[row][:, None] * b[row]
        return total

    size = real.shape[1]
    return jax.lax.fori_loop(0, len(real) // _ROWS, add, jnp.zeros((size, size), real.dtype))


@_by_rows.defjvp
def _change_of_product(point: tuple, change: tuple) -> tuple[Packed, Packed]:
    return jax.jvp(lambda real, imaginary, w: _by_library(real, imaginary)(w), point, change)
