"""Symmetric Gauss-Jordan elimination, in elementwise steps that a CPU compiles into one kernel.

Matrices are positive definite with a unit diagonal, and packed as in `hermitian`.
"""

import functools

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

Packed = Float[Array, "n n"]
Vector = Complex[Array, "n"]

_STAGE = 8  # unknowns that are eliminated before the matrix is made smaller


def inverse(packed: Packed) -> Packed:
    """Return A⁻¹."""
    return 2 * jnp.eye(len(packed), dtype=packed.dtype) - _swept(packed, len(packed))


def solution(packed: Packed, b: Vector) -> Vector:
    """Return A⁻¹ b. Eliminated unknowns leave the matrix, which saves about half of the work.

    With the first unknowns as block 1, and the Schur complement S = A₂₂ − A₂₁A₁₁⁻¹A₁₂,

        x₂ = S⁻¹ (b₂ − A₂₁A₁₁⁻¹ b₁),    x₁ = A₁₁⁻¹ b₁ − A₁₁⁻¹A₁₂ x₂.
    """
    size = len(packed)
    n = size if size < 2 * _STAGE else _STAGE + size % 4  # the rest fills whole vector registers
    swept = _swept(packed, n)
    left = jax.lax.complex(swept[:, :n] + swept[:n].T, swept[:, :n] - swept[:n].T) / 2
    u = (left * b[:n]).sum(1)
    x_1 = 2 * b[:n] - u[:n]
    if n == size:
        return x_1
    x_2 = solution(swept[n:, n:], b[n:] - u[n:])
    return jnp.concatenate([x_1 - (left[n:].conj() * x_2[:, None]).sum(0), x_2])


def _swept(packed: Packed, count: int) -> Packed:
    """Sweep the first pivots, which leaves the blocks [[2I − A₁₁⁻¹, A₁₁⁻¹A₁₂], [A₂₁A₁₁⁻¹, S]].

    Sweeping pivot k is the rank-one update A − v vᴴ / A_kk with v = A e_k − e_k. Pivots are at most
    1, so subtracting e_k cancels nothing.
    """
    size = len(packed)

    def pivot(matrix: Packed, k: Array | int) -> tuple[Array, Array, Array]:
        take = functools.partial(
            jax.lax.dynamic_index_in_dim, index=k, keepdims=False, allow_negative_indices=False
        )
        row = take(matrix, axis=0)
        unit = jnp.arange(size) == k
        return row - unit, take(matrix, axis=1) - unit, 0.5 / take(row)

    # The pivot is carried so that XLA stores it, instead of rebuilding it for every entry.
    def eliminate(k: Array, state: tuple) -> tuple:
        matrix, (row, column, half) = state
        real = (column + row) * half
        imaginary = (column - row) * half
        matrix = matrix - real[:, None] * row - imaginary[:, None] * column
        return matrix, pivot(matrix, k + 1)

    return jax.lax.fori_loop(0, count, eliminate, (packed, pivot(packed, 0)))[0]
