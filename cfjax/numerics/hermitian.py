"""Hermitian algebra in real arithmetic.

A Hermitian matrix A is *packed* as the real matrix Re A + Im A. Its symmetric part is Re A and
its antisymmetric part Im A, so nothing is lost, and a Gram matrix or an inverse costs a quarter
or half of the real operations of its complex form.
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float, Inexact

from cfjax.numerics.blocks import room
from cfjax.numerics.elementwise import at_least
from cfjax.numerics.fusion import one_kernel_if_small, stored
from cfjax.numerics.small_matrices import split, times_j, transposed

Packed = Float[Array, "n n"]
Diagonal = Float[Array, "n"]
Columns = Inexact[Array, "rows n"]
RowWeights = Float[Array, "rows"]

# Above this order LAPACK's blocked Cholesky beats elementwise elimination. So does a GPU's at any
# order: it is a few kernels, where elimination takes some for every row.
_LARGEST_SWEEP = 64


def pack(matrix: Inexact[Array, "n n"]) -> Packed:
    """Return Re A + Im A."""
    return matrix.real + matrix.imag


def unpack(packed: Packed) -> Complex[Array, "n n"]:
    """Return the Hermitian matrix that `packed` stands for."""
    return jax.lax.complex((packed + packed.T) / 2, (packed - packed.T) / 2)


def weighted_gram(
    columns: Columns, others: Columns | None = None
) -> Callable[[RowWeights], Packed]:
    """Return the function w → pack(Xᴴ diag(w) Y), which is one real product. Y is X by default."""
    parts, size = split(columns), columns.shape[1]
    left = transposed(parts.reshape(-1, size))
    right = parts if others is None else split(others)
    return lambda w: left @ stored((right - times_j(right)) * w[:, None]).reshape(-1, size)


def gram(columns: Columns, others: Columns | None = None) -> Packed:
    """Return pack(Xᴴ Y). Y is X by default."""
    return weighted_gram(columns, others)(jnp.ones(len(columns), columns.real.dtype))


def on_real_rows(matrix: Inexact[Array, "a b"]) -> Float[Array, "2*a 2*b"]:
    """Return the real matrix that maps a row [Re x, Im x] to [Re xZ, Im xZ]."""
    return jnp.block([[matrix.real, matrix.imag], [-matrix.imag, matrix.real]])


def shifted_inverse(packed: Packed) -> tuple[Packed, Diagonal, Diagonal]:
    """For positive semidefinite A, return C = (I + A)⁻¹, its diagonal, and 1 − its diagonal.

    1 − C_kk cancels for a weak k, so there it is taken as (CA)_kk.
    """
    size = len(packed)
    identity = jnp.eye(size, dtype=packed.dtype)
    scale = stored(jax.lax.rsqrt(1 + _diagonal(packed)))
    scaling = scale[:, None] * scale
    invert = _swept_inverse if size <= _LARGEST_SWEEP and not room() else _cholesky_inverse
    inverse = invert((packed + identity) * scaling) * scaling
    diagonal = _diagonal(inverse)
    products = stored(inverse * packed)
    ones = jnp.ones_like(scale)  # XLA multiplies by a vector faster than it sums
    complement = jnp.where(diagonal < 0.5, 1 - diagonal, (ones @ products + products @ ones) / 2)
    # A diagonal that is not positive means that the precision ran out.
    diagonal = jnp.where(diagonal > 0, diagonal, jnp.nan)
    return inverse, diagonal, at_least(complement, 0)


def _diagonal(matrix: Packed) -> Diagonal:
    """A slice compiles and runs faster than the gather of `jnp.diagonal`."""
    return jax.lax.slice(matrix.ravel(), (0,), (matrix.size,), (len(matrix) + 1,))


def _cholesky_inverse(packed: Packed) -> Packed:
    factor = jax.lax.linalg.cholesky(unpack(packed), symmetrize_input=False)
    identity = jnp.eye(len(packed), dtype=factor.dtype)
    return gram(jax.scipy.linalg.solve_triangular(factor, identity, lower=True))


@jax.custom_jvp
def _swept_inverse(packed: Packed) -> Packed:
    return one_kernel_if_small(_sweep)(packed)


@_swept_inverse.defjvp
def _change_of_inverse(point: tuple[Packed], change: tuple[Packed]) -> tuple[Packed, Packed]:
    """d(A⁻¹) = −A⁻¹ dA A⁻¹."""
    inverse = _swept_inverse(*point)
    return inverse, -pack(unpack(inverse) @ unpack(*change) @ unpack(inverse))


def _sweep(packed: Packed) -> Packed:
    """Invert a positive definite matrix of unit diagonal by symmetric Gauss-Jordan elimination.

    Sweeping pivot k is the rank-one update A − v vᴴ / A_kk with v = A e_k − e_k, up to a 2 left
    on the diagonal. Pivots are at most 1, so subtracting e_k cancels nothing.
    """
    size = len(packed)

    def pivot(matrix: Packed, k: jax.Array | int) -> tuple[Diagonal, Diagonal, jax.Array]:
        take = functools.partial(
            jax.lax.dynamic_index_in_dim, index=k, keepdims=False, allow_negative_indices=False
        )
        row, unit = take(matrix, axis=0), jnp.arange(size) == k
        return row - unit, take(matrix, axis=1) - unit, 0.5 / take(row)

    # The pivot is carried so that XLA stores it, instead of rebuilding it for every entry.
    def eliminate(k: jax.Array, state: tuple) -> tuple:
        matrix, (row, column, half) = state
        real, imaginary = (column + row) * half, (column - row) * half
        matrix = matrix - real[:, None] * row - imaginary[:, None] * column
        return matrix, pivot(matrix, k + 1)

    swept, _ = jax.lax.fori_loop(0, size, eliminate, (packed, pivot(packed, 0)))
    return 2 * jnp.eye(size, dtype=packed.dtype) - swept
