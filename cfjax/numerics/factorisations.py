"""Matrix factorisations from LAPACK or cuSOLVER, called on batches of bounded size.

Under `vmap`, JAX passes all matrices of all networks to the library in one call. cuSOLVER then
allocates a workspace for each matrix, and rejects a batch whose workspace size overflows 32 bits.
So in the GPU layout (see `cfjax.numerics.blocks`), these functions split the whole batch into
several calls, even if it was formed by nested `vmap`s. In the CPU layout they call JAX directly.
The Cholesky factorisation works in place, so it is never split.

The splitting needs a custom batching rule. JAX cannot differentiate such a function in reverse
mode, so each factorisation also defines its Jacobian-vector product (JVP).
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

# The largest workspace of one library call, unless a single matrix needs more. The engine reserves
# this much when it plans the use of a GPU's memory.
WORKSPACE_BYTES = 2**28
# The most matrices per call. Some versions of the batched eigensolver reject over about 23,000.
_MOST_MATRICES = {"eigh": 2**14, "lu": 2**16, "qr": 2**16}

_matmul = functools.partial(jnp.matmul, precision="highest")


def cholesky(matrices: Square) -> Square:
    """Return the lower triangular L with L Lᴴ = A, or NaN where A is not positive definite.

    Only the lower triangle of A is read.
    """
    return jax.lax.linalg.cholesky(matrices, symmetrize_input=False)


def eigh(matrices: Square) -> tuple[Eigenvalues, Square]:
    """Return the eigenvalues of Hermitian matrices, ascending, and the eigenvectors as columns."""
    return _batched_eigh(matrices) if blocks.on_gpu() else _library_eigh(matrices)


def solve(matrix: Inexact[Array, "n n"], b: Inexact[Array, "n *columns"]) -> Array:
    """Return A⁻¹ b, by LU factorisation."""
    if not blocks.on_gpu():
        return jnp.linalg.solve(matrix, b)
    factors = _in_batches("lu", jax.scipy.linalg.lu_factor)(jax.lax.stop_gradient(matrix))
    return jax.lax.custom_linear_solve(
        lambda x: _matmul(matrix, x),
        b,
        solve=lambda _, y: jax.scipy.linalg.lu_solve(factors, y),
        transpose_solve=lambda _, y: jax.scipy.linalg.lu_solve(factors, y, trans=1),
    )


def inverse(matrices: Square) -> Square:
    """Return the inverse of each matrix, by LU factorisation."""
    identity = jnp.eye(matrices.shape[-1], dtype=matrices.dtype)
    return jnp.vectorize(lambda matrix: solve(matrix, identity), signature="(n,n)->(n,n)")(matrices)


def qr(matrix: Inexact[Array, "rows n"]) -> tuple[Inexact[Array, "rows n"], Inexact[Array, "n n"]]:
    """Return the thin QR factors of a tall matrix: orthonormal columns Q, upper triangular R."""
    return _batched_qr(matrix) if blocks.on_gpu() else _library_qr(matrix)


def _in_batches(name: str, factorise: Callable[[Array], Any]) -> Callable[[Array], Any]:
    """Wrap `factorise` so that each call of the library gets a bounded number of matrices.

    `name` is the kind of factorisation, a key of `_MOST_MATRICES`.
    """

    @jax.custom_batching.custom_vmap
    def factorise_in_batches(matrices: Array) -> Any:
        batch_shape = matrices.shape[:-2]
        matrix_shape = matrices.shape[-2:]
        workspace = trace_cost.workspace_bytes(name, matrix_shape, matrices.dtype)
        max_matrices = min(_MOST_MATRICES[name], max(WORKSPACE_BYTES // workspace, 1))
        if math.prod(batch_shape) <= max_matrices:
            return factorise(matrices)
        factors = blocks.in_blocks_of(max_matrices, factorise, matrices.reshape(-1, *matrix_shape))
        return jax.tree.map(lambda factor: factor.reshape(*batch_shape, *factor.shape[1:]), factors)

    @factorise_in_batches.def_vmap
    def batching_rule(_size: int, _is_batched: list[bool], matrices: Array) -> tuple[Any, Any]:
        factors = factorise_in_batches(matrices)
        return factors, jax.tree.map(lambda _: True, factors)

    return factorise_in_batches


def _library_eigh(matrices: Square) -> tuple[Eigenvalues, Square]:
    eigenvalues, eigenvectors = jnp.linalg.eigh(matrices)
    return eigenvalues, eigenvectors


def _library_qr(matrix: Array) -> tuple[Array, Array]:
    q, r = jnp.linalg.qr(matrix)
    return q, r


@jax.custom_jvp
def _batched_eigh(matrices: Square) -> tuple[Eigenvalues, Square]:
    return _in_batches("eigh", _library_eigh)(matrices)


@_batched_eigh.defjvp
def _eigh_jvp(primals: tuple[Square], tangents: tuple[Square]) -> tuple[tuple, tuple]:
    """Return the eigenvalues λ, the eigenvectors V, and their derivatives.

    With P = Vᴴ dA V, these are dλ_i = P_ii and dv_j = Σ_i≠j v_i P_ij / (λ_j − λ_i).
    """
    eigenvalues, V = _batched_eigh(*primals)
    P = _matmul(_matmul(V.conj().mT, (tangents[0] + tangents[0].conj().mT) / 2), V)
    identity = jnp.eye(eigenvalues.shape[-1], dtype=eigenvalues.dtype)
    inverse_gaps = 1 / (eigenvalues[..., None, :] - eigenvalues[..., :, None] + identity) - identity
    return (eigenvalues, V), (
        jnp.diagonal(P, axis1=-2, axis2=-1).real,
        _matmul(V, inverse_gaps * P),
    )


@jax.custom_jvp
def _batched_qr(matrix: Array) -> tuple[Array, Array]:
    return _in_batches("qr", _library_qr)(matrix)


@_batched_qr.defjvp
def _qr_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[tuple, tuple]:
    """Return Q and R, and their derivatives dQ = X − Q U and dR = U R.

    Here X = dA R⁻¹ and P = Qᴴ X. U is the upper triangular matrix with a real diagonal that makes
    P − U skew-Hermitian.
    """
    Q, R = _batched_qr(*primals)
    X = jax.lax.linalg.triangular_solve(R, *tangents)
    P = _matmul(Q.conj().mT, X)
    hermitian = P + P.conj().mT
    U = (jnp.triu(hermitian) + jnp.triu(hermitian, 1)) / 2
    return (Q, R), (X - _matmul(Q, U), _matmul(U, R))
