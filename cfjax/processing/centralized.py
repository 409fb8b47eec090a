"""Uplink combining at the centre, over the antennas of each device's cluster."""

from collections.abc import Callable

import jax.numpy as jnp
from jaxtyping import Array

from cfjax import estimation
from cfjax.network.clusters import masters, neighbours
from cfjax.network.fading.facts import ANY_FADING, IID_RAYLEIGH, PAPER_MODEL
from cfjax.numerics.elementwise import root
from cfjax.numerics.shapes import Clusters, Parts, PerDevice
from cfjax.processing import distributed
from cfjax.processing.any_combiner import from_combiner, parts, per_power
from cfjax.processing.bounds import Hardening, Processing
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
    "small_cell",
]


def mmse() -> Processing:
    """The best combiner over the cluster, (11). Its SINR (12) needs no combiner to be formed."""

    @per_power
    def sinr(network: Uplink, eta: PerDevice) -> Callable[[Draw], PerDevice]:
        if network.all_serve and not network.correlated:
            return lambda draw: centralized_combining.sinr_mmse(
                draw.g_hat, network.error, eta, network.rho_u
            )
        gains = clustered.mmse_gains(network.error_covariance, _mask(network), network.rho_u, eta)
        return lambda draw: eta * gains(parts(network, draw.g_hat))

    def rates(network: Uplink, eta: Array) -> Rates:
        return uplink_rates(network, eta, sinr(network, eta))

    return from_combiner(mmse_combiner)._replace(rates=rates)


def p_mmse() -> Processing:
    """Partial MMSE: only devices that share an AP with k count as its interferers."""
    return from_combiner(p_mmse_combiner)


def p_rzf() -> Processing:
    """Partial regularised zero-forcing: P-MMSE that leaves out the estimation errors."""
    return from_combiner(p_rzf_combiner)


def mr() -> Processing:
    """Maximum ratio, v_k = ĝ_k. Its hardening bound is in closed form, where there is one."""
    processing = from_combiner(lambda network, _: lambda draw: parts(network, draw.g_hat))
    return processing._replace(hardening=mr_hardening)


def mr_bound() -> Processing:
    """Maximum ratio, judged by the hardening bound."""
    return Processing(None, mr_hardening, coefficients_need=ANY_FADING)


def small_cell() -> Processing:
    """Each device is decoded with MMSE combining by one AP: that of the largest mean gain."""

    def links(network: Uplink) -> Clusters:
        gains = network.beta.reshape(len(network.clusters), network.antennas, -1).mean(1)
        serving = jnp.where(network.clusters, gains, 0)
        return masters(serving) & network.clusters

    @per_power
    def combiner(network: Uplink, eta: PerDevice) -> Callable[[Draw], Parts]:
        local = distributed.local_mmse_combiner(network, eta)
        master = links(network)
        return lambda draw: jnp.where(master[:, None, None], local(draw), 0)

    return from_combiner(combiner)._replace(links=links)


@rule(needs=PAPER_MODEL)
def projection_mr() -> Processing:
    """Maximum ratio on the projection estimate."""
    return from_combiner(lambda network, _: lambda draw: parts(network, draw.g_hat_projection))


@rule(needs=PAPER_MODEL)
def projection_mmse() -> Processing:
    """The combiner (11), built from the projection estimate as if that were the LMMSE one."""

    @per_power
    def combiner(network: Uplink, eta: PerDevice) -> Callable[[Draw], Parts]:
        error = estimation.projection(network.beta, network.pilots, network.rho_p).error
        return lambda draw: parts(
            network,
            centralized_combining.combiner_mmse(draw.g_hat_projection, error, eta, network.rho_u),
        )

    return from_combiner(combiner)


def mr_hardening(network: Uplink) -> Hardening:
    """Centralized MR is local MR whose outputs are simply added."""
    if IID_RAYLEIGH - network.facts or not network.all_serve:
        return distributed.local_mr(decoding="none").hardening(network)  # type: ignore[misc]
    summed = network.summed_covariance(jnp.ones_like(network.beta[:: network.antennas]))
    return Hardening(mr_coefficients(network.beta, network.gamma, network.rho_u, summed))


@per_power
def mmse_combiner(network: Uplink, eta: PerDevice) -> Callable[[Draw], Parts]:
    """v_k = (I + Σ_i ρ_i η_i (ĝ_i ĝ_iᴴ + C_i))⁻¹ ĝ_k over k's cluster, to a constant factor."""
    power = network.rho_u * eta
    combine = clustered.mmse(network.error_covariance, power, _mask(network))
    return lambda draw: combine(parts(network, draw.g_hat) * root(power))


@per_power
def p_mmse_combiner(network: Uplink, eta: PerDevice) -> Callable[[Draw], Parts]:
    """As `mmse_combiner`, with the sum over k's neighbours only."""
    if network.all_serve:
        return mmse_combiner(network, eta)
    power = network.rho_u * eta
    near = neighbours(network.clusters)
    combine = clustered.partial_mmse(network.error_covariance, power, network.clusters, near)
    return lambda draw: combine(parts(network, draw.g_hat) * root(power))


@per_power
def p_rzf_combiner(network: Uplink, eta: PerDevice) -> Callable[[Draw], Parts]:
    """As `p_mmse_combiner`, with C = 0."""
    combine = clustered.partial_rzf(
        network.error_covariance, _mask(network), neighbours(network.clusters)
    )
    return lambda draw: combine(parts(network, draw.g_hat) * root(network.rho_u * eta))


def _mask(network: Uplink) -> Array | None:
    return None if network.all_serve else network.clusters
