"""Channel estimation: from a site, its channel and pilots to the network that schemes receive."""

import dataclasses
from typing import Any, cast

import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from cfjax.estimation.correlated import CorrelatedAntennas
from cfjax.estimation.estimator import Estimator
from cfjax.estimation.known_phase import KnownPhase
from cfjax.estimation.pilot_phase import AnyPilots, OrthogonalPilots
from cfjax.estimation.simulated import ByFunction, ByTable, Channel, LinearMmse, Simulated
from cfjax.estimation.uncorrelated import IndependentAntennas
from cfjax.network.fading.facts import Facts
from cfjax.network.fading.rician import Rician
from cfjax.numerics import small_matrices
from cfjax.numerics.elementwise import complex_of, squared
from cfjax.numerics.shapes import Channels, Links, Matrices, Number, Pilots
from cfjax.processing.data.draws import CHUNK, Draw, Draws
from cfjax.processing.data.networks import Downlink, Network, Uplink, uplink_of
from cfjax.processing.data.site import Site
from cfjax.settings import Settings
from cfjax.simulation.return_checks import ArrayOf
from cfjax.simulation.scheme import Caller, Stage, for_each_row
from cfjax.simulation.stages.clusters import Service


def with_data_powers(network: Uplink, s: Settings) -> Uplink:
    """Return the network with each device's maximum power, as an SNR and in mW.

    In the uplink both are multiplied by `uplink.power_weights`, if the run has any.
    """
    weights = s.uplink.power_weights if s.link == "uplink" else None

    def weighted(value: Number) -> Array:
        value = value if weights is None else value * jnp.asarray(weights)
        return jnp.asarray(value, s.precision)

    return dataclasses.replace(
        network, rho_u=weighted(s.radio.rho_u), max_power_mw=weighted(s.radio.uplink_mw)
    )


def least_squares(network: Uplink, y: Array) -> Channels:
    """ĝ_k = y conj(ψ_k) / √(τρ_p): each device's own pilot, with no use of any statistics."""
    return y @ network.pilots.conj() / (len(network.pilots) * network.rho_p) ** 0.5


def uplink(
    site: Site,
    channel: Channel,
    facts: Facts,
    *,
    orthogonal: bool,
    precision: str,
    fading_key: PRNGKeyArray,
    draws: int,
    hold: bool = False,
    reduce_variance: bool = False,
) -> Uplink:
    """Return the network, by (L)MMSE estimation, in which all APs serve all.

    `orthogonal` pilots are columns of I. With `hold`, a few draws are made once for all schemes.
    The data SNR `rho_u` is 1 until `with_data_powers` sets it.
    """
    assert site.pilots is not None
    estimator = _matched(channel, site.pilots, site.rho_p, orthogonal, precision)
    held = None
    if hold and draws <= CHUNK and not estimator.simulates_channels:
        # One pass over the APs' filters gives the statistics too.
        drawn = estimator.draw(fading_key, draws)
        held = Draw(jnp.arange(draws, dtype=jnp.int32), drawn.g_hat, drawn.g_hat_projection)
    statistics = estimator.statistics() if held is None else drawn.statistics
    return Uplink(
        beta=_by_antenna(site).astype(precision),
        gamma=statistics.gamma,
        error=statistics.error,
        pilots=estimator.pilots,
        rho_u=jnp.ones((), precision),
        rho_p=jnp.asarray(site.rho_p, precision),
        antennas=site.antennas,
        key=site.key,
        draws=Draws(
            estimator, fading_key, held, draws, reduce_variance=reduce_variance, facts=facts
        ),
        clusters=jnp.ones(site.beta.shape, bool),
        all_serve=True,
        usual_load=site.beta.shape[1],
        orthogonal=orthogonal,
        number=site.number,
        ap_positions=site.ap_positions,
        device_positions=site.device_positions,
        settings=site.settings,
        channel=channel,
    )


def by_mmse(network: Network, facts: Facts, s: Settings) -> Network:
    """Return a network that had another estimator, by (L)MMSE estimation."""
    old = uplink_of(network)
    pilots = old.pilots.astype(complex)
    precision = old.beta.dtype.name
    estimator = _matched(old.channel, pilots, s.radio.rho_p, old.orthogonal, precision)
    return with_estimator(network, estimator, facts)


def by_rule(network: Network, rule: Stage, facts: Facts, s: Settings, caller: Caller) -> Network:
    """Return a network of (L)MMSE estimates with those of `rule(network, y)` in their place.

    Their statistics are means over the draws.
    """
    old = uplink_of(network)
    M, K = old.clusters.shape
    N = old.antennas
    real = old.beta.dtype
    expected = ArrayOf("ĝ", [old.beta.shape], old.pilots.dtype)
    unknown = jnp.zeros((M, K, N, N), real)
    estimator: Any = Simulated(
        old.channel, cast(Any, None), old.pilots, old.rho_p, unknown, unknown, None
    )
    receiver: Any
    if rule.traits.on_host:
        y = estimator.send(old.draws.key, s.draws_needed)[1]
        receiver = ByTable(caller.call(*for_each_row(rule, expected, len(y)), old, y))
    else:
        y = jnp.zeros((M * N, s.tau), old.pilots.dtype)
        receiver = ByFunction(old, caller.callable(rule, expected, old, y))
    estimator = dataclasses.replace(estimator, receiver=receiver)

    def outer(g: Channels) -> Matrices:
        return small_matrices.outer(g.reshape(M, N, K).mT)

    draws = Draws(estimator, old.draws.key, None, old.draws.count).with_channels()
    estimates, errors = draws.mean(lambda draw: (outer(draw.g_hat), outer(draw.g - draw.g_hat)))
    if rule.custom:
        caller.refuse_if(
            jnp.isnan(estimates).any(), f"{rule.title} returned NaN", "Return numbers."
        )
    estimator = dataclasses.replace(estimator, estimates=estimates, errors=errors)
    return with_estimator(network, estimator, facts)


def within(network: Uplink, service: Service | None) -> Uplink:
    """Return the network with its clusters."""
    if service is None:
        return network
    mask, load = service
    return dataclasses.replace(network, clusters=mask, all_serve=False, usual_load=load)


def served_by_all(network: Network) -> Network:
    """Return the network without its clusters."""
    mask = jnp.ones_like(network.clusters)
    return _changed(network, clusters=mask, all_serve=True, usual_load=mask.shape[1])


def on_fresh_draws(network: Network) -> Network:
    """Return the same network with other draws of its fading."""
    return _changed(network, draws=uplink_of(network).draws.fresh())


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


def _changed(network: Network, **fields: Any) -> Network:
    """Replace fields of the uplink, and keep a downlink in step."""
    new = dataclasses.replace(uplink_of(network), **fields)
    if isinstance(network, Uplink):
        return new
    return dataclasses.replace(network, uplink=new, gamma=_gamma_by_ap(new))


def with_estimator(network: Network, estimator: Estimator, facts: Facts) -> Network:
    """Return the network whose estimates, and all their statistics, are those of `estimator`."""
    draws = dataclasses.replace(
        uplink_of(network).draws, estimator=estimator, held=None, facts=facts
    )
    return _changed(network, draws=draws, **estimator.statistics()._asdict())


def _gamma_by_ap(network: Uplink) -> Links:
    gamma = network.gamma.reshape(len(network.clusters), network.antennas, -1).sum(1)
    return gamma if network.all_serve else gamma * network.clusters


def _matched(
    channel: Channel, pilots: Pilots, rho_p: Number, orthogonal: bool, precision: str
) -> Estimator:
    """The MMSE estimator where the channel is Gaussian to the receiver, and else the linear one."""

    def design(covariance: Matrices) -> CorrelatedAntennas:
        return CorrelatedAntennas.design(covariance, pilots, rho_p, orthogonal, precision)

    if not isinstance(channel, Rician) or (
        channel.line_of_sight is not None and channel.phase == "unknown"
    ):
        linear = design(channel.second_moment())
        return Simulated(
            channel=channel,
            receiver=LinearMmse.of(linear, orthogonal),
            pilots=linear.pilots,
            rho_p=jnp.asarray(rho_p, precision),
            estimates=linear.estimate_covariance(),
            errors=linear.error_covariance(),
            cross=linear.covariance(),
        )
    scattered: IndependentAntennas | CorrelatedAntennas
    if channel.correlation is not None:
        scattered = design(channel.scattered_covariance())
    else:
        kind = OrthogonalPilots if orthogonal else AnyPilots
        beta = channel.scattered_gain.astype(precision)
        pilots = pilots.astype(complex_of(precision))
        scattered = IndependentAntennas(
            kind(beta, pilots, jnp.asarray(rho_p, precision)), channel.antennas
        )
    return scattered if channel.line_of_sight is None else KnownPhase(channel, scattered)


def _by_antenna(site: Site) -> Array:
    """Each antenna's mean gain."""
    if site.correlation is None and site.line_of_sight is None:
        return jnp.repeat(site.beta, site.antennas, axis=0)
    shares = (
        1 if site.correlation is None else jnp.diagonal(site.correlation, axis1=2, axis2=3).real
    )
    if site.line_of_sight is not None:
        sight = squared(site.line_of_sight)
        shares = (1 - sight.mean(2, keepdims=True)) * shares + sight
    return (site.beta[:, :, None] * shares).mT.reshape(-1, site.beta.shape[1])
