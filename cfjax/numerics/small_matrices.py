"""Products with the N×N matrices of an AP's antennas, for all APs and devices at once.

Vectors are held as `Parts`: real and imaginary parts side by side. XLA's CPU kernels are three to
ten times slower on complex numbers, on transposed operands, and where they concatenate.
"""

import functools

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float, Inexact

from cfjax.numerics import factorisations
from cfjax.numerics.elementwise import divide
from cfjax.numerics.fusion import stored
from cfjax.numerics.shapes import Matrices, Parts

Square = Inexact[Array, "*batch n n"]
RealForm = Float[Array, "*batch 2*n 2*n"]
DeviceForm = Float[Array, "2 M N N K"]
AnyParts = Float[Array, "*batch 2 N K"]

# Up to this length a sum is written out, so that XLA fuses it into one vectorised loop.
_LONGEST_UNROLLED = 8


def split(vectors: Complex[Array, "*batch N K"]) -> AnyParts:
    """Return the parts of complex vectors."""
    return stored(jnp.stack([stored(vectors.real), stored(vectors.imag)], axis=-3))


def joined(parts: AnyParts) -> Complex[Array, "*batch N K"]:
    """Undo `split`."""
    return jax.lax.complex(parts[..., 0, :, :], parts[..., 1, :, :])


def times_j(parts: AnyParts) -> AnyParts:
    """Return j x."""
    return parts[..., ::-1, :, :] * jnp.array([-1, 1], parts.dtype)[:, None, None]


def outer(vectors: Inexact[Array, "*batch n"]) -> Square:
    """Return x xᴴ of each vector."""
    return vectors[..., :, None] * vectors[..., None, :].conj()


def inverse_root(matrices: Square) -> Square:
    """Return L⁻¹, where L Lᴴ is the positive definite matrix."""
    if matrices.shape[-1] == 1:
        return jax.lax.rsqrt(matrices.real).astype(matrices.dtype)
    factor = factorisations.cholesky((matrices + matrices.conj().mT) / 2)
    identity = jnp.broadcast_to(jnp.eye(matrices.shape[-1], dtype=factor.dtype), factor.shape)
    return jax.scipy.linalg.solve_triangular(factor, identity, lower=True)


def inverse(matrices: Square) -> Square:
    """Return the inverse of each positive definite matrix."""
    root = inverse_root(matrices)
    return root.conj().mT @ root


@jax.custom_jvp
def square_root(matrices: Square) -> Square:
    """Return V √Λ Vᴴ of each Hermitian matrix V Λ Vᴴ. A negative eigenvalue counts as 0."""
    values, vectors = factorisations.eigh(matrices)
    return (vectors * jnp.sqrt(jnp.maximum(values, 0))[..., None, :]) @ vectors.conj().mT


@square_root.defjvp
def _change_of_root(point: tuple[Square], change: tuple[Square]) -> tuple[Square, Square]:
    """Entry (i, j) of Vᴴ dA V is scaled by (√λ_i − √λ_j)/(λ_i − λ_j), after Daleckii and Krein.

    That is 1/(√λ_i + √λ_j) for positive ones, and finite where they are equal. The eigenvectors'
    own derivative is not.
    """
    values, vectors = factorisations.eigh(point[0])
    roots = jnp.sqrt(jnp.maximum(values, 0))
    first = values[..., :, None]
    second = values[..., None, :]
    slopes = jnp.where(
        (first > 0) & (second > 0),
        divide(1, roots[..., :, None] + roots[..., None, :]),
        divide(roots[..., :, None] - roots[..., None, :], first - second),
    )
    back = vectors.conj().mT
    turned = functools.partial(jnp.matmul, precision="highest")
    scaled = slopes * turned(turned(back, change[0]), vectors)
    return square_root(*point), turned(turned(vectors, scaled), back)


def real_form(matrices: Square) -> RealForm:
    """Return the matrices as `by_ap` takes them."""
    return jnp.block([[matrices.real, -matrices.imag], [matrices.imag, matrices.real]])


def by_ap(matrices: RealForm, parts: AnyParts) -> AnyParts:
    """Return A_m x_mk."""
    *batch, _, N, K = parts.shape
    if N == 1:  # one complex number
        real, imaginary = (matrices[..., row, 0, None, None, None] for row in (0, 1))
        return real * parts + imaginary * times_j(parts)
    return (matrices @ stored(parts).reshape(*batch, 2 * N, K)).reshape(parts.shape)


def device_form(matrices: Matrices) -> DeviceForm:
    """Return the matrices as `by_device` takes them."""
    return jnp.stack([matrices.real, matrices.imag]).transpose(0, 1, 3, 4, 2)


def by_device(matrices: DeviceForm, parts: AnyParts) -> AnyParts:
    """Return A_mk x_mk, for `parts` of [..., M, 2, N, K]."""
    p, q = matrices[:, :, None]
    x = parts[..., None, :, :]
    jx = times_j(parts)[..., None, :, :]
    if parts.shape[-2] > _LONGEST_UNROLLED:
        return (p * x + q * jx).sum(-2)
    columns = [(..., b, slice(None)) for b in range(parts.shape[-2])]
    terms = [p[b] * x[b] + q[b] * jx[b] for b in columns]
    return sum(terms[1:], terms[0])


def mixed(parts: Parts, x: Complex[Array, "K K"]) -> Parts:
    """Return Σ_i h_mi x_ik."""
    rows = stored(parts).reshape(-1, len(x))
    return (rows @ x.real).reshape(parts.shape) + times_j((rows @ x.imag).reshape(parts.shape))


def inner(first: Parts, second: Parts) -> tuple[Array, Array]:
    """Return the real and imaginary parts of x_kᴴ y_i over all antennas, each [k, i].

    `first` is transposed, which is quickest for the array that is the simpler to make.
    """
    left = transposed(_rows(first))
    return left @ _rows(second), -(left @ _rows(times_j(second)))


def packed_gram(parts: Array, weighted: Array) -> Float[Array, "*batch K K"]:
    """Return Re + Im of Σ_m X_mᴴ A_m X_m, from X and (1 − j) A X, both [..., aps, 2, N, K]."""
    return transposed(_rows(parts)) @ _rows(weighted)


def packed_outer(parts: Parts) -> Float[Array, "M N N K"]:
    """Return Re + Im of x_mk x_mkᴴ."""
    real = parts[:, 0]
    imaginary = parts[:, 1]
    plus = (real + imaginary)[:, :, None]
    minus = (imaginary - real)[:, :, None]
    return plus * real[:, None] + minus * imaginary[:, None]


def column_sums(array: Array) -> Float[Array, "K"]:
    """Sum over all axes but the last. XLA multiplies by a vector faster than it sums."""
    rows = stored(array).reshape(-1, array.shape[-1])
    return jnp.ones_like(rows[:, 0]) @ rows


def rows_at(array: Array, numbers: Array) -> Array:
    """Return `array[numbers]`, for numbers that are known to be in range."""
    return array.at[numbers].get(mode="promise_in_bounds", wrap_negative_indices=False)


def transposed(matrices: Array) -> Array:
    """Return the transposes, which XLA then copies instead of folding them into a product."""
    return stored(matrices.mT)


def _rows(parts: Array) -> Array:
    return stored(parts).reshape(*parts.shape[:-4], -1, parts.shape[-1])
