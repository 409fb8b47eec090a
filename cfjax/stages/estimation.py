"""Channel estimation: from a site and its pilots to the network that schemes receive."""

import dataclasses
from typing import cast

import jax.numpy as jnp
from jaxtyping import PRNGKeyArray

from cfjax.estimation.correlated import CorrelatedAntennas
from cfjax.estimation.pilot_phase import AnyPilots, OrthogonalPilots
from cfjax.estimation.uncorrelated import IndependentAntennas
from cfjax.interface.draws import CHUNK, Draw, Draws, Estimator
from cfjax.interface.networks import Downlink, Network, Uplink
from cfjax.interface.site import Site
from cfjax.numerics.shapes import Links, NumberPerDevice
from cfjax.settings import Settings
from cfjax.stages.clusters import Service


def data_power(s: Settings) -> NumberPerDevice:
    """Return ρ_u. In the uplink it is times each device's power weight, if there are any."""
    weights = s.uplink.power_weights if s.link == "uplink" else None
    return s.radio.rho_u if weights is None else s.radio.rho_u * jnp.asarray(weights)


def uplink(
    site: Site,
    *,
    orthogonal: bool,
    precision: str,
    rho_u: NumberPerDevice,
    fading_key: PRNGKeyArray,
    draws: int,
    hold: bool = False,
    reduce_variance: bool = False,
) -> Uplink:
    """Return the network in which all APs serve all. `orthogonal` pilots are columns of I.

    With `hold`, a few draws are made at once, for all schemes.
    """
    estimator, held = _estimator(site, orthogonal, precision), None
    if hold and draws <= CHUNK:
        # One pass over the APs' filters gives the statistics too.
        drawn = estimator.draw(fading_key, draws)
        held = Draw(jnp.arange(draws, dtype=jnp.int32), drawn.g_hat, drawn.g_hat_projection)
    statistics = estimator.statistics() if held is None else drawn.statistics
    return Uplink(
        beta=_by_antenna(site).astype(precision),
        gamma=statistics.gamma,
        error=statistics.error,
        pilots=estimator.pilots,
        rho_u=jnp.asarray(rho_u, precision),
        rho_p=jnp.asarray(site.rho_p, precision),
        antennas=site.antennas,
        key=site.key,
        draws=Draws(estimator, fading_key, held, draws, reduce_variance=reduce_variance),
        clusters=jnp.ones(site.beta.shape, bool),
        all_serve=True,
        usual_load=site.beta.shape[1],
        orthogonal=orthogonal,
        number=site.number,
        ap_positions=site.ap_positions,
        device_positions=site.device_positions,
        settings=site.settings,
    )


def within(network: Uplink, service: Service | None) -> Uplink:
    """Return the network with its clusters."""
    if service is None:
        return network
    mask, load = service
    return dataclasses.replace(network, clusters=mask, all_serve=False, usual_load=load)


def served_by_all(network: Network) -> Network:
    """Return the network without its clusters."""
    if isinstance(network, Uplink):
        mask = jnp.ones_like(network.clusters)
        return dataclasses.replace(network, clusters=mask, all_serve=True, usual_load=mask.shape[1])
    everyone = cast(Uplink, served_by_all(network.uplink))
    return dataclasses.replace(network, uplink=everyone, gamma=_gamma_by_ap(everyone))


def on_fresh_draws(network: Network) -> Network:
    """Return the same network with other draws of its fading."""
    if isinstance(network, Uplink):
        return dataclasses.replace(network, draws=network.draws.fresh())
    return dataclasses.replace(network, uplink=cast(Uplink, on_fresh_draws(network.uplink)))


def downlink(network: Uplink, site: Site) -> Downlink:
    """Return the downlink of a network: an AP's antennas share its power, so they are summed."""
    real = network.beta.dtype
    return Downlink(
        beta=site.beta.astype(real),
        gamma=_gamma_by_ap(network),
        pilots=network.pilots,
        rho_d=jnp.asarray(site.rho_d, real),
        rho_p=network.rho_p,
        antennas=site.antennas,
        key=site.key,
        uplink=network,
    )


def _gamma_by_ap(network: Uplink) -> Links:
    gamma = network.gamma.reshape(len(network.clusters), network.antennas, -1).sum(1)
    return gamma if network.all_serve else gamma * network.clusters


def _estimator(site: Site, orthogonal: bool, precision: str) -> Estimator:
    assert site.pilots is not None
    if site.correlation is not None:
        covariance = site.beta[:, :, None, None] * site.correlation
        return CorrelatedAntennas.design(covariance, site.pilots, site.rho_p, orthogonal, precision)
    pilots = site.pilots.astype(jnp.promote_types(precision, jnp.complex64))
    kind = OrthogonalPilots if orthogonal else AnyPilots
    phase = kind(site.beta.astype(precision), pilots, jnp.asarray(site.rho_p, precision))
    return IndependentAntennas(phase, site.antennas)


def _by_antenna(site: Site) -> jnp.ndarray:
    if site.correlation is None:
        return jnp.repeat(site.beta, site.antennas, axis=0)
    shares = jnp.diagonal(site.correlation, axis1=2, axis2=3).real
    return (site.beta[:, :, None] * shares).mT.reshape(-1, site.beta.shape[1])
