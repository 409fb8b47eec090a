"""The matrix factorisations that cfjax takes from LAPACK or cuSOLVER, in batches of bounded size.

Under `vmap`, JAX hands all matrices of all networks to the library in one call. cuSOLVER then
allocates a workspace for each of them, and refuses a batch whose workspace it cannot count in 32
bits. So in a GPU's layout, these functions split the whole batch into several calls, however it
was formed. In a CPU's layout they are JAX's own.

A function with a batching rule of its own cannot be differentiated in reverse mode, so each one
also states its derivative.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact

from cfjax.numerics import blocks, trace_cost

Square = Inexact[Array, "*batch n n"]
Eigenvalues = Float[Array, "*batch n"]

# The most that one call takes, unless a single matrix needs more. A GPU's plan sets it aside.
WORKSPACE_BYTES = 2**28
# Some versions of the batched eigensolver refuse more than about 23,000 matrices.
_MOST_MATRICES = {"eigh": 2**14, "cholesky": 2**18, "lu": 2**16, "qr": 2**16}

_product = functools.partial(jnp.matmul, precision="highest")


def cholesky(matrices: Square) -> Square:
    """Return the lower triangular L with L Lᴴ = A, or NaN where A is not positive definite.

    Only the lower triangle of A is read.
    """
    return _cholesky(matrices) if blocks.room() else _library_cholesky(matrices)


def eigh(matrices: Square) -> tuple[Eigenvalues, Square]:
    """Return the eigenvalues of Hermitian matrices, ascending, and the eigenvectors as columns."""
    return _eigh(matrices) if blocks.room() else _library_eigh(matrices)


def solve(matrix: Inexact[Array, "n n"], b: Inexact[Array, "n *columns"]) -> Array:
    """Return A⁻¹ b, by LU factorisation."""
    if not blocks.room():
        return jnp.linalg.solve(matrix, b)
    factors = _in_batches("lu", jax.scipy.linalg.lu_factor)(jax.lax.stop_gradient(matrix))
    return jax.lax.custom_linear_solve(
        lambda x: _product(matrix, x),
        b,
        solve=lambda _, y: jax.scipy.linalg.lu_solve(factors, y),
        transpose_solve=lambda _, y: jax.scipy.linalg.lu_solve(factors, y, trans=1),
    )


def inverse(matrices: Square) -> Square:
    """Return the inverse of each matrix, by LU factorisation."""
    identity = jnp.eye(matrices.shape[-1], dtype=matrices.dtype)
    return jnp.vectorize(lambda matrix: solve(matrix, identity), signature="(n,n)->(n,n)")(matrices)


def qr(matrix: Inexact[Array, "rows n"]) -> tuple[Inexact[Array, "rows n"], Inexact[Array, "n n"]]:
    """Return Q with orthonormal columns and the upper triangular R, for a tall matrix Q R."""
    return _qr(matrix) if blocks.room() else _library_qr(matrix)


def _in_batches(name: str, factorise: Callable[[Array], Any]) -> Callable[[Array], Any]:
    """Return `factorise`, which passes the library a bounded number of matrices at a time."""

    @jax.custom_batching.custom_vmap
    def bounded(matrices: Array) -> Any:
        batch = matrices.shape[:-2]
        shape = matrices.shape[-2:]
        workspace = trace_cost.workspace_bytes(name, shape, matrices.dtype)
        most = min(_MOST_MATRICES[name], max(WORKSPACE_BYTES // workspace, 1))
        if math.prod(batch) <= most:
            return factorise(matrices)
        factors = blocks.in_blocks_of(most, factorise, matrices.reshape(-1, *shape))
        return jax.tree.map(lambda factor: factor.reshape(*batch, *factor.shape[1:]), factors)

    @bounded.def_vmap
    def with_another_axis(_size: int, _has_axis: list[bool], matrices: Array) -> tuple[Any, Any]:
        factors = bounded(matrices)
        return factors, jax.tree.map(lambda _: True, factors)

    return bounded


def _library_cholesky(matrices: Square) -> Square:
    return jax.lax.linalg.cholesky(matrices, symmetrize_input=False)


def _library_eigh(matrices: Square) -> tuple[Eigenvalues, Square]:
    values, vectors = jnp.linalg.eigh(matrices)
    return values, vectors


def _library_qr(matrix: Array) -> tuple[Array, Array]:
    q, r = jnp.linalg.qr(matrix)
    return q, r


@jax.custom_jvp
def _cholesky(matrices: Square) -> Square:
    return _in_batches("cholesky", _library_cholesky)(matrices)


@_cholesky.defjvp
def _cholesky_derivative(point: tuple[Square], change: tuple[Square]) -> tuple[Square, Square]:
    """dL = L Φ(L⁻¹ dA L⁻ᴴ), where Φ keeps the lower triangle and half of the diagonal."""
    L = _cholesky(*point)
    divided = functools.partial(jax.lax.linalg.triangular_solve, L, lower=True)
    whitened = divided(divided(*change, left_side=True), transpose_a=True, conjugate_a=True)
    return L, _product(L, (jnp.tril(whitened) + jnp.tril(whitened, -1)) / 2)


@jax.custom_jvp
def _eigh(matrices: Square) -> tuple[Eigenvalues, Square]:
    return _in_batches("eigh", _library_eigh)(matrices)


@_eigh.defjvp
def _eigh_derivative(point: tuple[Square], change: tuple[Square]) -> tuple[tuple, tuple]:
    """With P = Vᴴ dA V: dλ_i = P_ii, and dv_j = Σ_i≠j v_i P_ij / (λ_j − λ_i)."""
    values, V = _eigh(*point)
    P = _product(_product(V.conj().mT, (change[0] + change[0].conj().mT) / 2), V)
    identity = jnp.eye(values.shape[-1], dtype=values.dtype)
    weights = 1 / (values[..., None, :] - values[..., :, None] + identity) - identity
    return (values, V), (jnp.diagonal(P, axis1=-2, axis2=-1).real, _product(V, weights * P))


@jax.custom_jvp
def _qr(matrix: Array) -> tuple[Array, Array]:
    return _in_batches("qr", _library_qr)(matrix)


@_qr.defjvp
def _qr_derivative(point: tuple[Array], change: tuple[Array]) -> tuple[tuple, tuple]:
    """With X = dA R⁻¹ and P = Qᴴ X: dR = U R and dQ = X − Q U.

    U is the upper triangular matrix with a real diagonal that makes P − U skew-Hermitian.
    """
    Q, R = _qr(*point)
    X = jax.lax.linalg.triangular_solve(R, *change)
    P = _product(Q.conj().mT, X)
    hermitian = P + P.conj().mT
    U = (jnp.triu(hermitian) + jnp.triu(hermitian, 1)) / 2
    return (Q, R), (X - _product(Q, U), _product(U, R))
