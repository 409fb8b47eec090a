"""The moments of each AP's outputs under a local combiner: in closed form, or over the draws.

Each function is an `Averaging`: its moments have a leading axis, as `from_samples` takes them.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array

from cfjax.estimation.correlated import CorrelatedAntennas
from cfjax.interface.draws import Draw
from cfjax.interface.networks import Uplink
from cfjax.numerics import hermitian, small_matrices
from cfjax.numerics.blocks import CACHE_BYTES, map_rows
from cfjax.numerics.elementwise import squared
from cfjax.numerics.fusion import stored
from cfjax.numerics.shapes import Clusters, Parts
from cfjax.processing.combiner import Combiner, norms_and_leaks
from cfjax.processing.interface import for_moments, sample_means
from cfjax.uplink import clustered, local_combining
from cfjax.uplink.local_combining import Sums, Vectors, cases_last
from cfjax.uplink.lsfd import Moments

Averaging = Callable[[Uplink], Moments]


def of_mr(network: Uplink) -> Moments:
    """For v = √ρ_p ĝ: the mean is the estimates' covariance, and the variance tr(B_mk R_mi)."""
    known = network.rho_p * network.estimate_covariance * network.clusters[:, :, None, None]
    packed = (known.real + known.imag).transpose(0, 2, 3, 1)
    norms, variance = norms_and_leaks(
        packed, network.estimate_covariance + network.error_covariance
    )
    mean = network.covariance.conj() * network.rho_p**0.5 * network.clusters[:, :, None]
    return Moments(mean[None] * network.rho_u**0.5, variance[None] * network.rho_u, norms[None])


def of_lp_mmse(network: Uplink) -> Moments:
    """For MMSE combining against the devices that the AP serves."""
    network = for_moments(network)
    return _moments(network, _sums(network, network.clusters, None), network.orthogonal)


def of_local_mmse(network: Uplink) -> Moments:
    """For MMSE combining against all devices."""
    network = for_moments(network)
    sums = _sums(network, jnp.ones_like(network.clusters), None)
    return _moments(network, sums, network.orthogonal)


def of_any(combiner: Combiner, network: Uplink) -> Moments:
    """For a combiner of which nothing is known."""
    network = for_moments(network)
    vectors = combiner(network, jnp.ones_like(network.beta[0]))
    return _moments(network, _sums(network, network.clusters, vectors), False)


def _moments(network: Uplink, sums: Sums, exact_zeros: bool) -> Moments:
    """Under orthogonal pilots, an MMSE combiner does not see the phase of other pilots' signals.

    Their mean gains are then exactly 0. Sampling them instead would let LSFD cancel interference
    that is only noise of the sample.
    """
    shared, errors = network.pilots.real.T @ network.pilots.real > 0.5, network.error_covariance

    def from_means(means: Sums, correction: Array) -> Moments:
        norms, leaked = norms_and_leaks(jnp.moveaxis(means.outer, 1, 3), errors)
        mean, power = jax.lax.complex(means.real, means.imaginary), jnp.maximum(means.power, 0)
        if network.draws.stratified:  # the mean of a device's own gain has almost no noise
            correction = jnp.where(jnp.eye(len(shared), dtype=bool), 1, correction)
        variance = jnp.maximum(power - squared(mean), 0) * correction
        if exact_zeros:
            mean, variance = jnp.where(shared, mean, 0), jnp.where(shared, variance, power)
        return Moments(mean, variance + leaked * network.rho_u, norms)

    return jax.vmap(from_means)(*sample_means(network.draws, sums))


def _sums(network: Uplink, counted: Clusters, given: Callable[[Draw], Parts] | None) -> Sums:
    """Return each half's sums, [half, m, k, ...], of MMSE against the `counted`, or of `given`.

    Only the links in the clusters are worked on: `usual_load` of each AP's in one pass over the
    draws, and as many passes as the busiest AP needs.
    """
    (M, K), N, width = counted.shape, network.antennas, network.usual_load
    noise = clustered.noise_covariance(network.error_covariance, counted * network.rho_u)
    constants = hermitian.pack(noise), counted.astype(network.beta.dtype)
    place = jnp.where(network.clusters, jnp.cumsum(network.clusters, axis=1) - 1, -1)

    def one_pass(number: Array | int) -> Sums:
        # [m, slot, k]: whether the AP's slot holds the device
        slots = place[:, None] == (number * width + jnp.arange(width))[:, None]
        spread, members = slots.astype(network.beta.dtype), slots.argmax(2)

        def of_chunk(draws: Draw, kept: Array) -> Sums:
            amplitude = kept * (network.rho_u * jnp.ones_like(network.beta[0]))[:, None] ** 0.5
            vectors = given and map_rows(given, draws, network.draws.lanes)

            def at_ap(m: Array) -> Sums:
                def in_slots(of_all: Vectors) -> Vectors:
                    return (
                        of_all if network.all_serve else small_matrices.rows_at(of_all, members[m])
                    )

                estimates = _estimates_at(m, network, draws, anew=vectors is None)
                channels = stored(estimates * amplitude[:, None, None])
                heard = local_combining.outers(channels)
                if vectors is None:
                    z, weights = (constant[m] for constant in constants)
                    v = local_combining.mmse(heard, weights, z[:, :, None], in_slots(channels))
                else:
                    v = in_slots(cases_last(vectors[:, m])) * kept
                return local_combining.sums(v, channels, heard)

            return map_rows(at_ap, jnp.arange(M), CACHE_BYTES // (16 * len(kept) * K * N * N * 4))

        totals = network.draws.chunked_halves(of_chunk)
        return jax.tree.map(lambda total: jnp.einsum("hms...,msk->hmk...", total, spread), totals)

    if width == K:
        return one_pass(0)
    one_pass = jax.jit(one_pass)  # traced once, for its shapes and for the loop
    return jax.lax.fori_loop(
        0,
        place.max() // width + 1,
        lambda number, sums: jax.tree.map(jnp.add, sums, one_pass(number)),
        jax.tree.map(jnp.zeros_like, jax.eval_shape(one_pass, place.max())),
    )


def _estimates_at(m: Array, network: Uplink, draws: Draw, anew: bool) -> Vectors:
    """Return AP m's part of `draws`. Making it `anew`, in this layout, beats moving it there."""
    estimator, (count, _, K) = network.draws.estimator, draws.g_hat.shape
    anew = anew and estimator.quick_to_draw and network.draws.held is None
    if anew and isinstance(estimator, CorrelatedAntennas):
        return estimator.draw_at_ap(m, network.draws.key, count, draws.number[0])
    by_ap = draws.g_hat.reshape(count, -1, network.antennas, K)
    return cases_last(small_matrices.split(by_ap[:, m]))
