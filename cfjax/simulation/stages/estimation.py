"""The channel estimation stage, which builds the network that the schemes receive.

The APs receive the pilot signal y = √(τρ_p) g Ψᵀ + w, and estimate the channels g from it.
`build_uplink` chooses the MMSE or linear MMSE (LMMSE) estimator that suits the channel, and puts it
in an `Uplink` with the mean-square values γ of its estimates. `build_downlink` derives a `Downlink`
from that. Most of the other functions return a copy of a network with other powers, clusters,
estimates or draws. The estimators themselves are in `cfjax.estimation`.

Terms used here, with the modules that explain them:

- Facts: the statistical properties of a channel that a formula may rely on
  (`cfjax.network.fading.facts`).
- Projection estimates: those that only correlate the received pilots with a device's own pilot
  (`cfjax.estimation.pilot_projection`).
- On the host: as plain Python, between compiled programs (`cfjax.simulation.user_code.host`).
"""

import dataclasses
from typing import Any, cast

import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from cfjax.estimation.correlated import CorrelatedAntennas
from cfjax.estimation.estimator import Estimator
from cfjax.estimation.known_phase import KnownPhase
from cfjax.estimation.pilot_phase import AnyPilots, OrthogonalPilots
from cfjax.estimation.simulated import (
    Channel,
    EstimateByFunction,
    EstimateFromTable,
    LinearMmse,
    SimulatedEstimator,
)
from cfjax.estimation.uncorrelated import IndependentAntennas
from cfjax.network.fading.facts import Facts
from cfjax.network.fading.rician import Rician
from cfjax.numerics import small_matrices
from cfjax.numerics.elementwise import abs_squared, safe_divide, safe_sqrt, to_complex_dtype
from cfjax.numerics.shapes import Channels, Links, Matrices, Number, NumberPerDevice, Pilots
from cfjax.processing.data.draws import DRAWS_PER_CHUNK, Draw, Draws
from cfjax.processing.data.networks import Downlink, Network, Uplink, uplink_of
from cfjax.processing.data.site import Site
from cfjax.settings import Settings
from cfjax.simulation.return_checks import ExpectedArray
from cfjax.simulation.scheme import Caller, Stage, wrap_for_rows
from cfjax.simulation.stages.clusters import Clustering


def with_data_powers(network: Uplink, settings: Settings) -> Uplink:
    """Return the network with each device's maximum data power, as the SNR ρ_u and in mW.

    In the uplink both are multiplied by `uplink.power_weights`, if the run has any.
    """
    weights = settings.uplink.power_weights if settings.link == "uplink" else None

    def weighted(value: Number) -> Array:
        value = value if weights is None else value * jnp.asarray(weights)
        return jnp.asarray(value, settings.precision)

    return dataclasses.replace(
        network,
        rho_u=weighted(settings.radio.rho_u),
        max_power_mw=weighted(settings.radio.uplink_mw),
    )


def least_squares(network: Uplink, y: Array) -> Channels:
    """Return the least-squares estimates ĝ_k = y conj(ψ_k) / √(τρ_p), [M·N, K].

    The received pilot signal y, [M·N, τ], is correlated with each device's own pilot ψ_k. No
    channel statistics are used.
    """
    amplitude = safe_sqrt(len(network.pilots) * network.pilot_snr)
    return safe_divide(y @ network.pilots.conj(), amplitude)


def build_uplink(
    site: Site,
    channel: Channel,
    facts: Facts,
    *,
    orthogonal: bool,
    precision: str,
    fading_key: PRNGKeyArray,
    draws: int,
    cache_draws: bool = False,
    reduce_variance: bool = False,
) -> Uplink:
    """Build the uplink network with MMSE or LMMSE channel estimation.

    Args:
        site: its pilots must have been chosen.
        channel: the model of the small-scale fading.
        facts: the properties of the paper's model that hold for this channel and estimator.
        orthogonal: set it if the pilots are columns of the identity matrix.
        precision: the real dtype of the network's arrays, "float32" or "float64".
        fading_key: the random key of all draws.
        draws: the number of draws of the small-scale fading.
        cache_draws: if the draws fit in one chunk, compute their estimates once, for all schemes.
        reduce_variance: allow variance reduction in the means over the draws.

    Returns:
        A network in which every AP serves every device, until `with_clusters` sets the clusters.
        Its data SNR `rho_u` is 1, until `with_data_powers` sets it.
    """
    assert site.pilots is not None
    estimator = mmse_estimator(channel, site.pilots, site.pilot_snr, orthogonal, precision)
    cached_draws = None
    if cache_draws and draws <= DRAWS_PER_CHUNK and not estimator.simulates_channels:
        # The same pass over the APs' filters also gives the statistics.
        drawn = estimator.draw(fading_key, draws)
        cached_draws = Draw(jnp.arange(draws, dtype=jnp.int32), drawn.g_hat, drawn.g_hat_projection)
    statistics = estimator.statistics() if cached_draws is None else drawn.statistics
    return Uplink(
        beta=_beta_per_antenna(site).astype(precision),
        gamma=statistics.gamma,
        error=statistics.error,
        pilots=estimator.pilots,
        rho_u=jnp.ones((), precision),
        rho_p=jnp.asarray(site.rho_p, precision),
        antennas=site.antennas,
        key=site.key,
        draws=Draws(
            estimator, fading_key, cached_draws, draws, reduce_variance=reduce_variance, facts=facts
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
        pilot_power=None if site.pilot_power is None else site.pilot_power.astype(precision),
    )


def exact_pilot_snr(network: Uplink, settings: Settings) -> NumberPerDevice:
    """Return `network.pilot_snr` in float64, in which estimators are designed."""
    if network.pilot_power is None:
        return settings.radio.rho_p
    return settings.radio.rho_p * network.pilot_power.astype(float)


def with_mmse_estimator(network: Network, facts: Facts, settings: Settings) -> Network:
    """Return the network with MMSE or LMMSE estimation in place of its current estimator."""
    old_uplink = uplink_of(network)
    pilots = old_uplink.pilots.astype(complex)
    precision = old_uplink.beta.dtype.name
    rho_p = exact_pilot_snr(old_uplink, settings)
    estimator = mmse_estimator(old_uplink.channel, pilots, rho_p, old_uplink.orthogonal, precision)
    return with_estimator(network, estimator, facts)


def with_estimator_function(
    network: Network, estimator_stage: Stage, facts: Facts, settings: Settings, caller: Caller
) -> Network:
    """Return the network with the estimates ĝ = f(uplink, y) in place of its (L)MMSE estimates.

    f is the function of `estimator_stage`. It receives the uplink with its (L)MMSE statistics, and
    one draw's received pilot signal y, [M·N, τ]. The covariances of its estimates and of their
    errors are means over the draws. `facts` are the properties of the paper's model that still hold
    under f.
    """
    mmse_uplink = uplink_of(network)
    M, K = mmse_uplink.clusters.shape
    N = mmse_uplink.antennas
    real_dtype = mmse_uplink.beta.dtype
    expected = ExpectedArray("ĝ", [mmse_uplink.beta.shape], mmse_uplink.pilots.dtype)
    # The estimator's method and covariances are filled in below.
    placeholder = jnp.zeros((M, K, N, N), real_dtype)
    estimator: Any = SimulatedEstimator(
        mmse_uplink.channel,
        cast(Any, None),
        mmse_uplink.pilots,
        mmse_uplink.pilot_snr,
        placeholder,
        placeholder,
        None,
    )
    method: Any
    if estimator_stage.traits.on_host:
        y = estimator.transmit_pilots(mmse_uplink.draws.key, settings.draws_needed)[1]
        method = EstimateFromTable(
            caller.call(*wrap_for_rows(estimator_stage, expected, len(y)), mmse_uplink, y)
        )
    else:
        y = jnp.zeros((M * N, settings.tau), mmse_uplink.pilots.dtype)
        method = EstimateByFunction(
            mmse_uplink, caller.make_callable(estimator_stage, expected, mmse_uplink, y)
        )
    estimator = dataclasses.replace(estimator, method=method)

    def outer_products(g: Channels) -> Matrices:
        return small_matrices.outer(g.reshape(M, N, K).mT)

    draws = Draws(estimator, mmse_uplink.draws.key, None, mmse_uplink.draws.count).with_channels()
    estimate_covariance, error_covariance = draws.mean(
        lambda draw: (outer_products(draw.g_hat), outer_products(draw.g - draw.g_hat))
    )
    if estimator_stage.custom:
        caller.refuse_if(
            jnp.isnan(estimate_covariance).any(),
            f"{estimator_stage.title} returned NaN",
            "Return finite numbers.",
        )
    estimator = dataclasses.replace(
        estimator, estimate_covariances=estimate_covariance, error_covariances=error_covariance
    )
    return with_estimator(network, estimator, facts)


def with_clusters(network: Uplink, clustering: Clustering | None) -> Uplink:
    """Return the network with the given clusters, or unchanged if `clustering` is None."""
    if clustering is None:
        return network
    mask, load = clustering
    return dataclasses.replace(network, clusters=mask, all_serve=False, usual_load=load)


def without_clusters(network: Network) -> Network:
    """Return the network without its clusters, so that every AP serves every device."""
    mask = jnp.ones_like(network.clusters)
    return replace_in_uplink(network, clusters=mask, all_serve=True, usual_load=mask.shape[1])


def with_fresh_draws(network: Network) -> Network:
    """Return the same network with new, independent draws of its small-scale fading."""
    draws = uplink_of(network).draws
    return replace_in_uplink(network, draws=draws.fresh(), design_draws=draws)


def build_downlink(network: Uplink, site: Site) -> Downlink:
    """Build the downlink network that uses the uplink's channel estimates.

    An AP's antennas share one power budget, so the downlink's γ is summed over them.
    """
    real_dtype = network.beta.dtype
    return Downlink(
        beta=site.beta.astype(real_dtype),
        gamma=_gamma_per_ap(network),
        pilots=network.pilots,
        rho_d=jnp.asarray(site.rho_d, real_dtype),
        rho_p=network.rho_p,
        antennas=site.antennas,
        key=site.key,
        uplink=network,
    )


def replace_in_uplink(network: Network, **fields: Any) -> Network:
    """Replace fields of the network's uplink. For a downlink, also recompute its γ."""
    new_uplink = dataclasses.replace(uplink_of(network), **fields)
    if isinstance(network, Uplink):
        return new_uplink
    return dataclasses.replace(network, uplink=new_uplink, gamma=_gamma_per_ap(new_uplink))


def with_estimator(
    network: Network, estimator: Estimator, facts: Facts, cached: Draw | None = None
) -> Network:
    """Return the network with the estimates, and all their statistics, of another estimator.

    `facts` are the properties of the paper's model that hold under that estimator. `cached` holds
    all its draws, if they have been generated already.
    """
    draws = dataclasses.replace(
        uplink_of(network).draws, estimator=estimator, cached=cached, facts=facts
    )
    return replace_in_uplink(network, draws=draws, **estimator.statistics()._asdict())


def _gamma_per_ap(network: Uplink) -> Links:
    """Return γ summed over each AP's antennas, [M, K], with 0 on the links outside the clusters."""
    gamma = network.gamma.reshape(len(network.clusters), network.antennas, -1).sum(1)
    return gamma if network.all_serve else gamma * network.clusters


def mmse_estimator(
    channel: Channel, pilots: Pilots, rho_p: NumberPerDevice, orthogonal: bool, precision: str
) -> Estimator:
    """Return the MMSE estimator if the channel is Gaussian, and otherwise the LMMSE estimator.

    A Rician channel counts as Gaussian only if the receiver knows the phase of its line of sight.
    """

    def design_filters(covariance: Matrices) -> CorrelatedAntennas:
        return CorrelatedAntennas.design(covariance, pilots, rho_p, orthogonal, precision)

    if not isinstance(channel, Rician) or (
        channel.line_of_sight is not None and channel.phase == "unknown"
    ):
        lmmse = design_filters(channel.second_moment())
        return SimulatedEstimator(
            channel=channel,
            method=LinearMmse.from_design(lmmse, orthogonal),
            pilots=lmmse.pilots,
            rho_p=jnp.asarray(rho_p, precision),
            estimate_covariances=lmmse.estimate_covariance(),
            error_covariances=lmmse.error_covariance(),
            cross_covariance=lmmse.covariance(),
        )
    # Only the scattered part is estimated. `KnownPhase` adds any line of sight to it.
    scattered: IndependentAntennas | CorrelatedAntennas
    if channel.correlation is not None:
        scattered = design_filters(channel.scattered_covariance())
    else:
        pilot_phase_class = OrthogonalPilots if orthogonal else AnyPilots
        beta = channel.scattered_gain.astype(precision)
        pilots = pilots.astype(to_complex_dtype(precision))
        scattered = IndependentAntennas(
            pilot_phase_class(beta, pilots, jnp.asarray(rho_p, precision)), channel.antennas
        )
    return scattered if channel.line_of_sight is None else KnownPhase(channel, scattered)


def _beta_per_antenna(site: Site) -> Array:
    """Return the mean gain E|g|² of each antenna's channel to each device, [M·N, K]."""
    if site.correlation is None and site.line_of_sight is None:
        return jnp.repeat(site.beta, site.antennas, axis=0)
    relative_gain = (
        1 if site.correlation is None else jnp.diagonal(site.correlation, axis1=2, axis2=3).real
    )
    if site.line_of_sight is not None:
        los_power = abs_squared(site.line_of_sight)
        relative_gain = (1 - los_power.mean(2, keepdims=True)) * relative_gain + los_power
    return (site.beta[:, :, None] * relative_gain).mT.reshape(-1, site.beta.shape[1])
