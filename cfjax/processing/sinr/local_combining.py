"""MMSE combining at one AP, for many cases at once: its draws, or one draw of many APs.

An AP's matrices are too small to vectorise over, so the cases are the last axis. Hermitian
matrices are packed as Re + Im, in which form tr(AB) is a plain inner product.

Plainly, in tests/reference: `user_centric.local`.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from cfjax.numerics.fusion import stored
from cfjax.numerics.shapes import PerDevice
from cfjax.numerics.small_matrices import by_device, packed_outer, times_j

Vectors = Float[Array, "devices 2 N cases"]  # real, then imaginary parts
Outers = Float[Array, "devices N N cases"]
Matrix = Float[Array, "N N cases"]


class Sums(NamedTuple):
    """Over the cases, for each of an AP's combiners v and each device's channel h."""

    real: Float[Array, "combiners K"]  # of vᴴh
    imaginary: Float[Array, "combiners K"]
    power: Float[Array, "combiners K"]  # |vᴴh|²
    outer: Float[Array, "combiners N N"]  # v vᴴ


def cases_last(array: Array) -> Array:
    """Swap the first and last axes: from `Parts` to `Vectors`, or back."""
    return array.swapaxes(0, -1)


def outers(vectors: Vectors) -> Outers:
    """Return x xᴴ of each vector."""
    return stored(packed_outer(stored(vectors)))


def mmse(heard: Outers, weights: PerDevice, noise: Matrix, wanted: Vectors) -> Vectors:
    """Return (noise + Σ_k weights_k h_k h_kᴴ)⁻¹ x for each x of `wanted`.

    `heard` is `outers` of the channels h. `noise` is at least I, and may have one case for all.
    """
    received = (weights @ stored(_rows(heard))).reshape(heard.shape[1:])
    return stored(_solve(received + noise, stored(wanted)))


def sums(combiners: Vectors, channels: Vectors, heard: Outers) -> Sums:
    """Sum over the cases inside matrix products, using |vᴴh|² = tr(v vᴴ h hᴴ)."""
    own = outers(combiners)

    def products(left: Array, right: Array) -> Array:
        return _rows(left) @ _rows(right).T

    means = products(combiners, channels), products(stored(times_j(combiners)), channels)
    summed = stored(own.reshape(-1, own.shape[3])) @ jnp.ones_like(own[0, 0, 0])
    return Sums(*means, products(own, heard), summed.reshape(own.shape[:3]))


def _rows(array: Array) -> Array:
    return array.reshape(len(array), -1)


@jax.custom_jvp
def _solve(matrices: Matrix, vectors: Vectors) -> Vectors:
    """Return A⁻¹x for A ⪰ I."""
    return _times(_inverse(matrices), vectors)


@_solve.defjvp
def _change_of_solution(point: tuple, change: tuple) -> tuple[Vectors, Vectors]:
    """dv = A⁻¹ (dx − dA v)."""
    inverse = _inverse(point[0])
    v = stored(_times(inverse, point[1]))
    return v, _times(inverse, stored(change[1] - _times(_unpacked(change[0]), v)))


def _unpacked(matrices: Matrix) -> Complex[Array, "N N cases"]:
    other = matrices.swapaxes(0, 1)
    return jax.lax.complex(matrices + other, matrices - other) / 2


def _times(matrices: Complex[Array, "N N cases"], vectors: Vectors) -> Vectors:
    return by_device(jnp.stack([matrices.real, matrices.imag])[:, None], vectors)


def _inverse(matrices: Matrix) -> Complex[Array, "N N cases"]:
    """By Gauss-Jordan elimination, which needs no pivoting for A ⪰ I."""
    N = len(matrices)

    def eliminate(k: Array, a: Array) -> Array:
        unit = (jnp.arange(N) == k)[:, None]
        pivot = 1 / a[k, k].real
        row = jnp.where(unit, 1, a[k]) * pivot
        column = jnp.where(unit, -1, a[:, k])
        return jnp.where(unit[:, None] | unit, 0, a) - column[:, None] * row

    return jax.lax.fori_loop(0, N, eliminate, _unpacked(matrices))
