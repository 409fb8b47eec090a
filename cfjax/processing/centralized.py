"""Centralized uplink combining, in which the central processor combines the APs' raw signals.

Device k's combiner v_k spans the antennas of all APs in its cluster. The MMSE combiner is

    v_k ∝ (I + Σ_i ρ_i η_i (ĝ_i ĝ_iᴴ + C_i))⁻¹ ĝ_k,

where ĝ_i is a channel estimate, C_i its error covariance, and ρ_i η_i the transmit power over the
noise power. Each function in `__all__` returns a `Processing` that `configs/stages.yaml` names. The
functions that end in `_combiner` also give the directions of the centralized precoders.

Terms used here, with the modules that explain them:

- Standard bound: the rate of a decoder that knows the channel estimates
  (`cfjax.processing.any_combiner`).
- Projection estimates: those that only correlate the received pilots with a device's own pilot
  (`cfjax.estimation.pilot_projection`).
- Facts: the statistical properties of a channel that a formula may rely on
  (`cfjax.network.fading.facts`).
"""

from collections.abc import Callable

import jax.numpy as jnp
from jaxtyping import Array

from cfjax.network.clusters import masters, neighbours
from cfjax.network.fading.facts import ANY_FADING, IID_RAYLEIGH, PAPER_MODEL, Fact
from cfjax.numerics.elementwise import safe_sqrt
from cfjax.numerics.shapes import Clusters, Parts, PerDevice
from cfjax.processing import distributed, teams
from cfjax.processing.any_combiner import allow_per_draw_powers, from_combiner, to_parts
from cfjax.processing.bounds import Fronthaul, HardeningBound, Processing
from cfjax.processing.data.answers import Rates
from cfjax.processing.data.draws import Draw
from cfjax.processing.data.networks import Uplink
from cfjax.processing.data.traits import rule
from cfjax.processing.ergodic_rates import uplink_rates
from cfjax.processing.sinr import centralized_combining, clustered
from cfjax.processing.sinr.mr_bound import mr_coefficients

__all__ = [
    "mmse",
    "mr",
    "mr_bound",
    "p_mmse",
    "p_rzf",
    "projection_mmse",
    "projection_mr",
    "sequential_mmse",
    "small_cell",
]


def mmse() -> Processing:
    """Return MMSE combining, equation (11), which maximises the SINR over each device's cluster.

    Its standard bound uses the MMSE SINR, equation (12), and so never forms the combiners.
    """

    @allow_per_draw_powers
    def sinr(network: Uplink, eta: PerDevice) -> Callable[[Draw], PerDevice]:
        if network.all_serve and not network.correlated:
            return lambda draw: centralized_combining.sinr_mmse(
                draw.g_hat, network.error, eta, network.rho_u
            )
        gains = clustered.mmse_gains(
            network.error_covariance, _clusters_or_none(network), network.rho_u, eta
        )
        return lambda draw: eta * gains(to_parts(network, draw.g_hat))

    def rates(network: Uplink, eta: Array) -> Rates:
        return uplink_rates(network, eta, sinr(network, eta))

    return from_combiner(mmse_combiner)._replace(
        rates=rates, mmse_needs=ANY_FADING, best_design=teams.centralized_design
    )


def sequential_mmse() -> Processing:
    """Return sequential MMSE combining along radio stripes, each of which is one group of APs.

    Each AP updates an estimate of all devices' symbols and passes it on, as a Kalman filter does.
    The result is that of MMSE combining over all APs (Shaik, Björnson and Larsson, 2021), so only
    the fronthaul differs. Its schemes ignore the run's clusters.
    """
    return mmse()._replace(fronthaul=Fronthaul.SEQUENTIAL, best_design=None)


def p_mmse() -> Processing:
    """Return partial MMSE (P-MMSE), which suppresses only devices that share an AP with k."""
    return from_combiner(p_mmse_combiner)._replace(mmse_needs=ANY_FADING | {Fact.ALL_SERVE})


def p_rzf() -> Processing:
    """Return partial regularised zero-forcing (P-RZF): P-MMSE that ignores estimation errors."""
    return from_combiner(p_rzf_combiner)


def mr() -> Processing:
    """Return maximum-ratio (MR) combining, v_k = ĝ_k.

    Its hardening bound is computed in closed form where the channel model has one.
    """
    processing = from_combiner(lambda network, _: lambda draw: to_parts(network, draw.g_hat))
    return processing._replace(hardening=mr_hardening)


def mr_bound() -> Processing:
    """Return maximum-ratio combining that is evaluated only by the hardening bound."""
    return Processing(None, mr_hardening, coefficients_need=ANY_FADING)


def small_cell() -> Processing:
    """Return small-cell reception, in which a single AP decodes each device by MMSE combining.

    That AP is the one in the device's cluster with the largest large-scale gain.
    """

    def links(network: Uplink) -> Clusters:
        gains = network.beta.reshape(len(network.clusters), network.antennas, -1).mean(1)
        serving_gains = jnp.where(network.clusters, gains, 0)
        return masters(serving_gains) & network.clusters

    @allow_per_draw_powers
    def combiner(network: Uplink, eta: PerDevice) -> Callable[[Draw], Parts]:
        local_vectors = distributed.local_mmse_combiner(network, eta)
        master_links = links(network)
        return lambda draw: jnp.where(master_links[:, None, None], local_vectors(draw), 0)

    return from_combiner(combiner)._replace(links=links, fronthaul=Fronthaul.DECODED)


@rule(needs=PAPER_MODEL)
def projection_mr() -> Processing:
    """Return maximum-ratio combining that uses the projection estimate as its combiner."""
    return from_combiner(lambda network, _: lambda draw: to_parts(network, draw.g_hat_projection))


@rule(needs=PAPER_MODEL)
def projection_mmse() -> Processing:
    """Return the MMSE combiner, equation (11), computed from the projection estimate.

    The projection estimate and its error variance are used as if they were the LMMSE ones.
    """

    @allow_per_draw_powers
    def combiner(network: Uplink, eta: PerDevice) -> Callable[[Draw], Parts]:
        error = network.draws.estimator.projection_statistics().error
        return lambda draw: to_parts(
            network,
            centralized_combining.combiner_mmse(draw.g_hat_projection, error, eta, network.rho_u),
        )

    return from_combiner(combiner)


def mr_hardening(network: Uplink) -> HardeningBound:
    """Return the hardening bound of centralized maximum-ratio combining.

    The paper's closed form needs i.i.d. Rayleigh fading and no clusters. Otherwise the bound is
    that of local MR with the APs' outputs added unweighted, which is the same receiver.
    """
    if not network.facts >= IID_RAYLEIGH or not network.all_serve:
        return distributed.local_mr(decoding="none").hardening(network)  # type: ignore[misc]
    summed_covariance = network.summed_covariance(jnp.ones_like(network.beta[:: network.antennas]))
    return HardeningBound(
        mr_coefficients(network.beta, network.gamma, network.rho_u, summed_covariance)
    )


@allow_per_draw_powers
def mmse_combiner(network: Uplink, eta: PerDevice) -> Callable[[Draw], Parts]:
    """Return the function from a draw to its MMSE combiners, each up to a constant factor."""
    power = network.rho_u * eta
    combine = clustered.mmse(network.error_covariance, power, _clusters_or_none(network))
    return lambda draw: combine(to_parts(network, draw.g_hat) * safe_sqrt(power))


@allow_per_draw_powers
def p_mmse_combiner(network: Uplink, eta: PerDevice) -> Callable[[Draw], Parts]:
    """Return the function from a draw to its P-MMSE combiners.

    They are the MMSE combiners with the sum over i restricted to the devices that share an AP with
    device k.
    """
    if network.all_serve:
        return mmse_combiner(network, eta)
    power = network.rho_u * eta
    shares_ap = neighbours(network.clusters)
    combine = clustered.partial_mmse(network.error_covariance, power, network.clusters, shares_ap)
    return lambda draw: combine(to_parts(network, draw.g_hat) * safe_sqrt(power))


@allow_per_draw_powers
def p_rzf_combiner(network: Uplink, eta: PerDevice) -> Callable[[Draw], Parts]:
    """Return the function from a draw to its P-RZF combiners, which are P-MMSE with C = 0."""
    combine = clustered.partial_rzf(
        network.error_covariance, _clusters_or_none(network), neighbours(network.clusters)
    )
    return lambda draw: combine(to_parts(network, draw.g_hat) * safe_sqrt(network.rho_u * eta))


def _clusters_or_none(network: Uplink) -> Array | None:
    """Return the clusters, or None if every AP serves every device."""
    return None if network.all_serve else network.clusters
