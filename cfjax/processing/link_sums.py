"""Scheduling sums over the draws for each link in the clusters. There is no mathematics here.

The work goes a chunk of draws and a block of APs at a time. An AP has `usual_load` slots for its
devices, and there are as many passes over the draws as the busiest AP needs.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from cfjax.network.fading.facts import Fact
from cfjax.numerics import loops, small_matrices
from cfjax.numerics.blocks import CACHE_BYTES, map_rows
from cfjax.numerics.elementwise import root
from cfjax.numerics.fusion import stored
from cfjax.numerics.shapes import Integer, Parts, Samples
from cfjax.processing.data.draws import Draw
from cfjax.processing.data.networks import Uplink
from cfjax.processing.sinr.local_combining import Sums, Vectors, cases_last


class AtAp(NamedTuple):
    """One AP's part of a chunk of draws. Draws past the end are 0."""

    m: Integer
    estimates: Vectors  # √ρ_k ĝ_mk of all devices
    received: (
        Vectors  # the same of the true channels; or `estimates`, if the errors are independent
    )
    own: Vectors  # of the devices in its slots: those estimates, or their given combiners


def by_link(
    network: Uplink, terms: Callable[[AtAp], Sums], combiners: Callable[[Draw], Parts] | None = None
) -> Sums:
    """Return each half's sums of `terms`, [half, m, k, ...]. They are 0 outside the clusters."""
    K = network.clusters.shape[1]
    width = network.usual_load
    place = jnp.where(network.clusters, jnp.cumsum(network.clusters, axis=1) - 1, -1)
    draws = (
        network.draws if Fact.INDEPENDENT_ERROR in network.facts else network.draws.with_channels()
    )

    def one_pass(number: Integer | int) -> Sums:
        # [m, slot, k]: whether the AP's slot holds the device
        slots = place[:, None] == (number * width + jnp.arange(width))[:, None]
        members = slots.argmax(2)
        spread = slots.astype(network.beta.dtype)
        totals = draws.chunked_halves(
            functools.partial(_over_aps, network, terms, combiners, members)
        )
        return jax.tree.map(lambda total: jnp.einsum("hms...,msk->hmk...", total, spread), totals)

    if width == K:
        return one_pass(0)
    one_pass = jax.jit(one_pass)  # traced once, for its shapes and for the loop
    zeros = jax.tree.map(jnp.zeros_like, jax.eval_shape(one_pass, place.max()))
    return loops.sum_first(one_pass, place.max() // width + 1, -(-K // width), zeros)


def _over_aps(
    network: Uplink,
    terms: Callable[[AtAp], Sums],
    combiners: Callable[[Draw], Parts] | None,
    members: Array,
    draws: Draw,
    kept: Float[Array, "draws"],
) -> Sums:
    M, K = network.clusters.shape
    N = network.antennas
    amplitude = kept * root(network.rho_u * jnp.ones_like(network.beta[0]))[:, None, None, None]
    vectors = combiners and map_rows(combiners, draws, network.draws.lanes)

    def in_slots(m: Integer, of_all: Vectors) -> Vectors:
        return of_all if network.all_serve else small_matrices.rows_at(of_all, members[m])

    @loops.recomputed
    def at_ap(m: Integer) -> Sums:
        estimates = stored(_estimates_at(m, network, draws, anew=vectors is None) * amplitude)
        received = (
            estimates if draws.g is None else stored(_rows_at(m, network, draws.g) * amplitude)
        )
        if vectors is None:
            return terms(AtAp(m, estimates, received, in_slots(m, estimates)))
        return terms(AtAp(m, estimates, received, in_slots(m, cases_last(vectors[:, m])) * kept))

    return map_rows(at_ap, jnp.arange(M), CACHE_BYTES // (16 * len(kept) * K * N * N * 4))


def _estimates_at(m: Array, network: Uplink, draws: Draw, anew: bool) -> Vectors:
    """Return AP m's part of `draws`. Making it `anew`, in this layout, beats moving it there."""
    estimator = network.draws.estimator
    at_ap = None
    if anew and network.draws.held is None:
        at_ap = estimator.draw_at_ap(m, network.draws.key, len(draws.g_hat), draws.number[0])
    return _rows_at(m, network, draws.g_hat) if at_ap is None else at_ap


def _rows_at(m: Array, network: Uplink, channels: Samples) -> Vectors:
    by_ap = channels.reshape(len(channels), -1, network.antennas, channels.shape[2])
    return cases_last(small_matrices.split(by_ap[:, m]))
