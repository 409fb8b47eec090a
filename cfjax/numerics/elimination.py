"""Symmetric Gauss-Jordan elimination (the sweep operator), for small Hermitian matrices on a CPU.

All steps are elementwise, so XLA can compile the whole elimination into one kernel. Each matrix A
must be positive definite with a unit diagonal. It is stored in the packed form Re A + Im A, which
`cfjax.numerics.hermitian` describes.
"""

import functools

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

Packed = Float[Array, "n n"]
Vector = Complex[Array, "n"]

_UNKNOWNS_PER_STAGE = 8  # eliminated before `solve` continues on a smaller matrix


def inverse(packed: Packed) -> Packed:
    """Return A⁻¹, in packed form."""
    return 2 * jnp.eye(len(packed), dtype=packed.dtype) - _sweep(packed, len(packed))


def solve(packed: Packed, b: Vector) -> Vector:
    """Return x = A⁻¹ b, by block elimination.

    Eliminated unknowns are dropped from the matrix, which saves about half of the work. With the
    first n unknowns as block 1, and the Schur complement S = A₂₂ − A₂₁A₁₁⁻¹A₁₂,

        x₂ = S⁻¹ (b₂ − A₂₁A₁₁⁻¹ b₁),    x₁ = A₁₁⁻¹ b₁ − A₁₁⁻¹A₁₂ x₂.
    """
    size = len(packed)
    # n is chosen so that the remaining size is a multiple of 4, which fills whole vector registers.
    n = size if size < 2 * _UNKNOWNS_PER_STAGE else _UNKNOWNS_PER_STAGE + size % 4
    swept = _sweep(packed, n)
    # Unpack the first n columns, which hold 2I − A₁₁⁻¹ above A₂₁A₁₁⁻¹.
    first_columns = jax.lax.complex(swept[:, :n] + swept[:n].T, swept[:, :n] - swept[:n].T) / 2
    u = (first_columns * b[:n]).sum(1)
    x_1 = 2 * b[:n] - u[:n]
    if n == size:
        return x_1
    x_2 = solve(swept[n:, n:], b[n:] - u[n:])
    return jnp.concatenate([x_1 - (first_columns[n:].conj() * x_2[:, None]).sum(0), x_2])


def _sweep(packed: Packed, count: int) -> Packed:
    """Sweep the first `count` pivots, and return [[2I − A₁₁⁻¹, A₁₁⁻¹A₁₂], [A₂₁A₁₁⁻¹, S]], packed.

    S is the Schur complement of A₁₁. Sweeping pivot k is the rank-one update A − v vᴴ / A_kk with
    v = A e_k − e_k. Pivots are at most 1, so subtracting e_k loses no accuracy by cancellation.
    """
    size = len(packed)

    def pivot_terms(matrix: Packed, k: Array | int) -> tuple[Array, Array, Array]:
        """Return row k and column k of the packed matrix, each minus e_k, and 1/(2 A_kk)."""
        take = functools.partial(
            jax.lax.dynamic_index_in_dim, index=k, keepdims=False, allow_negative_indices=False
        )
        row = take(matrix, axis=0)
        e_k = jnp.arange(size) == k
        return row - e_k, take(matrix, axis=1) - e_k, 0.5 / take(row)

    # The pivot's terms are part of the loop's state so that XLA stores them, instead of
    # recomputing them for every entry of the matrix.
    def eliminate(k: Array, state: tuple) -> tuple:
        matrix, (row, column, half_reciprocal) = state
        real = (column + row) * half_reciprocal
        imaginary = (column - row) * half_reciprocal
        matrix = matrix - real[:, None] * row - imaginary[:, None] * column
        return matrix, pivot_terms(matrix, k + 1)

    return jax.lax.fori_loop(0, count, eliminate, (packed, pivot_terms(packed, 0)))[0]
