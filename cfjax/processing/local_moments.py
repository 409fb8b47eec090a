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

from cfjax.network.fading.facts import Fact
from cfjax.numerics import hermitian
from cfjax.numerics.elementwise import at_least, root, squared
from cfjax.numerics.shapes import Clusters, Parts
from cfjax.processing.any_combiner import Combiner, norms_and_leaks, parts
from cfjax.processing.bounds import for_moments, sample_means
from cfjax.processing.data.draws import Draw
from cfjax.processing.data.networks import Uplink
from cfjax.processing.link_sums import AtAp, by_link
from cfjax.processing.sinr import clustered, local_combining
from cfjax.processing.sinr.local_combining import Sums
from cfjax.processing.sinr.lsfd import Moments

Averaging = Callable[[Uplink], Moments]


def mr_combiner(network: Uplink, _: Array) -> Callable[[Draw], Parts]:
    """v_mk = ĝ_mk, to a constant factor."""
    return lambda draw: parts(network, draw.g_hat) * network.rho_p**0.5


def of_mr(network: Uplink) -> Moments:
    """For v = √ρ_p ĝ: the mean is the estimates' covariance, the variance tr(B_mk E[g_mi g_miᴴ]).

    A line of sight fades less than a Gaussian channel, and takes its `steadiness` from that.
    """
    if Fact.KNOWN_MOMENTS not in network.facts:
        return of_any(mr_combiner, network, blind=True)
    known = network.rho_p * network.estimate_covariance * network.clusters[:, :, None, None]
    packed = (known.real + known.imag).transpose(0, 2, 3, 1)
    norms, variance = norms_and_leaks(
        packed, network.estimate_covariance + network.error_covariance
    )
    if (steadiness := network.draws.estimator.steadiness()) is not None:
        steady = network.rho_p * steadiness * network.clusters[:, :, None]
        variance = at_least(variance - steady, 0)
    mean = network.covariance.conj() * network.rho_p**0.5 * network.clusters[:, :, None]
    return Moments(mean[None] * root(network.rho_u), variance[None] * network.rho_u, norms[None])


def of_lp_mmse(network: Uplink) -> Moments:
    """For MMSE combining against the devices that the AP serves."""
    return _of_mmse(network, network.clusters)


def of_local_mmse(network: Uplink) -> Moments:
    """For MMSE combining against all devices."""
    return _of_mmse(network, jnp.ones_like(network.clusters))


def of_any(combiner: Combiner, network: Uplink, blind: bool = False) -> Moments:
    """For a combiner of which nothing is known, unless it is `blind` as in `_moments`."""
    network = for_moments(network)

    def terms(ap: AtAp) -> Sums:
        return local_combining.sums(ap.own, ap.received, local_combining.outers(ap.received))

    vectors = combiner(network, jnp.ones_like(network.beta[0]))
    return _moments(network, by_link(network, terms, vectors), blind)


def _of_mmse(network: Uplink, counted: Clusters) -> Moments:
    """v_mk = (Z_m + Σ_i counted_mi h_mi h_miᴴ)⁻¹ h_mk, with h = √ρ ĝ."""
    network, weights = for_moments(network), counted.astype(network.beta.dtype)
    Z = hermitian.pack(
        clustered.noise_covariance(network.error_covariance, counted * network.rho_u)
    )

    def terms(ap: AtAp) -> Sums:
        hh = local_combining.outers(ap.estimates)
        v = local_combining.mmse(hh, weights[ap.m], Z[ap.m][:, :, None], ap.own)
        gg = hh if ap.received is ap.estimates else local_combining.outers(ap.received)
        return local_combining.sums(v, ap.received, gg)

    return _moments(network, by_link(network, terms), blind=True)


def _moments(network: Uplink, sums: Sums, blind: bool) -> Moments:
    """Under orthogonal pilots, MR and MMSE combiners are `blind` to other pilots' phases.

    If those are random, their mean gains are exactly 0. Sampling them instead would let LSFD cancel
    interference that is only noise of the sample.
    """
    exact_zeros = blind and network.orthogonal and Fact.RANDOM_PHASES in network.facts
    shared = network.pilots.real.T @ network.pilots.real > 0.5
    errors = network.error_covariance

    def from_means(means: Sums, correction: Array) -> Moments:
        norms, leaked = norms_and_leaks(jnp.moveaxis(means.outer, 1, 3), errors)
        mean = jax.lax.complex(means.real, means.imaginary)
        power = at_least(means.power, 0)
        if network.draws.stratified:  # the mean of a device's own gain has almost no noise
            correction = jnp.where(jnp.eye(len(shared), dtype=bool), 1, correction)
        variance = at_least(power - squared(mean), 0) * correction
        if exact_zeros:
            mean = jnp.where(shared, mean, 0)
            variance = jnp.where(shared, variance, power)
        if Fact.INDEPENDENT_ERROR in network.facts:  # else the sums were of the true channels
            variance += leaked * network.rho_u
        return Moments(mean, variance, norms)

    return jax.vmap(from_means)(*sample_means(network.draws, sums))
