"""MMSE combining at one AP, for many cases at once: its draws, or one draw of many APs.

An AP's matrices are too small to vectorise over, so the cases are the last axis. Hermitian
matrices are packed as Re + Im, in which form tr(AB) is a plain inner product.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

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


def _solve(matrices: Matrix, vectors: Vectors) -> Vectors:
    """Return A⁻¹x for A ⪰ I, by Gauss-Jordan elimination, which then needs no pivoting."""
    N, other = len(matrices), matrices.swapaxes(0, 1)

    def eliminate(k: Array, a: Array) -> Array:
        unit = (jnp.arange(N) == k)[:, None]
        pivot = 1 / a[k, k].real
        row, column = jnp.where(unit, 1, a[k]) * pivot, jnp.where(unit, -1, a[:, k])
        return jnp.where(unit[:, None] | unit, 0, a) - column[:, None] * row

    inverse = jax.lax.fori_loop(
        0, N, eliminate, jax.lax.complex(matrices + other, matrices - other) / 2
    )
    return by_device(jnp.stack([inverse.real, inverse.imag])[:, None], vectors)
