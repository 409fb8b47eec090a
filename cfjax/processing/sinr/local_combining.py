"""Local MMSE combining at an AP, and the sums from which its hardening bound is estimated.

With Z the covariance of noise and estimation errors, the AP's combiner for device k is

    v_k = (Z + Σ_i h_i h_iᴴ)⁻¹ h_k.

The functions handle many cases at once: the draws of one AP, or one draw of many APs. An AP's N×N
matrices are too small to vectorise over, so the cases are the last axis. A Hermitian matrix A is
packed as the real matrix Re A + Im A, in which form tr(AB) is a plain inner product.

Reference implementation in tests/reference: `user_centric.local`.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from cfjax.numerics.fusion import materialise
from cfjax.numerics.shapes import PerDevice
from cfjax.numerics.small_matrices import multiply_per_link, packed_outer, times_j

Vectors = Float[Array, "devices 2 N cases"]  # real, then imaginary parts
Outers = Float[Array, "devices N N cases"]  # packed outer products x xᴴ
Matrix = Float[Array, "N N cases"]  # a packed Hermitian matrix


class MomentSums(NamedTuple):
    """Sums over the cases, for each of an AP's combiners v and each device's channel h."""

    real: Float[Array, "combiners K"]  # Re vᴴh
    imaginary: Float[Array, "combiners K"]  # Im vᴴh
    power: Float[Array, "combiners K"]  # |vᴴh|²
    outer: Float[Array, "combiners N N"]  # v vᴴ, packed


def cases_last(array: Array) -> Array:
    """Swap the first and last axes, which converts `Parts` to `Vectors`, or back."""
    return array.swapaxes(0, -1)


def outer_products(vectors: Vectors) -> Outers:
    """Return the outer product x xᴴ of each vector, packed."""
    return materialise(packed_outer(materialise(vectors)))


def mmse(channel_outers: Outers, weights: PerDevice, noise: Matrix, desired: Vectors) -> Vectors:
    """Return the combiners (noise + Σ_k weights_k h_k h_kᴴ)⁻¹ x, for each vector x of `desired`.

    Args:
        channel_outers: `outer_products` of all devices' channels h.
        weights: each device's weight in the sum; 0 makes the combiners ignore that device.
        noise: the packed covariance Z ⪰ I. Its last axis may have length 1, if all cases share it.
        desired: the channels of the devices that need a combiner.
    """
    signal_covariance = (weights @ materialise(_flatten_rows(channel_outers))).reshape(
        channel_outers.shape[1:]
    )
    return materialise(_solve(signal_covariance + noise, materialise(desired)))


def moment_sums(combiners: Vectors, channels: Vectors, channel_outers: Outers) -> MomentSums:
    """Return the sums over the cases of vᴴh, |vᴴh|² and v vᴴ.

    `channel_outers` is `outers(channels)`. Since |vᴴh|² = tr(v vᴴ h hᴴ), every sum is a single
    matrix product.
    """
    combiner_outers = outer_products(combiners)

    def inner_products(left: Array, right: Array) -> Array:
        return _flatten_rows(left) @ _flatten_rows(right).T

    gain_sums = (
        inner_products(combiners, channels),
        inner_products(materialise(times_j(combiners)), channels),
    )
    outer_sums = materialise(combiner_outers.reshape(-1, combiner_outers.shape[3])) @ jnp.ones_like(
        combiner_outers[0, 0, 0]
    )
    return MomentSums(
        *gain_sums,
        inner_products(combiner_outers, channel_outers),
        outer_sums.reshape(combiner_outers.shape[:3]),
    )


def _flatten_rows(array: Array) -> Array:
    return array.reshape(len(array), -1)


@jax.custom_jvp
def _solve(matrices: Matrix, vectors: Vectors) -> Vectors:
    """Return A⁻¹x for packed matrices A ⪰ I."""
    return _multiply(_inverse(matrices), vectors)


@_solve.defjvp
def _solve_jvp(primals: tuple, tangents: tuple) -> tuple[Vectors, Vectors]:
    """Return v = A⁻¹x and its differential dv = A⁻¹ (dx − dA v)."""
    inverse = _inverse(primals[0])
    v = materialise(_multiply(inverse, primals[1]))
    return v, _multiply(inverse, materialise(tangents[1] - _multiply(_unpack(tangents[0]), v)))


def _unpack(matrices: Matrix) -> Complex[Array, "N N cases"]:
    transposed = matrices.swapaxes(0, 1)
    return jax.lax.complex(matrices + transposed, matrices - transposed) / 2


def _multiply(matrices: Complex[Array, "N N cases"], vectors: Vectors) -> Vectors:
    return multiply_per_link(jnp.stack([matrices.real, matrices.imag])[:, None], vectors)


def _inverse(matrices: Matrix) -> Complex[Array, "N N cases"]:
    """Invert packed matrices A ⪰ I by Gauss-Jordan elimination, which then needs no pivoting."""
    N = len(matrices)

    def eliminate(k: Array, matrix: Array) -> Array:
        is_pivot = (jnp.arange(N) == k)[:, None]
        pivot_inverse = 1 / matrix[k, k].real
        row = jnp.where(is_pivot, 1, matrix[k]) * pivot_inverse
        column = jnp.where(is_pivot, -1, matrix[:, k])
        return jnp.where(is_pivot[:, None] | is_pivot, 0, matrix) - column[:, None] * row

    return jax.lax.fori_loop(0, N, eliminate, _unpack(matrices))
