"""The moments of each AP's outputs under a local combiner, in closed form or by Monte Carlo.

For AP m's combiner v_mk and device i's channel g_mi, the moments are the mean and the variance of
√ρ_i v_mkᴴ g_mi, and E‖v_mk‖², all at full power. If the APs fade independently, they determine the
hardening bounds of large-scale fading decoding (LSFD) and of distributed precoding.

The moments have the leading axis that `bound_with_halves` expects: of length 3 (all draws, then
each half) if they are sampled, and of length 1 in closed form.

Terms used here, with the modules that explain them:

- Halves: the first and second half of the fading draws, whose difference measures the sampling
  error (`cfjax.processing.data.draws`).
- Facts: the statistical properties of a channel that a formula may rely on
  (`cfjax.network.fading.facts`).

Reference implementation in tests/reference: `user_centric.conditional`, `user_centric.of_mr`.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array

from cfjax.network.fading.facts import Fact
from cfjax.numerics import hermitian
from cfjax.numerics.elementwise import abs_squared, at_least, safe_sqrt
from cfjax.numerics.shapes import Clusters, Parts
from cfjax.processing.any_combiner import Combiner, norms_and_error_powers, to_parts
from cfjax.processing.bounds import sample_means, with_moment_draws
from cfjax.processing.data.draws import Draw
from cfjax.processing.data.networks import Uplink
from cfjax.processing.link_sums import ApChunk, sum_by_link
from cfjax.processing.sinr import clustered, local_combining
from cfjax.processing.sinr.local_combining import MomentSums
from cfjax.processing.sinr.lsfd import Moments

# Computes the moments of one local combiner on a network.
MomentsFunction = Callable[[Uplink], Moments]


def mr_combiner(network: Uplink, _: Array) -> Callable[[Draw], Parts]:
    """Return the function from a draw to its maximum-ratio (MR) combiners, v_mk = √ρ_p ĝ_mk."""
    return lambda draw: to_parts(network, draw.g_hat) * network.rho_p**0.5


def mr_moments(network: Uplink) -> Moments:
    """Return the moments of MR combining, in closed form if the channel's moments are known.

    Apart from the power factors, the mean is the covariance of the estimates, E[ĝ_mkᴴ ĝ_mi], and
    the variance is tr(B_mk E[g_mi g_miᴴ]), with B_mk = E[ĝ_mk ĝ_mkᴴ]. A channel with a line of
    sight fades less than a Gaussian one, so the estimator's `steadiness` is subtracted from the
    variance.
    """
    if Fact.KNOWN_MOMENTS not in network.facts:
        return sampled_moments(mr_combiner, network, phase_invariant=True)
    combiner_covariance = (
        network.rho_p * network.estimate_covariance * network.clusters[:, :, None, None]
    )
    packed = (combiner_covariance.real + combiner_covariance.imag).transpose(0, 2, 3, 1)
    norms, variance = norms_and_error_powers(
        packed, network.estimate_covariance + network.error_covariance
    )
    steadiness = network.draws.estimator.line_of_sight_correction()
    if steadiness is not None:
        variance_deficit = network.rho_p * steadiness * network.clusters[:, :, None]
        variance = at_least(variance - variance_deficit, 0)
    mean = network.covariance.conj() * network.rho_p**0.5 * network.clusters[:, :, None]
    return Moments(
        mean[None] * safe_sqrt(network.rho_u), variance[None] * network.rho_u, norms[None]
    )


def lp_mmse_moments(network: Uplink) -> Moments:
    """Return the sampled moments of local MMSE combining against the devices that the AP serves."""
    return _mmse_moments(network, network.clusters)


def local_mmse_moments(network: Uplink) -> Moments:
    """Return the sampled moments of local MMSE combining against all devices."""
    return _mmse_moments(network, jnp.ones_like(network.clusters))


def sampled_moments(combiner: Combiner, network: Uplink, phase_invariant: bool = False) -> Moments:
    """Return the sampled moments of an arbitrary local combiner.

    Args:
        combiner: AP m's vectors must depend only on its own estimates.
        phase_invariant: whether v_mk is unaffected by the phases of the devices on other pilots, as
            MR and MMSE combiners are under orthogonal pilots. Some mean gains are then known to be
            0.
    """
    network = with_moment_draws(network)

    def terms(ap: ApChunk) -> MomentSums:
        return local_combining.moment_sums(
            ap.slot_vectors, ap.channels, local_combining.outer_products(ap.channels)
        )

    vectors = combiner(network, jnp.ones_like(network.beta[0]))
    return _moments_from_sums(network, sum_by_link(network, terms, vectors), phase_invariant)


def _mmse_moments(network: Uplink, suppressed: Clusters) -> Moments:
    """Return the sampled moments of v_mk = (Z_m + Σ_i h_mi h_miᴴ)⁻¹ h_mk, with h = √ρ ĝ.

    Z_m is the covariance of the noise and the estimation errors. Both Z_m and the sum include only
    the devices i for which `suppressed[m, i]` is true.
    """
    network, weights = with_moment_draws(network), suppressed.astype(network.beta.dtype)
    Z = hermitian.pack(
        clustered.noise_covariance(network.error_covariance, suppressed * network.rho_u)
    )

    def terms(ap: ApChunk) -> MomentSums:
        estimate_outers = local_combining.outer_products(ap.estimates)
        v = local_combining.mmse(
            estimate_outers, weights[ap.m], Z[ap.m][:, :, None], ap.slot_vectors
        )
        channel_outers = (
            estimate_outers
            if ap.channels is ap.estimates
            else local_combining.outer_products(ap.channels)
        )
        return local_combining.moment_sums(v, ap.channels, channel_outers)

    return _moments_from_sums(network, sum_by_link(network, terms), phase_invariant=True)


def _moments_from_sums(network: Uplink, sums: MomentSums, phase_invariant: bool) -> Moments:
    """Convert the sums over each half of the draws into moments.

    If the pilots are orthogonal, the links' phases are random and the combiner is `phase_invariant`
    to the phases on other pilots, then the mean gain between devices on different pilots is exactly
    0. It is set to 0, because with a sampled value LSFD would cancel interference that is only
    sampling noise.
    """
    same_pilot = network.nonzero_means if phase_invariant else None
    error_covariance = network.error_covariance

    def from_means(means: MomentSums, bessel_correction: Array) -> Moments:
        norms, error_powers = norms_and_error_powers(
            jnp.moveaxis(means.outer, 1, 3), error_covariance
        )
        mean = jax.lax.complex(means.real, means.imaginary)
        power = at_least(means.power, 0)
        if network.draws.stratified:
            # The sample mean of a device's own gain has almost no noise to correct for.
            bessel_correction = jnp.where(jnp.eye(mean.shape[1], dtype=bool), 1, bessel_correction)
        variance = at_least(power - abs_squared(mean), 0) * bessel_correction
        if same_pilot is not None:
            mean = jnp.where(same_pilot, mean, 0)
            variance = jnp.where(same_pilot, variance, power)
        if Fact.INDEPENDENT_ERROR in network.facts:  # otherwise the sums include the errors
            variance += error_powers * network.rho_u
        return Moments(mean, variance, norms)

    return jax.vmap(from_means)(*sample_means(network.draws, sums))
