"""Gram matrices and inverses of Hermitian matrices, computed in real arithmetic.

A Hermitian matrix A is *packed* as the real matrix pack(A) = Re A + Im A. Its symmetric part is
Re A and its antisymmetric part is Im A, so nothing is lost. In packed form, a Gram matrix or an
inverse takes a quarter to a half of the real operations of the complex form. MMSE combining uses
these functions for the inverse (I + A)⁻¹ of a Gram matrix A of channel estimates.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float, Inexact

from cfjax.numerics import elimination, factorisations
from cfjax.numerics.blocks import on_gpu
from cfjax.numerics.elementwise import at_least
from cfjax.numerics.elimination import Packed, Vector
from cfjax.numerics.fusion import materialise, one_kernel_if_small
from cfjax.numerics.shapes import Integer
from cfjax.numerics.small_matrices import times_j, to_parts, transposed

Diagonal = Float[Array, "n"]
Columns = Inexact[Array, "rows n"]
RowWeights = Float[Array, "rows"]

# Above this order, LAPACK's blocked Cholesky factorisation is faster than elementwise elimination.
# On a GPU it is faster at any order: it takes a few kernels in all, and elimination a few per row.
_MAX_ELIMINATION_ORDER = 64


def pack(matrix: Inexact[Array, "n n"]) -> Packed:
    """Return the packed form Re A + Im A of a Hermitian matrix A."""
    return matrix.real + matrix.imag


def unpack(packed: Packed) -> Complex[Array, "n n"]:
    """Return the Hermitian matrix whose packed form is `packed`."""
    return jax.lax.complex((packed + packed.T) / 2, (packed - packed.T) / 2)


def weighted_gram(X: Columns, Y: Columns | None = None) -> Callable[[RowWeights], Packed]:
    """Return the function w → pack(Xᴴ diag(w) Y), one real matrix product. Y defaults to X."""
    parts = to_parts(X)
    size = X.shape[1]
    left = transposed(parts.reshape(-1, size))
    right = parts if Y is None else to_parts(Y)
    return lambda w: left @ materialise((right - times_j(right)) * w[:, None]).reshape(-1, size)


def gram(X: Columns, Y: Columns | None = None) -> Packed:
    """Return pack(Xᴴ Y). Y defaults to X."""
    return weighted_gram(X, Y)(jnp.ones(len(X), X.real.dtype))


def real_form_for_rows(matrix: Inexact[Array, "a b"]) -> Float[Array, "2*a 2*b"]:
    """Return the real matrix that maps a row [Re x, Im x] to [Re xZ, Im xZ], for Z = `matrix`."""
    return jnp.block([[matrix.real, matrix.imag], [-matrix.imag, matrix.real]])


def shifted_inverse(packed: Packed) -> tuple[Packed, Diagonal, Diagonal]:
    """Return C = (I + A)⁻¹ for a packed positive semidefinite matrix A.

    Returns:
        C in packed form, its diagonal C_kk, and the complement 1 − C_kk. C_kk is NaN if rounding
        has made it zero or negative. For a weak device k, C_kk is near 1 and 1 − C_kk would lose
        its digits by cancellation, so there the complement is computed as (CA)_kk.
    """
    scaled, scale = _shifted_and_scaled(packed)
    invert = _elimination_inverse if _uses_elimination(packed) else _cholesky_inverse
    inverse = invert(scaled) * (scale[:, None] * scale)
    diagonal = _diagonal(inverse)
    products = materialise(inverse * packed)
    ones = jnp.ones_like(scale)  # XLA multiplies by a vector faster than it sums
    complement = jnp.where(diagonal < 0.5, 1 - diagonal, (ones @ products + products @ ones) / 2)
    diagonal = jnp.where(diagonal > 0, diagonal, jnp.nan)
    return inverse, diagonal, at_least(complement, 0)


def shifted_inverse_column(packed: Packed, k: Integer) -> tuple[Vector, Array, Array]:
    """Return column k of (I + A)⁻¹, x = (I + A)⁻¹ e_k, its entry x_k, and the complement 1 − x_k.

    Rounding is handled as in `shifted_inverse`. If x_k is not positive, x and x_k are NaN.
    """
    scaled, scale = _shifted_and_scaled(packed)
    solve = _elimination_solution if _uses_elimination(packed) else _cholesky_solution
    x = solve(scaled, jnp.where(jnp.arange(len(packed)) == k, scale, 0) + 0j) * scale
    x_k = x[k].real
    Ax_k = (packed[:, k] * (x.real + x.imag) + packed[k] * (x.real - x.imag)).sum() / 2
    complement = at_least(jnp.where(x_k < 0.5, 1 - x_k, Ax_k), 0)
    return jnp.where(x_k > 0, x, jnp.nan), jnp.where(x_k > 0, x_k, jnp.nan), complement


def _shifted_and_scaled(packed: Packed) -> tuple[Packed, Diagonal]:
    """Return S (I + A) S, and the diagonal of the matrix S that gives it a unit diagonal."""
    scale = materialise(jax.lax.rsqrt(1 + _diagonal(packed)))
    return (packed + jnp.eye(len(packed), dtype=packed.dtype)) * (scale[:, None] * scale), scale


def _uses_elimination(packed: Packed) -> bool:
    return len(packed) <= _MAX_ELIMINATION_ORDER and not on_gpu()


def _diagonal(matrix: Packed) -> Diagonal:
    """Return the diagonal by a slice, which compiles and runs faster than `jnp.diagonal`."""
    return jax.lax.slice(matrix.ravel(), (0,), (matrix.size,), (len(matrix) + 1,))


def _cholesky_inverse(packed: Packed) -> Packed:
    factor = factorisations.cholesky(unpack(packed))
    identity = jnp.eye(len(packed), dtype=factor.dtype)
    return gram(jax.scipy.linalg.solve_triangular(factor, identity, lower=True))


def _cholesky_solution(packed: Packed, b: Vector) -> Vector:
    factor = factorisations.cholesky(unpack(packed))
    return jax.scipy.linalg.cho_solve((factor, True), b)


@jax.custom_jvp
def _elimination_inverse(packed: Packed) -> Packed:
    return one_kernel_if_small(elimination.inverse)(packed)


@jax.custom_jvp
def _elimination_solution(packed: Packed, b: Vector) -> Vector:
    return one_kernel_if_small(elimination.solve)(packed, b)


@_elimination_inverse.defjvp
def _elimination_inverse_jvp(
    primals: tuple[Packed], tangents: tuple[Packed]
) -> tuple[Packed, Packed]:
    """Return A⁻¹ and its derivative d(A⁻¹) = −A⁻¹ dA A⁻¹."""
    inverse = _elimination_inverse(*primals)
    return inverse, -pack(unpack(inverse) @ unpack(*tangents) @ unpack(inverse))


@_elimination_solution.defjvp
def _elimination_solution_jvp(primals: tuple, tangents: tuple) -> tuple[Vector, Vector]:
    """Return x = A⁻¹ b and its derivative dx = A⁻¹ (db − dA x)."""
    inverse = unpack(_elimination_inverse(primals[0]))
    x = inverse @ primals[1]
    return x, inverse @ (tangents[1] - unpack(tangents[0]) @ x)
