"""Channel estimation: from a site and its pilots to the network that schemes receive."""

import jax.numpy as jnp
from jaxtyping import PRNGKeyArray

from cfjax.estimation.pilot_phase import AnyPilots, Estimator, IndependentAntennas, OrthogonalPilots
from cfjax.interface.draws import CHUNK, Draw, Draws
from cfjax.interface.networks import Downlink, Uplink
from cfjax.interface.site import Site
from cfjax.numerics.shapes import NumberPerDevice, Pilots
from cfjax.settings import Settings


def estimator(site: Site, pilots: Pilots, *, orthogonal: bool, precision: str) -> Estimator:
    """Return the LMMSE estimator. `orthogonal` pilots are columns of the identity."""
    pilots = pilots.astype(jnp.promote_types(precision, jnp.complex64))
    kind = OrthogonalPilots if orthogonal else AnyPilots
    phase = kind(site.beta.astype(precision), pilots, jnp.asarray(site.rho_p, precision))
    return IndependentAntennas(phase, site.antennas)


def data_power(s: Settings) -> NumberPerDevice:
    """Return ρ_u, times each device's power weight if there are any."""
    weights = s.uplink.power_weights
    return s.radio.rho_u if weights is None else s.radio.rho_u * jnp.asarray(weights)


def uplink(
    site: Site,
    estimator: Estimator,
    rho_u: NumberPerDevice,
    fading_key: PRNGKeyArray,
    draws: int,
    hold: bool = False,
) -> Uplink:
    """Return the uplink network. With `hold`, a few draws are made at once, for all schemes."""
    held = None
    if hold and draws <= CHUNK:
        # One pass over the APs' filters gives the statistics too.
        statistics, *estimates = estimator.draw(fading_key, draws)
        held = Draw(jnp.arange(draws, dtype=jnp.int32), *estimates)
    else:
        statistics = estimator.statistics()
    real = statistics.gamma.dtype
    return Uplink(
        beta=jnp.repeat(site.beta.astype(real), site.antennas, axis=0),
        gamma=statistics.gamma,
        error=statistics.error,
        pilots=estimator.pilots,
        rho_u=jnp.asarray(rho_u, real),
        rho_p=jnp.asarray(site.rho_p, real),
        antennas=site.antennas,
        key=site.key,
        draws=Draws(estimator, fading_key, held, draws),
    )


def downlink(site: Site, network: Uplink) -> Downlink:
    """Return the downlink of a network: an AP's antennas share its power, so they are summed."""
    N, real = site.antennas, network.beta.dtype
    return Downlink(
        beta=site.beta.astype(real),
        gamma=network.gamma.reshape(len(site.beta), N, -1).sum(1),
        pilots=network.pilots,
        rho_d=jnp.asarray(site.rho_d, real),
        rho_p=network.rho_p,
        antennas=N,
        key=site.key,
        uplink=network,
    )
