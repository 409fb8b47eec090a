"""Hermitian algebra in real arithmetic.

A Hermitian matrix A is *packed* as the real matrix Re A + Im A. Its symmetric part is Re A and
its antisymmetric part Im A, so nothing is lost, and a Gram matrix or an inverse costs a quarter
or half of the real operations of its complex form.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float, Inexact

from cfjax.numerics import elimination, factorisations
from cfjax.numerics.blocks import room
from cfjax.numerics.elementwise import at_least
from cfjax.numerics.elimination import Packed, Vector
from cfjax.numerics.fusion import one_kernel_if_small, stored
from cfjax.numerics.shapes import Integer
from cfjax.numerics.small_matrices import split, times_j, transposed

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
    parts = split(columns)
    size = columns.shape[1]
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
    scaled, scale = _shifted_and_scaled(packed)
    invert = _swept_inverse if _sweeps(packed) else _cholesky_inverse
    inverse = invert(scaled) * (scale[:, None] * scale)
    diagonal = _diagonal(inverse)
    products = stored(inverse * packed)
    ones = jnp.ones_like(scale)  # XLA multiplies by a vector faster than it sums
    complement = jnp.where(diagonal < 0.5, 1 - diagonal, (ones @ products + products @ ones) / 2)
    # A diagonal that is not positive means that the precision ran out.
    diagonal = jnp.where(diagonal > 0, diagonal, jnp.nan)
    return inverse, diagonal, at_least(complement, 0)


def shifted_column(packed: Packed, k: Integer) -> tuple[Vector, Array, Array]:
    """As `shifted_inverse`, for column k alone: x = (I + A)⁻¹ e_k, x_k, and 1 − x_k."""
    scaled, scale = _shifted_and_scaled(packed)
    solve = _swept_solution if _sweeps(packed) else _cholesky_solution
    x = solve(scaled, jnp.where(jnp.arange(len(packed)) == k, scale, 0) + 0j) * scale
    x_k = x[k].real
    Ax_k = (packed[:, k] * (x.real + x.imag) + packed[k] * (x.real - x.imag)).sum() / 2
    complement = at_least(jnp.where(x_k < 0.5, 1 - x_k, Ax_k), 0)
    return jnp.where(x_k > 0, x, jnp.nan), jnp.where(x_k > 0, x_k, jnp.nan), complement


def _shifted_and_scaled(packed: Packed) -> tuple[Packed, Diagonal]:
    """Return S (I + A) S, whose diagonal is 1, and the diagonal matrix S."""
    scale = stored(jax.lax.rsqrt(1 + _diagonal(packed)))
    return (packed + jnp.eye(len(packed), dtype=packed.dtype)) * (scale[:, None] * scale), scale


def _sweeps(packed: Packed) -> bool:
    return len(packed) <= _LARGEST_SWEEP and not room()


def _diagonal(matrix: Packed) -> Diagonal:
    """A slice compiles and runs faster than the gather of `jnp.diagonal`."""
    return jax.lax.slice(matrix.ravel(), (0,), (matrix.size,), (len(matrix) + 1,))


def _cholesky_inverse(packed: Packed) -> Packed:
    factor = factorisations.cholesky(unpack(packed))
    identity = jnp.eye(len(packed), dtype=factor.dtype)
    return gram(jax.scipy.linalg.solve_triangular(factor, identity, lower=True))


def _cholesky_solution(packed: Packed, b: Vector) -> Vector:
    factor = factorisations.cholesky(unpack(packed))
    return jax.scipy.linalg.cho_solve((factor, True), b)


@jax.custom_jvp
def _swept_inverse(packed: Packed) -> Packed:
    return one_kernel_if_small(elimination.inverse)(packed)


@jax.custom_jvp
def _swept_solution(packed: Packed, b: Vector) -> Vector:
    return one_kernel_if_small(elimination.solution)(packed, b)


@_swept_inverse.defjvp
def _change_of_inverse(point: tuple[Packed], change: tuple[Packed]) -> tuple[Packed, Packed]:
    """d(A⁻¹) = −A⁻¹ dA A⁻¹."""
    inverse = _swept_inverse(*point)
    return inverse, -pack(unpack(inverse) @ unpack(*change) @ unpack(inverse))


@_swept_solution.defjvp
def _change_of_solution(point: tuple, change: tuple) -> tuple[Vector, Vector]:
    """dx = A⁻¹ (db − dA x)."""
    inverse = unpack(_swept_inverse(point[0]))
    x = inverse @ point[1]
    return x, inverse @ (change[1] - unpack(change[0]) @ x)
