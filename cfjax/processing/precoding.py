"""Downlink precoding. A precoder's direction is an uplink combiner at full power.

It is normalised on average, not in each draw. By reciprocity, what device i leaks into combiner k
is what precoder k leaks to device i, so the uplink's moments give the downlink's bound.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jaxtyping import Array

from cfjax.network.fading.facts import ANY_FADING, IID_RAYLEIGH, Fact
from cfjax.numerics.elementwise import divide, root
from cfjax.numerics.shapes import Links, PerDevice
from cfjax.processing import any_combiner, centralized, distributed, joint_lsfd, local_moments
from cfjax.processing.any_combiner import Combiner, parts, within_clusters
from cfjax.processing.bounds import Hardening, Processing, from_samples
from cfjax.processing.data.answers import Rates
from cfjax.processing.data.coefficients import Coefficients, LinkCoefficients
from cfjax.processing.data.draws import Draw
from cfjax.processing.data.networks import Downlink, Uplink
from cfjax.processing.ergodic_rates import mean_rates
from cfjax.processing.local_moments import Averaging
from cfjax.processing.sinr import clustered
from cfjax.processing.sinr.conjugate_beamforming import sinr_given
from cfjax.processing.sinr.lsfd import Moments


def mmse() -> Processing:
    """Centralized MMSE precoding."""
    return from_centralized(centralized.mmse_combiner)


def p_mmse() -> Processing:
    """Centralized partial MMSE precoding."""
    return from_centralized(centralized.p_mmse_combiner)


def p_rzf() -> Processing:
    """Centralized partial regularised zero-forcing."""
    return from_centralized(centralized.p_rzf_combiner)


def local_mmse() -> Processing:
    """MMSE precoding at each AP alone."""
    return from_local(distributed.local_mmse_combiner, local_moments.of_local_mmse)


def lp_mmse() -> Processing:
    """Partial MMSE precoding at each AP alone."""
    return from_local(distributed.lp_mmse_combiner, local_moments.of_lp_mmse)


def local_mr(*, sinr: str = "exact") -> Processing:
    """Conjugate beamforming, in closed form: (37), or (38) if `sinr` is "orthogonal"."""
    general = from_local(local_moments.mr_combiner, local_moments.of_mr)

    def hardening(network: Downlink) -> Hardening:
        bound = general.hardening(network)  # type: ignore[misc]
        assert isinstance(bound.coefficients, LinkCoefficients)
        coherent = bound.coefficients.coherent * (sinr == "exact")
        return bound._replace(coefficients=bound.coefficients._replace(coherent=coherent))

    def rates(network: Downlink, eta: Links) -> Rates:
        if IID_RAYLEIGH - network.uplink.facts:
            return hardening(network).at_any_phase().rates(eta * network.gamma)
        return Rates.of(sinr_37(network, eta, sinr == "exact"))

    return general._replace(
        rates=rates,
        hardening=hardening,
        equation=sinr,
        rates_need=ANY_FADING | {Fact.KNOWN_MOMENTS},
    )


def sinr_37(network: Downlink, eta: Links, contamination: bool = True) -> PerDevice:
    """Return (37), [K], for APs of N uncorrelated antennas; (38) without `contamination`."""
    eta = eta if network.uplink.all_serve else jnp.where(network.clusters, eta, 0)
    coherent = network.uplink.summed_covariance(root(eta)) if contamination else None
    return sinr_given(network.beta, network.gamma, eta, network.rho_d, coherent)


def from_centralized(directions: Combiner) -> Processing:
    """Send w_k = √(ρ_d η_k) v_k / √E‖v_k‖²: one power a device, shared by its APs as v is."""

    def hardening(network: Downlink) -> Hardening:
        bound = any_combiner.hardening(network.uplink, directions)
        assert bound.norms is not None
        scale = network.rho_d / network.uplink.rho_u
        ap_share = divide(bound.norms, bound.norms.sum(0))

        def turned(uplink: Coefficients, ap_share: Array) -> Coefficients:
            return Coefficients(scale * uplink.signal, scale * uplink.interference.mT, ap_share)

        assert isinstance(bound.coefficients, Coefficients)
        halves = turned(bound.halves, jnp.stack([ap_share, ap_share]))
        return Hardening(turned(bound.coefficients, ap_share), bound.norms, halves)

    return Processing(
        None, hardening, _genie(directions), power_per_device=True, coefficients_need=ANY_FADING
    )


def from_local(directions: Combiner, average: Averaging) -> Processing:
    """Send w_mk = √(ρ_d p_mk) v_mk / √E‖v_mk‖²: one power a link, p = η γ."""

    def hardening(network: Downlink) -> Hardening:
        scale = network.rho_d / network.uplink.rho_u

        def bound(moments: Moments) -> Hardening:
            norms = moments.noise[:, :, None]
            coherent = divide(moments.mean.conj() * scale**0.5, root(norms)).mT
            gain = jnp.diagonal(coherent, axis1=1, axis2=2).real
            variance = divide(scale * moments.variance, norms).mT
            return Hardening(LinkCoefficients(gain, variance, coherent), moments.noise)

        return from_samples(bound, average(network.uplink))

    def plain_rates(network: Downlink, eta: Links) -> Rates:
        """The beams of all APs, with their powers, are one centralized precoder."""
        link_power = eta * network.gamma
        amplitude = root(divide(link_power, _norms(network.uplink, directions)))
        joint = from_centralized(joint_lsfd.weighted(directions, lambda _: amplitude))
        return joint.hardening(network).rates(link_power.sum(0))  # type: ignore[misc]

    needed = ANY_FADING | {Fact.INDEPENDENT_APS}
    return Processing(
        None, hardening, _genie(directions), coefficients_need=needed, plain_rates=plain_rates
    )


def _norms(network: Uplink, directions: Combiner) -> Links:
    """E‖v_mk‖²."""
    vectors = within_clusters(network, directions, jnp.ones_like(network.beta[0]))
    return network.draws.mean(lambda draw: (vectors(draw) ** 2).sum((1, 2)))


def _genie(directions: Combiner) -> Callable[[Downlink, Links, Links | None], Rates]:
    def rates(network: Downlink, link_power: Links, norms: Links | None) -> Rates:
        uplink = network.uplink
        norms = _norms(uplink, directions) if norms is None else norms
        vectors = within_clusters(uplink, directions, jnp.ones_like(network.beta[0]))
        amplitude = root(divide(link_power, norms))[:, None, None]

        def sinr(draw: Draw) -> PerDevice:
            channels = parts(uplink, draw.g) * network.rho_d**0.5
            return clustered.ratio(clustered.powers(channels, amplitude * vectors(draw)), 1)

        return mean_rates(uplink.draws.with_channels(), sinr)

    return rates
