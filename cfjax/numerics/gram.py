"""The weighted Gram matrix Xᴴ diag(w) X of one matrix X, for many weight vectors w.

This product is the largest cost of uplink power control. At the small sizes involved, a CPU's
matrix library spends a fifth of each product on setup. A loop that XLA compiles for the exact size
avoids that, and needs neither a transposed nor a weighted copy of X. Results are in the packed form
of `cfjax.numerics.hermitian`.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.typing import DTypeLike
from jaxtyping import Array, Float

from cfjax.numerics import hermitian
from cfjax.numerics.blocks import on_gpu
from cfjax.numerics.fusion import as_one_kernel, materialise
from cfjax.numerics.hermitian import Packed, RowWeights

Part = Float[Array, "rows n"]  # the real or the imaginary part of X

_LOOP_ORDERS = range(24, 65)  # the numbers of columns at which the loop was measured to be faster
_ROWS_PER_PASS = 4  # rows added in one pass over the result; more would not fit in the registers


def weighted_gram_function(real: Part, imaginary: Part) -> Callable[[RowWeights], Packed]:
    """Return the function w → pack(Xᴴ diag(w) X), for X = real + j imaginary."""
    if not may_loop(real.dtype) or real.shape[1] not in _LOOP_ORDERS:
        return _gram_by_matmul(real, imaginary)
    real = _pad_rows(real)
    imaginary = _pad_rows(imaginary)
    return lambda weights: _gram_by_loop(real, imaginary, _pad_rows(weights.astype(real.dtype)))


def may_loop(real_dtype: DTypeLike) -> bool:
    """Return whether a single-kernel loop may replace a matrix product: on a CPU, in float64."""
    return not on_gpu() and real_dtype == jnp.float64


def _gram_by_matmul(real: Part, imaginary: Part) -> Callable[[RowWeights], Packed]:
    return hermitian.weighted_gram(jax.lax.complex(real, imaginary))


def _pad_rows(rows: Array) -> Array:
    """Append rows of zeros until the number of rows is a multiple of `_ROWS_PER_PASS`."""
    return jnp.pad(rows, [(0, -len(rows) % _ROWS_PER_PASS)] + [(0, 0)] * (rows.ndim - 1))


@jax.custom_jvp
@jax.custom_batching.sequential_vmap  # one result at a time stays in the L1 cache
@as_one_kernel
def _gram_by_loop(real: Part, imaginary: Part, weights: RowWeights) -> Packed:
    """Return pack(Xᴴ diag(w) X) as a sum over the rows of X.

    A row a + jb with weight w adds w (a − b)ᵀa + w (a + b)ᵀb.
    """

    def add_rows(step: Array, total: Packed) -> Packed:
        a, b, w = (
            jax.lax.dynamic_slice_in_dim(
                array, step * _ROWS_PER_PASS, _ROWS_PER_PASS, allow_negative_indices=False
            )
            for array in (real, imaginary, weights[:, None])
        )
        minus = materialise(w * (a - b))
        plus = materialise(w * (a + b))
        for row in range(_ROWS_PER_PASS):
            total = total + minus[row][:, None] * a[row] + plus[row][:, None] * b[row]
        return total

    size = real.shape[1]
    return jax.lax.fori_loop(
        0, len(real) // _ROWS_PER_PASS, add_rows, jnp.zeros((size, size), real.dtype)
    )


@_gram_by_loop.defjvp
def _gram_by_loop_jvp(primals: tuple, tangents: tuple) -> tuple[Packed, Packed]:
    return jax.jvp(
        lambda real, imaginary, w: _gram_by_matmul(real, imaginary)(w), primals, tangents
    )
