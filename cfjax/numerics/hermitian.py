"""Hermitian algebra in real arithmetic.

A Hermitian matrix A is *packed* as the real matrix Re A + Im A. Its symmetric part is Re A and
its antisymmetric part Im A, so nothing is lost, and a Gram matrix or an inverse costs a quarter
or half of the real operations of its complex form.
"""

import functools

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float, Inexact

from cfjax.numerics.blocks import room

Packed = Float[Array, "n n"]
Diagonal = Float[Array, "n"]

# Above this order LAPACK's blocked Cholesky beats elementwise elimination. So does a GPU's at any
# order: it is a few kernels, where elimination takes some for every row.
_LARGEST_SWEEP = 64


def pack(matrix: Inexact[Array, "n n"]) -> Packed:
    """Return Re A + Im A."""
    return matrix.real + matrix.imag


def unpack(packed: Packed) -> Complex[Array, "n n"]:
    """Return the Hermitian matrix that `packed` stands for."""
    return jax.lax.complex((packed + packed.T) / 2, (packed - packed.T) / 2)


def gram_factors(
    columns: Inexact[Array, "rows n"],
) -> tuple[Float[Array, "n 2*rows"], Float[Array, "n 2*rows"]]:
    """Return real L and R with L diag(w, w) Rᵀ = pack(Xᴴ diag(w) X) for any real w."""
    real, imaginary = columns.real.T, columns.imag.T
    return (
        jnp.concatenate([real, imaginary], axis=1),
        jnp.concatenate([real + imaginary, imaginary - real], axis=1),
    )


def on_real_rows(matrix: Inexact[Array, "a b"]) -> Float[Array, "2*a 2*b"]:
    """Return the real matrix that maps a row [Re x, Im x] to [Re xZ, Im xZ]."""
    return jnp.block([[matrix.real, matrix.imag], [-matrix.imag, matrix.real]])


def shifted_inverse(packed: Packed) -> tuple[Packed, Diagonal, Diagonal]:
    """For positive semidefinite A, return C = (I + A)⁻¹, its diagonal, and 1 − its diagonal.

    1 − C_kk cancels for a weak k, so there it is taken as (CA)_kk.
    """
    size = len(packed)
    identity = jnp.eye(size, dtype=packed.dtype)
    scale = jax.lax.rsqrt(1 + jnp.diagonal(packed))
    scaling = scale[:, None] * scale
    invert = _sweep if size <= _LARGEST_SWEEP and not room() else _cholesky_inverse
    inverse = invert((packed + identity) * scaling) * scaling
    diagonal = jnp.diagonal(inverse)
    products = inverse * packed
    ones = jnp.ones_like(scale)  # XLA multiplies by a vector faster than it sums
    complement = jnp.where(diagonal < 0.5, 1 - diagonal, (ones @ products + products @ ones) / 2)
    # A diagonal that is not positive means that the precision ran out.
    diagonal = jnp.where(diagonal > 0, diagonal, jnp.nan)
    return inverse, diagonal, jnp.maximum(complement, 0)


def _cholesky_inverse(packed: Packed) -> Packed:
    factor = jax.lax.linalg.cholesky(unpack(packed), symmetrize_input=False)
    identity = jnp.eye(len(packed), dtype=factor.dtype)
    left, right = gram_factors(jax.scipy.linalg.solve_triangular(factor, identity, lower=True))
    return left @ right.T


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
