"""Downlink precoders and their rate bounds.

The direction of each precoder is an uplink combiner v at full power. It is normalised by its mean
squared norm, not by its norm in each draw:

    centralized:  w_k = √(ρ_d η_k) v_k / √E‖v_k‖²,
    distributed:  w_mk = √(ρ_d p_mk) v_mk / √E‖v_mk‖²,  with p_mk = η_mk γ_mk.

By reciprocity, the interference that combiner k receives from device i is the interference that
precoder k causes to device i. So the uplink's moments give the downlink's hardening bound.
`configs/stages.yaml` names the precoders.

Terms used here, with the modules that explain them:

- Halves: the first and second half of the fading draws, whose difference measures the sampling
  error (`cfjax.processing.data.draws`).
- Facts: the statistical properties of a channel that a formula may rely on
  (`cfjax.network.fading.facts`).
"""

from collections.abc import Callable

import jax.numpy as jnp
from jaxtyping import Array

from cfjax.errors import check_choice
from cfjax.network.fading.facts import ANY_FADING, IID_RAYLEIGH, Fact
from cfjax.numerics.elementwise import safe_divide, safe_sqrt
from cfjax.numerics.shapes import Links, PerDevice
from cfjax.processing import (
    any_combiner,
    centralized,
    distributed,
    joint_lsfd,
    local_moments,
    teams,
)
from cfjax.processing.any_combiner import Combiner, to_parts, within_clusters
from cfjax.processing.bounds import (
    DesignPoint,
    Fronthaul,
    HardeningBound,
    Processing,
    bound_with_halves,
)
from cfjax.processing.data.answers import Rates
from cfjax.processing.data.coefficients import Coefficients, LinkCoefficients
from cfjax.processing.data.draws import Draw
from cfjax.processing.data.impairments import under_ceiling
from cfjax.processing.data.networks import Downlink, Uplink
from cfjax.processing.data.traits import rule
from cfjax.processing.ergodic_rates import mean_rates
from cfjax.processing.local_moments import MomentsFunction
from cfjax.processing.sinr import clustered
from cfjax.processing.sinr.conjugate_beamforming import sinr_from_coherent_sums
from cfjax.processing.sinr.lsfd import Moments


def mmse() -> Processing:
    """Return centralized MMSE precoding."""
    return from_centralized(centralized.mmse_combiner)._replace(
        best_design=_in_downlink(teams.centralized_design)
    )


def p_mmse() -> Processing:
    """Return centralized partial MMSE precoding."""
    return from_centralized(centralized.p_mmse_combiner)


def p_rzf() -> Processing:
    """Return centralized partial regularised zero-forcing precoding."""
    return from_centralized(centralized.p_rzf_combiner)


@rule(needs=teams.GROUP_NEEDS)
def group_mmse() -> Processing:
    """Return MMSE precoding within each group of APs, with the uplink's LSFD weights."""
    return _from_fitted(teams.group_mmse())


@rule(needs=teams.TEAM_NEEDS)
def group_team_mmse() -> Processing:
    """Return team MMSE precoding, in which each group of APs is one member of the team."""
    return _from_fitted(teams.group_team_mmse())


@rule(needs=teams.TEAM_NEEDS)
def local_team_mmse() -> Processing:
    """Return team MMSE precoding, in which each AP is one member of the team."""
    return _from_fitted(teams.local_team_mmse())


def _from_fitted(uplink: Processing) -> Processing:
    """Return the precoder with the directions of a processing of the module `teams`.

    It has one power per device, since a power for each link would undo its design.
    """
    assert uplink.hardening
    return uplink._replace(
        hardening=_in_downlink(uplink.hardening),
        best_design=uplink.best_design and _in_downlink(uplink.best_design),
        power_per_device=True,
    )


def local_mmse() -> Processing:
    """Return distributed MMSE precoding, which each AP computes from its own estimates."""
    return from_local(distributed.local_mmse_combiner, local_moments.local_mmse_moments)


def lp_mmse() -> Processing:
    """Return distributed partial MMSE precoding, which considers only the devices an AP serves."""
    return from_local(distributed.lp_mmse_combiner, local_moments.lp_mmse_moments)


def local_mr(*, sinr: str = "exact") -> Processing:
    """Return conjugate beamforming (distributed maximum-ratio precoding), in closed form.

    Args:
        sinr: "exact" for the SINR with pilot contamination, equation (37), or "orthogonal" for the
            SINR without it, equation (38).
    """
    check_choice("sinr", sinr, ["exact", "orthogonal"])
    processing = from_local(local_moments.mr_combiner, local_moments.mr_moments)

    def hardening(network: Downlink) -> HardeningBound:
        bound = processing.hardening(network)  # type: ignore[misc]
        assert isinstance(bound.coefficients, LinkCoefficients)
        coherent = bound.coefficients.coherent * (sinr == "exact")
        return bound._replace(coefficients=bound.coefficients._replace(coherent=coherent))

    def rates(network: Downlink, eta: Links) -> Rates:
        distortion = network.uplink.impairments.device_distortion
        if not network.uplink.facts >= IID_RAYLEIGH:
            bound = hardening(network).with_complex_gains().with_ceiling(distortion)
            return bound.rates(eta * network.gamma)
        closed_form = conjugate_beamforming_sinr(network, eta, sinr == "exact")
        return Rates.from_sinr(under_ceiling(closed_form, distortion))

    return processing._replace(
        rates=rates,
        hardening=hardening,
        equation=sinr,
        rates_need=ANY_FADING | {Fact.KNOWN_MOMENTS, Fact.COHERENT_LINKS},
    )


def conjugate_beamforming_sinr(
    network: Downlink, eta: Links, contamination: bool = True
) -> PerDevice:
    """Return the closed-form SINR of conjugate beamforming, for APs with uncorrelated antennas.

    Args:
        eta: the power coefficients. Those of links outside the clusters are ignored.
        contamination: whether to include pilot contamination, as equation (37) does. Without it the
            SINR is equation (38).
    """
    eta = eta if network.uplink.all_serve else jnp.where(network.clusters, eta, 0)
    coherent = network.uplink.summed_covariance(safe_sqrt(eta)) if contamination else None
    return sinr_from_coherent_sums(network.beta, network.gamma, eta, network.rho_d, coherent)


def from_centralized(directions: Combiner) -> Processing:
    """Return the centralized precoder w_k = √(ρ_d η_k) v_k / √E‖v_k‖², with v from `directions`.

    There is one power per device. AP m transmits the fraction E‖v_mk‖² / E‖v_k‖² of it, which the
    coefficients hold as `ap_share`.
    """
    return Processing(
        None,
        _in_downlink(lambda uplink: any_combiner.hardening(uplink, directions)),
        _genie_rates_for(directions),
        power_per_device=True,
        coefficients_need=ANY_FADING,
    )


def _in_downlink(uplink_bound: Callable[..., HardeningBound]) -> Callable[..., HardeningBound]:
    """Turn a function for combiners' hardening bound into one for the precoders along them."""

    def downlink_bound(network: Downlink, *point: DesignPoint) -> HardeningBound:
        bound = uplink_bound(network.uplink, *point)
        assert bound.norms is not None
        scale = network.rho_d / network.uplink.rho_u
        ap_share = safe_divide(bound.norms, bound.norms.sum(0))

        def to_downlink(uplink: Coefficients, ap_share: Array) -> Coefficients:
            return Coefficients(scale * uplink.signal, scale * uplink.interference.mT, ap_share)

        assert isinstance(bound.coefficients, Coefficients)
        return bound._replace(
            coefficients=to_downlink(bound.coefficients, ap_share),
            halves=to_downlink(bound.halves, jnp.stack([ap_share, ap_share])),
        )

    return downlink_bound


def from_local(directions: Combiner, compute_moments: MomentsFunction) -> Processing:
    """Return the distributed precoder w_mk = √(ρ_d p_mk) v_mk / √E‖v_mk‖², with p_mk = η_mk γ_mk.

    There is one power per link.

    Args:
        directions: a local combiner, which gives v.
        compute_moments: returns the uplink moments of that combiner.
    """

    def hardening(network: Downlink) -> HardeningBound:
        scale = network.rho_d / network.uplink.rho_u

        def bound_from_moments(moments: Moments) -> HardeningBound:
            moments = moments.with_link_loss(network.uplink.impairments.link_loss(network.clusters))
            norms = moments.noise[:, :, None]
            coherent = safe_divide(moments.mean.conj() * scale**0.5, safe_sqrt(norms)).mT
            gain = jnp.diagonal(coherent, axis1=1, axis2=2).real
            variance = safe_divide(scale * moments.variance, norms).mT
            return HardeningBound(LinkCoefficients(gain, variance, coherent), moments.noise)

        return bound_with_halves(bound_from_moments, compute_moments(network.uplink))

    def fallback_rates(network: Downlink, eta: Links) -> Rates:
        """Return the hardening bound's rates without assuming that the APs fade independently.

        The beams of all APs, scaled by their powers, are evaluated as one centralized precoder.
        """
        link_power = eta * network.gamma
        amplitude = safe_sqrt(
            safe_divide(link_power, _mean_squared_norms(network.uplink, directions))
        )
        joint_precoder = from_centralized(joint_lsfd.apply_weights(directions, lambda _: amplitude))
        return joint_precoder.hardening(network).rates(link_power.sum(0))  # type: ignore[misc]

    required_facts = ANY_FADING | {Fact.INDEPENDENT_APS}
    return Processing(
        None,
        hardening,
        _genie_rates_for(directions),
        coefficients_need=required_facts,
        fallback_rates=fallback_rates,
        fronthaul=Fronthaul.STREAMS,
    )


def _mean_squared_norms(network: Uplink, directions: Combiner) -> Links:
    """Return E‖v_mk‖², averaged over the draws."""
    vectors = within_clusters(network, directions, jnp.ones_like(network.beta[0]))
    return network.draws.mean(lambda draw: (vectors(draw) ** 2).sum((1, 2)))


def _genie_rates_for(directions: Combiner) -> Callable[[Downlink, Links, Links | None], Rates]:
    """Return the function that computes the rates of devices that know their effective channels."""

    def rates(network: Downlink, link_power: Links, norms: Links | None) -> Rates:
        uplink = network.uplink
        norms = _mean_squared_norms(uplink, directions) if norms is None else norms
        vectors = within_clusters(uplink, directions, jnp.ones_like(network.beta[0]))
        amplitude = safe_sqrt(safe_divide(link_power, norms))[:, None, None]

        def sinr(draw: Draw) -> PerDevice:
            channels = to_parts(uplink, draw.g) * network.rho_d**0.5
            return clustered.sinr_from_powers(
                clustered.squared_inner_products(channels, amplitude * vectors(draw)), 1
            )

        return mean_rates(uplink.draws.with_channels(), sinr)

    return rates
