"""Each device's Gram matrix G_k = Σ_m D_mk Ĥ_mᴴ A Ĥ_m, packed, as a function of the channels."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact

from cfjax.numerics import loops, small_matrices
from cfjax.numerics.blocks import room
from cfjax.numerics.shapes import Clusters, Matrices, Parts

Grams = Float[Array, "*devices K K"]  # without the first axis, all devices share one

# With fewer antennas an AP, gathering each cluster is faster than forming every AP's Gram matrix.
_MANY_ANTENNAS = 3
# A step of gathering takes this many devices, and this many antennas of each.
_GROUP, _TILE_ANTENNAS = 4, 60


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
        weighted, K = small_matrices.by_ap(turn, channels), channels.shape[3]
        if mask is None:
            return small_matrices.packed_gram(channels, weighted)
        each = small_matrices.packed_gram(channels[:, None], weighted[:, None])
        return (mask @ each.reshape(M, K * K)).reshape(K, K, K)

    return grams


def gathered_grams(clusters: Clusters, weights: Matrices) -> Callable[[Parts], Grams]:
    """For A = `weights[m, k]`: a sum over each device's own APs.

    Cluster sizes are data. Devices are sorted by size into groups, and each group takes as many
    tiles of APs as its largest cluster needs. So little is padding, and no cluster is cut short.
    """
    M, K, N, _ = weights.shape
    group, tile = K if room() else min(_GROUP, K), min(max(_TILE_ANTENNAS // N, 1), M)
    order = jnp.argsort(-clusters.sum(0))
    devices = jnp.pad(order, (0, -K % group), mode="edge").reshape(-1, group)
    sizes = clusters.sum(0)[devices]
    # Each device's APs, then others that count as 0.
    aps = jnp.pad(jnp.argsort(~clusters, axis=0).T, ((0, 0), (0, -M % tile)))[devices]
    inside = (jnp.arange(aps.shape[2]) < sizes[:, :, None])[..., None, None]
    turns = small_matrices.real_form(
        (1 - 1j) * jnp.where(inside, weights[aps, devices[:, :, None]], 0)
    )
    aps, turns = (  # [group, tile, device, place]
        x.reshape(*devices.shape, -1, tile, *x.shape[3:]).swapaxes(1, 2) for x in (aps, turns)
    )
    tiles, place = -(-sizes[:, 0] // tile), jnp.argsort(order)

    def grams(channels: Parts) -> Grams:
        def of_group(number: Array) -> Array:
            def of_tile(step: Array) -> Array:
                rows = channels.at[aps[number, step]].get(mode="promise_in_bounds")
                weighted = small_matrices.by_ap(turns[number, step], rows)
                return small_matrices.packed_gram(rows, weighted)

            zeros = jnp.zeros((group, K, K), channels.dtype)
            return loops.sum_first(of_tile, tiles[number], aps.shape[1], zeros)

        return jax.lax.map(of_group, jnp.arange(len(devices))).reshape(-1, K, K)[place]

    return grams
