"""The loops that sum per-link quantities over the fading draws, for local combiners.

The caller supplies the mathematics; this module only schedules it, one chunk of draws and one block
of APs at a time. Arrays need fixed shapes, so each AP has `network.usual_load` slots for the
devices that it serves. If the busiest AP serves more, the draws are passed over as many times as it
needs.

Terms used here, with the modules that explain them:

- Halves: the first and second half of the fading draws, whose difference measures the sampling
  error (`cfjax.processing.data.draws`).
- Facts: the statistical properties of a channel that a formula may rely on
  (`cfjax.network.fading.facts`).
"""

import functools
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from cfjax.network.fading.facts import Fact
from cfjax.numerics import loops, small_matrices
from cfjax.numerics.blocks import CACHE_BYTES, map_rows
from cfjax.numerics.elementwise import safe_sqrt
from cfjax.numerics.fusion import materialise
from cfjax.numerics.shapes import Integer, Parts, Samples
from cfjax.processing.data.draws import Draw
from cfjax.processing.data.networks import Uplink
from cfjax.processing.sinr.local_combining import Vectors, cases_last

Sums = TypeVar("Sums")  # a pytree of arrays


class ApChunk(NamedTuple):
    """One AP's vectors in a chunk of draws. Those of padding draws, past the last one, are 0."""

    m: Integer  # the AP's index
    estimates: Vectors  # √ρ_k ĝ_mk of all devices
    # √ρ_k g_mk of all devices, or `estimates` itself if the errors are independent of them.
    channels: Vectors
    # For the devices in the AP's slots: their combiners if given, and otherwise their `estimates`.
    slot_vectors: Vectors
    slot_devices: Int[Array, "slots"]  # the indices of those devices
    half: Integer  # 0 if the chunk is in the first half of the draws, and otherwise 1


def sum_by_link(
    network: Uplink,
    terms: Callable[[ApChunk], Sums],
    combiners: Callable[[Draw], Parts] | None = None,
) -> Sums:
    """Return the sums of `terms` over each half of the draws, for every link.

    Args:
        terms: returns one AP's sums over a chunk of draws, with a row for each of its slots.
        combiners: returns a draw's combiners. Leave it out if `terms` computes them itself.

    Returns:
        Sums indexed [half, m, k, ...], which are 0 where AP m does not serve device k.
    """
    K = network.clusters.shape[1]
    slot_count = network.usual_load
    rank_at_ap = jnp.where(network.clusters, jnp.cumsum(network.clusters, axis=1) - 1, -1)
    draws = (
        network.draws if Fact.INDEPENDENT_ERROR in network.facts else network.draws.with_channels()
    )

    def one_pass(pass_index: Integer | int) -> Sums:
        # Entry [m, slot, k] says whether that slot of AP m holds device k in this pass.
        slots = rank_at_ap[:, None] == (pass_index * slot_count + jnp.arange(slot_count))[:, None]
        slot_devices = slots.argmax(2)
        slot_to_device = slots.astype(network.beta.dtype)
        totals = draws.chunk_sums_by_half(
            functools.partial(_terms_of_all_aps, network, terms, combiners, slot_devices)
        )
        if network.all_serve:  # each device is then in the slot of its own number
            return totals
        return jax.tree.map(
            lambda total: jnp.einsum("hms...,msk->hmk...", total, slot_to_device), totals
        )

    if slot_count == K:
        return one_pass(0)
    one_pass = jax.jit(one_pass)  # so that `eval_shape` and the loop share one trace
    zeros = jax.tree.map(jnp.zeros_like, jax.eval_shape(one_pass, rank_at_ap.max()))
    return loops.sum_first(one_pass, rank_at_ap.max() // slot_count + 1, -(-K // slot_count), zeros)


def _terms_of_all_aps(
    network: Uplink,
    terms: Callable[[ApChunk], Sums],
    combiners: Callable[[Draw], Parts] | None,
    slot_devices: Array,
    draws: Draw,
    valid: Float[Array, "draws"],
) -> Sums:
    """Return `terms` of every AP for one chunk of draws, stacked.

    Args:
        slot_devices: the index of the device in each slot, [M, slots].
        valid: 1 for each draw that counts, and 0 for the padding past the last one.
    """
    M, K = network.clusters.shape
    N = network.antennas
    amplitude = (
        valid * safe_sqrt(network.rho_u * jnp.ones_like(network.beta[0]))[:, None, None, None]
    )
    vectors = combiners and map_rows(combiners, draws, network.draws.cache_batch_size)

    def in_slots(m: Integer, all_devices: Vectors) -> Vectors:
        return (
            all_devices
            if network.all_serve
            else small_matrices.rows_at(all_devices, slot_devices[m])
        )

    @loops.checkpointed
    def at_ap(m: Integer) -> Sums:
        estimates = materialise(
            _ap_estimates(m, network, draws, regenerate=vectors is None) * amplitude
        )
        received = (
            estimates if draws.g is None else materialise(_ap_rows(m, network, draws.g) * amplitude)
        )
        slot_vectors = (
            in_slots(m, estimates)
            if vectors is None
            else in_slots(m, cases_last(vectors[:, m])) * valid
        )
        half = network.draws.half_of(draws)
        return terms(ApChunk(m, estimates, received, slot_vectors, slot_devices[m], half))

    return map_rows(at_ap, jnp.arange(M), CACHE_BYTES // (16 * len(valid) * K * N * N * 4))


def _ap_estimates(m: Array, network: Uplink, draws: Draw, regenerate: bool) -> Vectors:
    """Return AP m's channel estimates in a chunk of draws.

    If `regenerate` is set and the estimator supports it, they are generated again from the random
    key, directly in the layout of `Vectors`. That is faster than transposing them.
    """
    estimator = network.draws.estimator
    regenerated = None
    if regenerate and network.draws.cached is None:
        regenerated = estimator.draw_at_ap(m, network.draws.key, len(draws.g_hat), draws.number[0])
    return _ap_rows(m, network, draws.g_hat) if regenerated is None else regenerated


def _ap_rows(m: Array, network: Uplink, channels: Samples) -> Vectors:
    """Return AP m's rows of `channels`, [draws, M·N, K], in the layout of `Vectors`."""
    by_ap = channels.reshape(len(channels), -1, network.antennas, channels.shape[2])
    return cases_last(small_matrices.to_parts(by_ap[:, m]))
