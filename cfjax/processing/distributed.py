"""Distributed uplink combining, followed by large-scale fading decoding (LSFD).

AP m combines its own antennas with a vector v_mk that depends only on its own estimates. The
central processor then estimates device k's symbol as

    Σ_m conj(a_mk) v_mkᴴ y_m,

with LSFD weights a_mk that depend only on the channel statistics. The option `decoding` selects the
weights: "optimal" maximises the hardening bound, "near_optimal" counts only the devices that share
an AP with k as interferers, and "none" sets a_mk = 1 throughout k's cluster.

The central processor has no channel estimates. So these receivers have no standard bound, which is
the rate of a decoder that knows the estimates.

Terms used here, with the modules that explain them:

- Halves: the first and second half of the fading draws, whose difference measures the sampling
  error (`cfjax.processing.data.draws`).
- Facts: the statistical properties of a channel that a formula may rely on
  (`cfjax.network.fading.facts`).
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array

from cfjax.errors import check_choice
from cfjax.network.clusters import neighbours
from cfjax.network.fading.facts import ANY_FADING, Fact
from cfjax.numerics import hermitian
from cfjax.numerics.elementwise import safe_sqrt
from cfjax.numerics.shapes import Channels, Parts, PerDevice
from cfjax.processing import joint_lsfd, local_moments
from cfjax.processing.any_combiner import Combiner, genie_rates, to_parts, within_clusters
from cfjax.processing.any_combiner import hardening as centralized_hardening
from cfjax.processing.bounds import (
    Fronthaul,
    HardeningBound,
    Processing,
    at_powers,
    bound_with_halves,
)
from cfjax.processing.data.answers import Rates
from cfjax.processing.data.draws import Draw
from cfjax.processing.data.networks import Uplink
from cfjax.processing.local_moments import MomentsFunction, mr_combiner
from cfjax.processing.sinr import clustered, local_combining, lsfd
from cfjax.processing.sinr.local_combining import cases_last
from cfjax.settings import DECODINGS

__all__ = ["local_mmse", "local_mr", "lp_mmse"]


def local_mmse(*, decoding: str | None = None) -> Processing:
    """Return MMSE combining at each AP, by default with optimal LSFD."""
    return from_local(local_mmse_combiner, local_moments.local_mmse_moments, decoding or "optimal")


def lp_mmse(*, decoding: str | None = None) -> Processing:
    """Return local partial MMSE (LP-MMSE) combining, by default with near-optimal LSFD.

    Each AP suppresses only the devices that it serves.
    """
    return from_local(lp_mmse_combiner, local_moments.lp_mmse_moments, decoding or "near_optimal")


def local_mr(*, decoding: str | None = None) -> Processing:
    """Return maximum-ratio combining at each AP, v_mk = ĝ_mk, by default with optimal LSFD.

    Its moments are computed in closed form where the channel model has one.
    """
    return from_local(mr_combiner, local_moments.mr_moments, decoding or "optimal")


def from_local(combiner: Combiner, compute_moments: MomentsFunction, decoding: str) -> Processing:
    """Return the `Processing` that applies LSFD to the outputs of a local combiner.

    Args:
        combiner: a combiner in which each AP uses only its own estimates.
        compute_moments: returns the moments of each AP's outputs under that combiner. They
            determine the bound if the APs fade independently; otherwise `joint_lsfd` finds the
            weights.
        decoding: "optimal", "near_optimal" or "none".
    """
    check_choice("decoding", decoding, DECODINGS)

    def interferers(network: Uplink) -> joint_lsfd.InterfererMask:
        return neighbours(network.clusters) if decoding == "near_optimal" else None

    def lsfd_weights(network: Uplink, moments: lsfd.Moments) -> Channels:
        if decoding == "none":
            return network.clusters.astype(moments.mean.dtype)
        return lsfd.optimal_weights(moments, interferers(network))

    def hardening(network: Uplink) -> HardeningBound:
        def bound_from_moments(moments: lsfd.Moments) -> HardeningBound:
            moments = moments.with_link_loss(network.impairments.link_loss(network.clusters))
            return HardeningBound(lsfd.coefficients(moments, lsfd_weights(network, moments)))

        if Fact.INDEPENDENT_APS in network.facts:
            return bound_with_halves(bound_from_moments, compute_moments(network))
        if decoding == "none":
            return centralized_hardening(network, combiner)
        return joint_lsfd.hardening(network, combiner, interferers(network))

    def genie(network: Uplink, eta: PerDevice, designed_for: PerDevice) -> Rates:
        """Return the genie-aided rates at `eta`, with the receiver fixed at `designed_for`."""
        design_network = at_powers(network, designed_for)
        full_power = jnp.ones_like(eta)
        if Fact.INDEPENDENT_APS in design_network.facts or decoding == "none":
            a = lsfd_weights(
                design_network, jax.tree.map(lambda leaf: leaf[0], compute_moments(design_network))
            )
        else:
            a = joint_lsfd.best_weights(design_network, combiner, interferers(design_network))[0]
        weighted_combiner = joint_lsfd.apply_weights(combiner, lambda _: a)
        return genie_rates(
            network, within_clusters(design_network, weighted_combiner, full_power), eta
        )

    return Processing(
        None, hardening, genie, coefficients_need=ANY_FADING, fronthaul=Fronthaul.STREAMS
    )


def local_mmse_combiner(network: Uplink, eta: PerDevice) -> Callable[[Draw], Parts]:
    """Return the function from a draw to its local MMSE combiners.

    Up to a constant factor, v_mk = (I + Σ_i ρ_i η_i (ĝ_mi ĝ_miᴴ + C_mi))⁻¹ ĝ_mk.
    """
    return _design_local_mmse(network, eta, jnp.ones_like(network.clusters))


def lp_mmse_combiner(network: Uplink, eta: PerDevice) -> Callable[[Draw], Parts]:
    """Return the function from a draw to its LP-MMSE combiners.

    They are those of `local_mmse_combiner`, with the sum over only the devices that AP m serves.
    """
    return _design_local_mmse(network, eta, network.clusters)


def _design_local_mmse(
    network: Uplink, eta: PerDevice, suppressed: Array
) -> Callable[[Draw], Parts]:
    """Design the local MMSE combiners in which AP m suppresses device i if `suppressed[m, i]`."""
    power = jnp.where(suppressed, network.rho_u * eta, 0)
    noise = hermitian.pack(clustered.noise_covariance(network.error_covariance, power))
    noise = jnp.moveaxis(noise, 0, 2)

    def vectors(draw: Draw) -> Parts:
        channels = cases_last(to_parts(network, draw.g_hat) * safe_sqrt(power)[:, None, None])
        outer_products = local_combining.outer_products(channels)
        return cases_last(local_combining.mmse(outer_products, jnp.ones_like(eta), noise, channels))

    return vectors
