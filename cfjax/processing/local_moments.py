"""The moments of each AP's outputs under a local combiner: in closed form, or over the draws.

For AP m's combiner v_mk and device i's channel g_mi, they are the mean and the variance of
√ρ_i v_mkᴴ g_mi, and E‖v_mk‖².

Each function is an `Averaging`: its moments have a leading axis, as `from_samples` takes them.

Plainly, in tests/reference: `user_centric.conditional`, `user_centric.of_mr`.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array

from cfjax.interface.networks import Uplink
from cfjax.numerics import hermitian
from cfjax.numerics.elementwise import root, squared
from cfjax.numerics.shapes import Clusters
from cfjax.processing.bounds import for_moments, sample_means
from cfjax.processing.combiner import Combiner, norms_and_leaks
from cfjax.processing.link_sums import AtAp, by_link
from cfjax.uplink import clustered, local_combining
from cfjax.uplink.local_combining import Sums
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
    return Moments(mean[None] * root(network.rho_u), variance[None] * network.rho_u, norms[None])


def of_lp_mmse(network: Uplink) -> Moments:
    """For MMSE combining against the devices that the AP serves."""
    return _of_mmse(network, network.clusters)


def of_local_mmse(network: Uplink) -> Moments:
    """For MMSE combining against all devices."""
    return _of_mmse(network, jnp.ones_like(network.clusters))


def of_any(combiner: Combiner, network: Uplink) -> Moments:
    """For a combiner of which nothing is known."""
    network = for_moments(network)

    def terms(ap: AtAp) -> Sums:
        return local_combining.sums(ap.own, ap.channels, local_combining.outers(ap.channels))

    vectors = combiner(network, jnp.ones_like(network.beta[0]))
    return _moments(network, by_link(network, terms, vectors), exact_zeros=False)


def _of_mmse(network: Uplink, counted: Clusters) -> Moments:
    """v_mk = (Z_m + Σ_i counted_mi h_mi h_miᴴ)⁻¹ h_mk, with h = √ρ ĝ."""
    network, weights = for_moments(network), counted.astype(network.beta.dtype)
    Z = hermitian.pack(
        clustered.noise_covariance(network.error_covariance, counted * network.rho_u)
    )

    def terms(ap: AtAp) -> Sums:
        hh = local_combining.outers(ap.channels)
        v = local_combining.mmse(hh, weights[ap.m], Z[ap.m][:, :, None], ap.own)
        return local_combining.sums(v, ap.channels, hh)

    return _moments(network, by_link(network, terms), exact_zeros=network.orthogonal)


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
