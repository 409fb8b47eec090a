"""Uplink combining at each AP alone, then large-scale fading decoding (LSFD) at the centre."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array

from cfjax.errors import check_choice
from cfjax.network.clusters import neighbours
from cfjax.network.fading.facts import ANY_FADING, Fact
from cfjax.numerics import hermitian
from cfjax.numerics.elementwise import root
from cfjax.numerics.shapes import Channels, Parts, PerDevice
from cfjax.processing import joint_lsfd, local_moments
from cfjax.processing.any_combiner import Combiner, genie_rates, parts, within_clusters
from cfjax.processing.any_combiner import hardening as centralized_hardening
from cfjax.processing.bounds import Hardening, Processing, at_powers, from_samples
from cfjax.processing.data.answers import Rates
from cfjax.processing.data.draws import Draw
from cfjax.processing.data.networks import Uplink
from cfjax.processing.local_moments import Averaging, mr_combiner
from cfjax.processing.sinr import clustered, local_combining, lsfd
from cfjax.processing.sinr.local_combining import cases_last
from cfjax.settings import DECODINGS

__all__ = ["local_mmse", "local_mr", "lp_mmse"]


def local_mmse(*, decoding: str | None = None) -> Processing:
    """The MMSE combiner over one AP's antennas."""
    return from_local(local_mmse_combiner, local_moments.of_local_mmse, decoding or "optimal")


def lp_mmse(*, decoding: str | None = None) -> Processing:
    """Local partial MMSE: an AP suppresses only the devices that it serves."""
    return from_local(lp_mmse_combiner, local_moments.of_lp_mmse, decoding or "near_optimal")


def local_mr(*, decoding: str | None = None) -> Processing:
    """v_mk = ĝ_mk, in closed form."""
    return from_local(mr_combiner, local_moments.of_mr, decoding or "optimal")


def from_local(combiner: Combiner, average: Averaging, decoding: str) -> Processing:
    """Decode the outputs of a combiner in which each AP uses only its own estimates."""
    check_choice("decoding", decoding, DECODINGS)

    def counted(network: Uplink) -> joint_lsfd.Counted:
        return neighbours(network.clusters) if decoding == "near_optimal" else None

    def weights(network: Uplink, moments: lsfd.Moments) -> Channels:
        if decoding == "none":
            return network.clusters.astype(moments.mean.dtype)
        return lsfd.best_weights(moments, counted(network))

    def hardening(network: Uplink) -> Hardening:
        def bound(moments: lsfd.Moments) -> Hardening:
            return Hardening(lsfd.coefficients(moments, weights(network, moments)))

        if Fact.INDEPENDENT_APS in network.facts:
            return from_samples(bound, average(network))
        if decoding == "none":
            return centralized_hardening(network, combiner)
        return joint_lsfd.hardening(network, combiner, counted(network))

    def genie(sending: Uplink, eta: PerDevice, designed_for: PerDevice) -> Rates:
        network = at_powers(sending, designed_for)
        full = jnp.ones_like(eta)
        if Fact.INDEPENDENT_APS in network.facts or decoding == "none":
            a = weights(network, jax.tree.map(lambda leaf: leaf[0], average(network)))
        else:
            a = joint_lsfd.best_weights(network, combiner, counted(network))[0]
        decoded = joint_lsfd.weighted(combiner, lambda _: a)
        return genie_rates(sending, within_clusters(network, decoded, full), eta)

    return Processing(None, hardening, genie, coefficients_need=ANY_FADING)


def local_mmse_combiner(network: Uplink, eta: PerDevice) -> Callable[[Draw], Parts]:
    """v_mk = (I + Σ_i ρ_i η_i (ĝ_mi ĝ_miᴴ + C_mi))⁻¹ ĝ_mk, to a constant factor."""
    return _local(network, eta, jnp.ones_like(network.clusters))


def lp_mmse_combiner(network: Uplink, eta: PerDevice) -> Callable[[Draw], Parts]:
    """As `local_mmse_combiner`, with the sum over the devices that the AP serves."""
    return _local(network, eta, network.clusters)


def _local(network: Uplink, eta: PerDevice, counted: Array) -> Callable[[Draw], Parts]:
    power = jnp.where(counted, network.rho_u * eta, 0)
    noise = hermitian.pack(clustered.noise_covariance(network.error_covariance, power))
    noise = jnp.moveaxis(noise, 0, 2)

    def vectors(draw: Draw) -> Parts:
        channels = cases_last(parts(network, draw.g_hat) * root(power)[:, None, None])
        heard = local_combining.outers(channels)
        return cases_last(local_combining.mmse(heard, jnp.ones_like(eta), noise, channels))

    return vectors
