"""MMSE combining at one AP, for many cases at once: its draws, or one draw of many APs.

An AP's matrices are too small to vectorise over, so the cases are the last axis. Hermitian
matrices are packed as Re + Im, in which form tr(AB) is a plain inner product.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from cfjax.numerics.shapes import Parts, PerDevice
from cfjax.numerics.small_matrices import by_device, packed_outer, times_j

Vectors = Float[Array, "devices 2 N cases"]  # real, then imaginary parts


class Sums(NamedTuple):
    """Over the cases, for each of an AP's combiners v and each device's channel h."""

    real: Float[Array, "combiners K"]  # of vᴴh
    imaginary: Float[Array, "combiners K"]
    power: Float[Array, "combiners K"]  # |vᴴh|²
    outer: Float[Array, "combiners N N"]  # v vᴴ


def cases_last(array: Array) -> Array:
    """Swap the first and last axes: from `Parts` to `Vectors`, or back."""
    return array.swapaxes(0, -1)


def received(outers: Float[Array, "cases N N K"], weights: PerDevice) -> Float[Array, "N N cases"]:
    """Return Σ_k weights_k h_k h_kᴴ."""
    summed = outers.reshape(-1, len(weights)) @ weights
    return jnp.moveaxis(summed.reshape(outers.shape[:3]), 0, 2)


def solve(matrices: Float[Array, "N N cases"], vectors: Vectors) -> Vectors:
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


def sums(combiners: Vectors, channels: Parts, outers: Float[Array, "cases N N K"]) -> Sums:
    """Sum over the cases inside matrix products, using |vᴴh|² = tr(v vᴴ h hᴴ).

    `channels` and their `outers` have the cases first.
    """
    own = packed_outer(combiners)

    def products(left: Array, right: Array) -> Array:
        rows = jax.lax.optimization_barrier(jnp.moveaxis(left, 3, 1)).reshape(len(left), -1)
        return rows @ right.reshape(-1, right.shape[3])

    means = products(combiners, channels), products(times_j(combiners), channels)
    return Sums(*means, products(own, outers), own.sum(3))
