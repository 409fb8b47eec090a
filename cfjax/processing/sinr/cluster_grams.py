"""Each device's Gram matrix G_k = Σ_m D_mk Ĥ_mᴴ A Ĥ_m, packed, as a function of the channels."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact, Int

from cfjax.numerics import gram, loops, small_matrices
from cfjax.numerics.blocks import map_rows
from cfjax.numerics.fusion import as_one_kernel, stored
from cfjax.numerics.hermitian import Packed
from cfjax.numerics.shapes import Clusters, Integer, Matrices, Parts

Grams = Float[Array, "*devices K K"]  # without the first axis, all devices share one

# With fewer antennas an AP, gathering each cluster is faster than forming every AP's Gram matrix.
_MANY_ANTENNAS = 3
# A tile's antennas: enough for a library's product to pay, or as many as a loop has registers for.
_PRODUCT_ANTENNAS, _LOOP_ANTENNAS = 60, 4
_LOOP_DEVICES = 64  # more would leave the nearest cache


class _Tiles(NamedTuple):
    """One device's cluster."""

    aps: Int[Array, "tiles tile"]
    turns: Float[Array, "tiles tile 2*N 2*N"]  # (1 − j) A, in real form
    needed: Integer  # tiles; the later ones are all 0


def shared_grams(
    clusters: Clusters | None, weights: Inexact[Array, "M N N"]
) -> Callable[[Parts], Grams]:
    """For A = `weights[m]`: one real product of the mask with the APs' own Gram matrices."""
    M, N, _ = weights.shape
    if clusters is not None and N < _MANY_ANTENNAS:
        return gathered_grams(
            clusters > 0, jnp.broadcast_to(weights[:, None], (*clusters.shape, N, N))
        )
    turn = small_matrices.real_form((1 - 1j) * weights)
    mask = None if clusters is None else small_matrices.transposed(clusters.astype(turn.dtype))

    def grams(channels: Parts) -> Grams:
        weighted = small_matrices.by_ap(turn, channels)
        K = channels.shape[3]
        if mask is None:
            return small_matrices.packed_gram(channels, weighted)
        each = small_matrices.packed_gram(channels[:, None], weighted[:, None])
        return (mask @ each.reshape(M, K * K)).reshape(K, K, K)

    return grams


def gathered_grams(clusters: Clusters, weights: Matrices) -> Callable[[Parts], Grams]:
    """For A = `weights[m, k]`: a sum over each device's own APs, a tile of them at a time.

    Cluster sizes are data, so each device takes as many tiles as it needs.
    """
    M, K, N, _ = weights.shape
    looped = N <= _LOOP_ANTENNAS and K <= _LOOP_DEVICES and gram.may_loop(weights.real.dtype)
    looped &= not loops.are_differentiable()
    tile = min(max((_LOOP_ANTENNAS if looped else _PRODUCT_ANTENNAS) // N, 1), M)
    # Each device's APs, then others that count as 0.
    aps = jnp.pad(jnp.argsort(~clusters, axis=0).T, ((0, 0), (0, -M % tile)))
    sizes = clusters.sum(0)
    inside = (jnp.arange(aps.shape[1]) < sizes[:, None])[..., None, None]
    own = jnp.where(inside, weights[aps, jnp.arange(K)[:, None]], 0)
    turns = small_matrices.real_form((1 - 1j) * own).reshape(K, -1, tile, 2 * N, 2 * N)
    tiles = _Tiles(aps.reshape(K, -1, tile), turns, -(-sizes // tile))
    total = _by_loop if looped else _by_products
    return lambda channels: map_rows(lambda one: total(channels, one), tiles)


def _by_products(channels: Parts, tiles: _Tiles) -> Packed:
    def of_tile(step: Array) -> Packed:
        rows = small_matrices.rows_at(channels, tiles.aps[step])
        return small_matrices.packed_gram(rows, small_matrices.by_ap(tiles.turns[step], rows))

    zeros = jnp.zeros(2 * channels.shape[3:], channels.dtype)
    return loops.sum_first(of_tile, tiles.needed, len(tiles.aps), zeros)


@jax.custom_jvp
@jax.custom_batching.sequential_vmap  # one result at a time stays in the nearest cache
@as_one_kernel
def _by_loop(channels: Parts, tiles: _Tiles) -> Packed:
    """The same products, written out: on a CPU two to four times as fast."""
    _, _, N, K = channels.shape

    def add(step: Array, total: Packed) -> Packed:
        aps, turns = (small_matrices.rows_at(x, step) for x in (tiles.aps, tiles.turns))
        rows = stored(small_matrices.rows_at(channels, aps).reshape(-1, 2 * N, K))
        terms = [stored(turns)[:, :, j, None] * rows[:, None, j] for j in range(2 * N)]
        weighted = stored(sum(terms[1:], terms[0]))
        for row, turned in zip(rows.reshape(-1, K), weighted.reshape(-1, K), strict=True):
            total += row[:, None] * turned
        return total

    return jax.lax.fori_loop(0, tiles.needed, add, jnp.zeros((K, K), channels.dtype))


_by_loop.defjvp(functools.partial(jax.jvp, _by_products))
