"""The Gram matrices of the channels over each device's cluster of APs.

The combiners of the module `clustered` need, for each device k, the K×K matrix

    G_k = Σ_m D_mk Ĥ_mᴴ A Ĥ_m,

where D_mk is 1 if AP m serves device k, Ĥ_m holds the AP's channel estimates, [N, K], and A is a
Hermitian N×N weight matrix. G_k is returned packed, as the real matrix Re G + Im G. That equals
Re((1 − j) G), which is why the weights are multiplied by 1 − j.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact, Int

from cfjax.numerics import gram, loops, small_matrices
from cfjax.numerics.blocks import map_rows
from cfjax.numerics.fusion import as_one_kernel, materialise
from cfjax.numerics.hermitian import Packed
from cfjax.numerics.shapes import Clusters, Integer, Matrices, Parts

Grams = Float[Array, "*devices K K"]  # without the first axis if all devices share one matrix

# With fewer antennas per AP, gathering each cluster is faster than forming every AP's Gram matrix.
_MIN_ANTENNAS_FOR_AP_GRAMS = 3
# The antennas in one tile. A library matrix product needs many to be efficient, and the explicit
# loop can use only as many as fit in the registers.
_PRODUCT_ANTENNAS, _LOOP_ANTENNAS = 60, 4
_MAX_LOOP_DEVICES = 64  # with more, the Gram matrix would not fit in the L1 cache


class _Tiles(NamedTuple):
    """The APs of one device's cluster, in groups of equal size that are called tiles."""

    aps: Int[Array, "tiles tile"]
    weights: Float[Array, "tiles tile 2*N 2*N"]  # (1 − j) A, in real form
    filled: Integer  # the number of tiles that the cluster fills; later ones have zero weights


def shared_grams(
    clusters: Clusters | None, weights: Inexact[Array, "M N N"]
) -> Callable[[Parts], Grams]:
    """Return the function from channels to the G_k, for weights A = `weights[m]` per AP.

    Each AP's Gram matrix is formed once, and one real product with the cluster mask sums them for
    all devices. If `clusters` is None, all APs serve all devices, and the result is one K×K matrix.
    """
    M, N, _ = weights.shape
    if clusters is not None and N < _MIN_ANTENNAS_FOR_AP_GRAMS:
        return gathered_grams(
            clusters > 0, jnp.broadcast_to(weights[:, None], (*clusters.shape, N, N))
        )
    rotated_weights = small_matrices.real_form((1 - 1j) * weights)
    mask = (
        None
        if clusters is None
        else small_matrices.transposed(clusters.astype(rotated_weights.dtype))
    )

    def grams(channels: Parts) -> Grams:
        weighted = small_matrices.multiply_per_ap(rotated_weights, channels)
        K = channels.shape[3]
        if mask is None:
            return small_matrices.packed_gram(channels, weighted)
        ap_grams = small_matrices.packed_gram(channels[:, None], weighted[:, None])
        return (mask @ ap_grams.reshape(M, K * K)).reshape(K, K, K)

    return grams


def gathered_grams(clusters: Clusters, weights: Matrices) -> Callable[[Parts], Grams]:
    """Return the function from channels to the G_k, for weights A = `weights[m, k]` per link.

    It sums over each device's own APs, one tile at a time. Cluster sizes are not known at compile
    time, so each device loops over as many tiles as it needs.
    """
    M, K, N, _ = weights.shape
    use_loop = N <= _LOOP_ANTENNAS and K <= _MAX_LOOP_DEVICES and gram.may_loop(weights.real.dtype)
    use_loop &= not loops.are_differentiable()
    tile_size = min(max((_LOOP_ANTENNAS if use_loop else _PRODUCT_ANTENNAS) // N, 1), M)
    # List each device's serving APs first. The other APs pad the list, and get zero weights.
    aps = jnp.pad(jnp.argsort(~clusters, axis=0).T, ((0, 0), (0, -M % tile_size)))
    cluster_sizes = clusters.sum(0)
    in_cluster = (jnp.arange(aps.shape[1]) < cluster_sizes[:, None])[..., None, None]
    cluster_weights = jnp.where(in_cluster, weights[aps, jnp.arange(K)[:, None]], 0)
    rotated_weights = small_matrices.real_form((1 - 1j) * cluster_weights).reshape(
        K, -1, tile_size, 2 * N, 2 * N
    )
    tiles = _Tiles(aps.reshape(K, -1, tile_size), rotated_weights, -(-cluster_sizes // tile_size))
    cluster_gram = _gram_by_loop if use_loop else _gram_by_products
    return lambda channels: map_rows(
        lambda device_tiles: cluster_gram(channels, device_tiles), tiles
    )


def _gram_by_products(channels: Parts, tiles: _Tiles) -> Packed:
    """Return one device's G_k, with one library matrix product per tile."""

    def tile_gram(tile: Array) -> Packed:
        rows = small_matrices.rows_at(channels, tiles.aps[tile])
        return small_matrices.packed_gram(
            rows, small_matrices.multiply_per_ap(tiles.weights[tile], rows)
        )

    zeros = jnp.zeros(2 * channels.shape[3:], channels.dtype)
    return loops.sum_first(tile_gram, tiles.filled, len(tiles.aps), zeros)


@jax.custom_jvp
@jax.custom_batching.sequential_vmap  # one result at a time stays in the L1 cache
@as_one_kernel
def _gram_by_loop(channels: Parts, tiles: _Tiles) -> Packed:
    """Compute `_gram_by_products` as explicit sums, which is 2 to 4 times as fast on a CPU."""
    _, _, N, K = channels.shape

    def add_tile(tile: Array, total: Packed) -> Packed:
        aps, weights = (small_matrices.rows_at(array, tile) for array in (tiles.aps, tiles.weights))
        rows = materialise(small_matrices.rows_at(channels, aps).reshape(-1, 2 * N, K))
        terms = [materialise(weights)[:, :, j, None] * rows[:, None, j] for j in range(2 * N)]
        weighted = materialise(sum(terms[1:], terms[0]))
        for row, weighted_row in zip(rows.reshape(-1, K), weighted.reshape(-1, K), strict=True):
            total += row[:, None] * weighted_row
        return total

    return jax.lax.fori_loop(0, tiles.filled, add_tile, jnp.zeros((K, K), channels.dtype))


_gram_by_loop.defjvp(functools.partial(jax.jvp, _gram_by_products))
