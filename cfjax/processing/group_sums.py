"""Sums over the fading draws of what each group of APs computes from its own estimates.

Let H_j stack the estimates √ρ_i ĝ_mi of the APs in group j that serve device k, and let Z_j be the
covariance of their noise and estimation errors. The group's combiner for device k is

    v_jk = (Z_j + H_j H_jᴴ)⁻¹ H_j c_jk,

for a fixed vector c_jk with one entry per device, which is called its target. With c_jk = e_k, this
is the MMSE combiner of the group. The gains H_jᴴ v_jk have the mean Π_jk c_jk, where

    Π_jk = E[H_jᴴ (Z_j + H_j H_jᴴ)⁻¹ H_j]

is called the group's response. `cfjax.processing.teams` chooses the targets from the responses.

A group of several APs solves K×K systems, as the module `sinr.clustered` does. A single AP solves
N×N systems, as `sinr.local_combining` does. Everything is computed in the precision of
`network.rho_u`.

Reference implementation in tests/reference: `teams.combiners`.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float, Inexact

from cfjax.network.fading.facts import Fact
from cfjax.network.groups import Grouping
from cfjax.numerics import hermitian, loops, small_matrices
from cfjax.numerics.blocks import map_rows, sum_rows
from cfjax.numerics.elementwise import safe_sqrt
from cfjax.numerics.fusion import materialise
from cfjax.numerics.shapes import Channels, Integer, Parts, PerAp
from cfjax.processing.any_combiner import second_moments
from cfjax.processing.data.draws import Draw
from cfjax.processing.data.networks import Uplink
from cfjax.processing.link_sums import ApChunk, sum_by_link
from cfjax.processing.sinr import clustered, local_combining
from cfjax.processing.sinr.cluster_grams import Grams, shared_grams
from cfjax.processing.sinr.local_combining import MomentSums

# Packed, as `cfjax.numerics.hermitian` describes. The axis of devices has length 1 if a group has
# the same response for all the devices that it serves.
Responses = Float[Array, "*samples groups devices K K"]
# The vectors c_jk, indexed [half, design, j, k, i]. Each half of the draws is combined with one or
# more designs, which share most of the work.
Targets = Complex[Array, "2 designs groups K K"]


class OutputSums(NamedTuple):
    """Sums over the draws, each with the leading axes [half, design]."""

    # Of the gain √ρ_i v_jkᴴ g_ji, indexed [j, k, i]: its two parts, and its squared magnitude.
    real: Float[Array, "... groups K K"]
    imaginary: Float[Array, "... groups K K"]
    power: Float[Array, "... groups K K"]
    second_moments: Array  # of each link's combiner, as `any_combiner.second_moments` returns them


def response_sums(network: Uplink, grouping: Grouping, ap_noise: PerAp | None) -> Responses:
    """Return the sums over each half of the draws whose means are the responses Π_jk.

    Args:
        grouping: if no group has more than one AP, it must be `Grouping.local`.
        ap_noise: each AP's noise power, if it is not 1.
    """
    if grouping.max_size == 1:
        return _ap_response_sums(network, ap_noise)[:, :, None]

    def response(group: _Group, estimates: Parts, _channels: Parts, _half: Integer) -> Array:
        inverses = _shifted_inverses(group.grams(estimates))
        return jnp.eye(inverses.shape[-1], dtype=inverses.dtype) - inverses

    return _sum_by_group(network, grouping, ap_noise, response)


def output_sums(
    network: Uplink, grouping: Grouping, ap_noise: PerAp | None, targets: Targets | None
) -> OutputSums:
    """Return the sums from which the moments of each group's outputs follow.

    Without `targets` there is one design, c_jk = e_k. The other arguments are as in
    `response_sums`. The gains are those of the estimates if the errors are independent of them, and
    otherwise those of the true channels.
    """
    if grouping.max_size == 1:
        return _ap_output_sums(network, ap_noise, targets)

    def outputs(group: _Group, estimates: Parts, channels: Parts, half: Integer) -> OutputSums:
        # By the push-through identity, v = Z⁻¹ H x with x = (I + Hᴴ Z⁻¹ H)⁻¹ c.
        grams = group.grams(estimates)
        if targets is None:
            designs = [clustered.solve_columns(grams)[0]]
        else:
            inverses = jax.vmap(hermitian.unpack)(_shifted_inverses(grams))
            designs = [
                (inverses @ c[:, :, None])[:, :, 0].T for c in targets[half, :, group.number]
            ]
        terms = []
        for x in designs:
            v = small_matrices.combine_devices(estimates, x)
            v = small_matrices.multiply_per_ap(group.Z_inverse, v) * group.serves[:, None, None]
            real, imaginary = small_matrices.inner(v, channels)
            power = real**2 + imaginary**2
            terms.append(OutputSums(real, imaginary, power, second_moments(network, v)))
        return jax.tree.map(lambda *leaves: jnp.stack(leaves), *terms)

    sums = _sum_by_group(network, grouping, ap_noise, outputs)
    *gains, by_member = (leaf.swapaxes(1, 2) for leaf in sums)
    position_in_group = (grouping.membership * (grouping.membership.cumsum(1) - 1)).sum(0)
    return OutputSums._make([*gains, by_member[:, :, grouping.numbers, position_in_group]])


class _Group(NamedTuple):
    """What stays the same over the draws for one group. Its APs are padded to a fixed number."""

    number: Integer
    serves: Float[Array, "size K"]  # 1 where the group's AP serves the device, and otherwise 0
    Z_inverse: small_matrices.RealForm  # of each AP
    grams: Callable[[Parts], Grams]  # from the estimates to Hᴴ Z⁻¹ H, for each device's cluster


def _sum_by_group(
    network: Uplink,
    grouping: Grouping,
    ap_noise: PerAp | None,
    terms: Callable[[_Group, Parts, Parts, Integer], Any],
) -> Any:
    """Return the sums of `terms(group, estimates, channels, half)`, indexed [half, j, ...].

    `terms` receives one draw of one group, and must return zeros if the estimates are zero.
    """
    M, K = network.clusters.shape
    Z = _noise_covariance(network, ap_noise)
    Z_inverse = small_matrices.inverse(Z)
    all_aps, all_are_members = grouping.members()
    amplitude = safe_sqrt(network.rho_u)
    independent_error = Fact.INDEPENDENT_ERROR in network.facts
    draws = network.draws if independent_error else network.draws.with_channels()

    def sum_chunk(chunk: Draw, valid: Float[Array, "draws"]) -> Any:
        def sum_group(j: Integer) -> Any:
            aps, is_member = all_aps[j], all_are_members[j]
            serves = network.clusters[aps] & is_member[:, None]
            group = _Group(
                j,
                serves.astype(amplitude.dtype),
                small_matrices.real_form(Z_inverse[aps]),
                shared_grams(None if network.all_serve else serves, Z_inverse[aps]),
            )

            @loops.checkpointed
            def draw_terms(row: tuple[Draw, Array]) -> Any:
                draw, weight = row
                scale = (weight * is_member)[:, None, None] * amplitude

                def of_group(g: Channels) -> Parts:
                    return small_matrices.to_parts(g.reshape(M, -1, K)[aps] * scale)

                estimates = of_group(draw.g_hat)
                received = estimates if draw.g is None else of_group(draw.g)
                return terms(group, estimates, received, draws.half_of(chunk))

            return sum_rows(draw_terms, (chunk, valid), draws.cache_batch_size)

        # A user's function may leave the number of groups open, and most of them are then empty.
        count = grouping.numbers.max() + 1
        step = loops.skipped_from(count, sum_group) if grouping.max_count == M else sum_group
        return jax.lax.map(step, jnp.arange(grouping.max_count, dtype=jnp.int32))

    return draws.chunk_sums_by_half(sum_chunk)


def _noise_covariance(network: Uplink, ap_noise: PerAp | None) -> Inexact[Array, "M N N"]:
    power = jnp.asarray(network.rho_u)
    return clustered.noise_covariance(network.error_covariance, power, ap_noise)


def _shifted_inverses(grams: Grams) -> Float[Array, "devices K K"]:
    """Return (I + G)⁻¹, packed, for each device's Gram matrix G or for the one that all share."""
    K = grams.shape[-1]
    return map_rows(lambda G: hermitian.shifted_inverse(G)[0], grams.reshape(-1, K, K))


def _ap_solver(network: Uplink, ap_noise: PerAp | None) -> Callable[[ApChunk, Array, Array], Array]:
    """Return the function (ap, outer products of its estimates, x) → (Z + H Hᴴ)⁻¹ x."""
    Z = _noise_covariance(network, ap_noise)
    packed = hermitian.pack(Z)[..., None]
    ones = jnp.ones_like(network.rho_u)
    return lambda ap, outers, x: local_combining.mmse(outers, ones, packed[ap.m], x)


def _ap_response_sums(network: Uplink, ap_noise: PerAp | None) -> Float[Array, "2 M K K"]:
    """Return `response_sums` for single APs, whose response does not depend on the device."""
    K = network.clusters.shape[1]
    solve = _ap_solver(network, ap_noise)

    def response(ap: ApChunk) -> Array:
        v = solve(ap, local_combining.outer_products(ap.estimates), ap.estimates)
        rotated = materialise(jnp.stack([v[:, 0] + v[:, 1], v[:, 1] - v[:, 0]], 1))  # (1 − j) v
        return ap.estimates.reshape(K, -1) @ rotated.reshape(K, -1).T

    all_links = jnp.ones_like(network.clusters)
    return sum_by_link(
        dataclasses.replace(network, clusters=all_links, all_serve=True, usual_load=K), response
    )


def _ap_output_sums(network: Uplink, ap_noise: PerAp | None, targets: Targets | None) -> OutputSums:
    """Return `output_sums` for single APs."""
    solve = _ap_solver(network, ap_noise)
    designs = 1 if targets is None else targets.shape[1]

    def outputs(ap: ApChunk) -> MomentSums:
        desired = ap.slot_vectors
        if targets is not None:
            K, *shape = ap.estimates.shape
            c = targets[ap.half, :, ap.m][:, ap.slot_devices].swapaxes(0, 1).reshape(-1, K)
            real, imaginary = (
                (part @ ap.estimates.reshape(K, -1)).reshape(-1, *shape)
                for part in (c.real, c.imag)
            )
            desired = real + small_matrices.times_j(imaginary)
        outers = local_combining.outer_products(ap.estimates)
        channel_outers = (
            outers if ap.channels is ap.estimates else local_combining.outer_products(ap.channels)
        )
        sums = local_combining.moment_sums(solve(ap, outers, desired), ap.channels, channel_outers)
        return jax.tree.map(lambda leaf: leaf.reshape(-1, designs, *leaf.shape[1:]), sums)

    sums = jax.tree.map(lambda leaf: jnp.moveaxis(leaf, 3, 1), sum_by_link(network, outputs))
    return OutputSums(sums.real, sums.imaginary, sums.power, jnp.moveaxis(sums.outer, 3, 5))
