"""Linear algebra with the N×N matrices of an AP's antennas, for all APs and devices at once.

Complex vectors are stored as `Parts`: real arrays of shape [..., 2, N, K], which hold the real
parts at index 0 of the first axis shown and the imaginary parts at index 1. The code is written
this way because XLA's CPU kernels are three to ten times slower on complex numbers, on transposed
operands, and where they concatenate.
"""

import functools

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float, Inexact

from cfjax.numerics import factorisations
from cfjax.numerics.elementwise import safe_divide
from cfjax.numerics.fusion import materialise
from cfjax.numerics.shapes import Matrices, Parts

Square = Inexact[Array, "*batch n n"]
RealForm = Float[Array, "*batch 2*n 2*n"]  # [[Re A, −Im A], [Im A, Re A]]
PerLinkForm = Float[Array, "2 M N N K"]  # Re and Im of one matrix per link, with devices last
AnyParts = Float[Array, "*batch 2 N K"]

# A sum of up to this many terms is unrolled, so that XLA fuses it into one vectorised loop.
_MAX_UNROLLED_TERMS = 8


def to_parts(vectors: Complex[Array, "*batch N K"]) -> AnyParts:
    """Return complex vectors as `Parts`, with their real and imaginary parts on a new axis."""
    return materialise(jnp.stack([materialise(vectors.real), materialise(vectors.imag)], axis=-3))


def from_parts(parts: AnyParts) -> Complex[Array, "*batch N K"]:
    """Return `Parts` as complex vectors. This is the inverse of `to_parts`."""
    return jax.lax.complex(parts[..., 0, :, :], parts[..., 1, :, :])


def times_j(parts: AnyParts) -> AnyParts:
    """Return the vectors multiplied by the imaginary unit j."""
    return parts[..., ::-1, :, :] * jnp.array([-1, 1], parts.dtype)[:, None, None]


def outer(vectors: Inexact[Array, "*batch n"]) -> Square:
    """Return the outer product x xᴴ of each vector x."""
    return vectors[..., :, None] * vectors[..., None, :].conj()


def inverse_root(matrices: Square) -> Square:
    """Return the whitening matrix L⁻¹, where L Lᴴ is the Cholesky factorisation of each matrix."""
    if matrices.shape[-1] == 1:
        return jax.lax.rsqrt(matrices.real).astype(matrices.dtype)
    factor = factorisations.cholesky((matrices + matrices.conj().mT) / 2)
    identity = jnp.broadcast_to(jnp.eye(matrices.shape[-1], dtype=factor.dtype), factor.shape)
    return jax.scipy.linalg.solve_triangular(factor, identity, lower=True)


def inverse(matrices: Square) -> Square:
    """Return the inverse of each positive definite matrix."""
    whitening = inverse_root(matrices)
    return whitening.conj().mT @ whitening


@jax.custom_jvp
def square_root(matrices: Square) -> Square:
    """Return the square root V √Λ Vᴴ of each Hermitian V Λ Vᴴ. Negative eigenvalues count as 0."""
    eigenvalues, V = factorisations.eigh(matrices)
    return (V * jnp.sqrt(jnp.maximum(eigenvalues, 0))[..., None, :]) @ V.conj().mT


@square_root.defjvp
def _square_root_jvp(primals: tuple[Square], tangents: tuple[Square]) -> tuple[Square, Square]:
    """Return the square root and its derivative, by the Daleckii-Krein formula.

    Entry (i, j) of Vᴴ dA V is scaled by (√λ_i − √λ_j)/(λ_i − λ_j). For positive eigenvalues this
    equals 1/(√λ_i + √λ_j), which stays finite where they coincide. The derivative of the
    eigenvectors does not, so differentiating through them would fail.
    """
    eigenvalues, V = factorisations.eigh(primals[0])
    roots = jnp.sqrt(jnp.maximum(eigenvalues, 0))
    lambda_i = eigenvalues[..., :, None]
    lambda_j = eigenvalues[..., None, :]
    slopes = jnp.where(
        (lambda_i > 0) & (lambda_j > 0),
        safe_divide(1, roots[..., :, None] + roots[..., None, :]),
        safe_divide(roots[..., :, None] - roots[..., None, :], lambda_i - lambda_j),
    )
    V_h = V.conj().mT
    matmul = functools.partial(jnp.matmul, precision="highest")
    scaled = slopes * matmul(matmul(V_h, tangents[0]), V)
    return square_root(*primals), matmul(matmul(V, scaled), V_h)


def real_form(matrices: Square) -> RealForm:
    """Return each complex matrix A as [[Re A, −Im A], [Im A, Re A]], for `multiply_per_ap`."""
    return jnp.block([[matrices.real, -matrices.imag], [matrices.imag, matrices.real]])


def multiply_per_ap(matrices: RealForm, parts: AnyParts) -> AnyParts:
    """Return A_m x_mk: each AP's matrix, from `real_form`, times its vector for each device."""
    *batch, _, N, K = parts.shape
    if N == 1:  # each matrix is a single complex number
        real, imaginary = (matrices[..., row, 0, None, None, None] for row in (0, 1))
        return real * parts + imaginary * times_j(parts)
    return (matrices @ materialise(parts).reshape(*batch, 2 * N, K)).reshape(parts.shape)


def per_link_form(matrices: Matrices) -> PerLinkForm:
    """Rearrange one complex matrix per link into the real array that `multiply_per_link` takes."""
    return jnp.stack([matrices.real, matrices.imag]).transpose(0, 1, 3, 4, 2)


def multiply_per_link(matrices: PerLinkForm, parts: AnyParts) -> AnyParts:
    """Return A_mk x_mk: each link's matrix, from `per_link_form`, times that link's vector.

    `parts` has the shape [..., M, 2, N, K].
    """
    real, imaginary = matrices[:, :, None]
    x = parts[..., None, :, :]
    jx = times_j(parts)[..., None, :, :]
    if parts.shape[-2] > _MAX_UNROLLED_TERMS:
        return (real * x + imaginary * jx).sum(-2)
    columns = [(..., column, slice(None)) for column in range(parts.shape[-2])]
    terms = [real[column] * x[column] + imaginary[column] * jx[column] for column in columns]
    return sum(terms[1:], terms[0])


def combine_devices(parts: Parts, weights: Complex[Array, "K K"]) -> Parts:
    """Return Σ_i h_mi w_ik: linear combinations of the devices' vectors h, with `weights` w."""
    rows = materialise(parts).reshape(-1, len(weights))
    return (rows @ weights.real).reshape(parts.shape) + times_j(
        (rows @ weights.imag).reshape(parts.shape)
    )


def inner(x: Parts, y: Parts) -> tuple[Array, Array]:
    """Return the real and imaginary parts of x_kᴴ y_i over all M·N antennas, each indexed [k, i].

    `x` is the operand that gets transposed, so pass the array that is simpler to compute as `x`.
    """
    left = transposed(_stack_rows(x))
    return left @ _stack_rows(y), -(left @ _stack_rows(times_j(y)))


def packed_gram(parts: Array, weighted: Array) -> Float[Array, "*batch K K"]:
    """Return Σ_m X_mᴴ A_m X_m for Hermitian A_m, in packed form (real plus imaginary part).

    Args:
        parts: the matrices X_m, [..., aps, 2, N, K].
        weighted: the products (1 − j) A_m X_m, in the same shape.
    """
    return transposed(_stack_rows(parts)) @ _stack_rows(weighted)


def packed_outer(parts: Parts) -> Float[Array, "M N N K"]:
    """Return each link's outer product x_mk x_mkᴴ, in packed form (real plus imaginary part)."""
    real = parts[:, 0]
    imaginary = parts[:, 1]
    plus = (real + imaginary)[:, :, None]
    minus = (imaginary - real)[:, :, None]
    return plus * real[:, None] + minus * imaginary[:, None]


def column_sums(array: Array) -> Float[Array, "K"]:
    """Sum over all axes but the last, as a product with ones, which XLA runs faster than a sum."""
    rows = materialise(array).reshape(-1, array.shape[-1])
    return jnp.ones_like(rows[:, 0]) @ rows


def rows_at(array: Array, indices: Array) -> Array:
    """Return `array[indices]` without bounds checks. The indices must be from 0 to len − 1."""
    return array.at[indices].get(mode="promise_in_bounds", wrap_negative_indices=False)


def transposed(matrices: Array) -> Array:
    """Return the transposes as a copy in memory, which XLA cannot fold into a slower product."""
    return materialise(matrices.mT)


def _stack_rows(parts: Array) -> Array:
    """Merge the axes of APs, parts and antennas: [..., M, 2, N, K] becomes [..., 2·M·N, K]."""
    return materialise(parts).reshape(*parts.shape[:-4], -1, parts.shape[-1])
