"""The channel: each link's correlation and line of sight, and where its draws come from."""

import dataclasses
import functools
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray

from cfjax.estimation.simulated import Channel
from cfjax.network import line_of_sight
from cfjax.network.correlation import local_scattering
from cfjax.network.fading.rician import Rician, unit_phasors
from cfjax.network.fading.sampled_channels import (
    FromFile,
    FromFunction,
    FromTable,
    Reader,
    keys_of_draws,
)
from cfjax.network.geometry import angles, distances
from cfjax.network.tr38901 import Geometry
from cfjax.numerics import loops, small_matrices
from cfjax.numerics.elementwise import root
from cfjax.numerics.random import uniform_rows
from cfjax.numerics.random_streams import Stream
from cfjax.numerics.shapes import Links, Matrices, Steering
from cfjax.processing.data.site import Site
from cfjax.settings import Settings
from cfjax.simulation.return_checks import ArrayOf
from cfjax.simulation.scheme import Caller, Stage, for_each_row
from cfjax.simulation.stages.site import Files, Keys

# A user's channel is drawn this often for its covariances, apart from the draws that are judged.
_LEARNING_CHUNKS, _CHUNK = 16, 32
_OTHER_UNIT_DB = 20


def described(site: Site, keys: Keys, files: Files, s: Settings) -> Site:
    """Return the site with its links' correlation matrices and lines of sight, if they have any."""
    correlation = files.get("correlations") if s.correlated else None
    sight = None
    if s.correlated and correlation is None:
        azimuth, elevation = _angles(site, s)
        f = s.fading
        spreads = jnp.deg2rad(f.azimuth_spread_deg), jnp.deg2rad(f.elevation_spread_deg)
        correlation = local_scattering(azimuth, elevation, s.N, *spreads, f.antenna_spacing)
    if s.rician:
        sight = files["line_of_sight"] if "line_of_sight" in files else _sight(site, keys.shadow, s)
    return dataclasses.replace(site, correlation=correlation, line_of_sight=sight)


def channel(site: Site, keys: Keys, s: Settings, rule: Stage | None, caller: Caller) -> Channel:
    """Return the channel. `rule` reads a file of draws, or is a user's function."""
    built_in = Rician(site.beta, site.correlation, site.line_of_sight, s.N, s.fading.phase)
    if rule is None:
        return built_in
    if s.channels.path:
        reader = cast(Reader, rule.function)
        return FromFile(built_in.second_moment(), keys.number, site.devices, reader)

    expected = ArrayOf("one draw's g", [(s.M * s.N, s.K)], complex)
    learning = keys_of_draws(keys.named("/covariances"), _LEARNING_CHUNKS * _CHUNK)
    made: Any
    if rule.traits.on_host:
        judged = keys_of_draws(keys.fading, s.draws_needed)
        table = caller.call(*for_each_row(rule, expected, s.draws_needed), site, judged)
        moment = _learned_on_host(site, learning, rule, expected, caller)
        made = functools.partial(FromTable, table=table)
    else:
        function = caller.callable(rule, expected, site, learning[0])
        moment = _learned(site, learning, function)
        made = functools.partial(FromFunction, site=site, function=function)

    level_db = 10 * jnp.log10(
        jnp.trace(moment, axis1=2, axis2=3).real.sum() / (s.N * site.beta.sum())
    )
    caller.refuse_if(
        jnp.isnan(moment).any(), f"{rule.title} returned NaN", "Return finite numbers."
    )
    caller.refuse_if(
        abs(level_db) > _OTHER_UNIT_DB,
        f"{rule.title} returned a power over {_OTHER_UNIT_DB} dB from site.beta",
        "It must include the gain: multiply by √β.",
    )
    return made(built_in.second_moment() if s.correlations.path else moment)


def _angles(site: Site, s: Settings) -> tuple[Links, Links]:
    assert site.ap_positions is not None
    assert site.device_positions is not None
    rise = site.ap_heights[:, None] - site.device_heights
    return angles(site.ap_positions, site.device_positions, rise, s.wrap_m)


def _sight(site: Site, key: PRNGKeyArray, s: Settings) -> Steering:
    """ℓ = √(κ/(κ + 1)) times the steering vector. `key` is the one that drew the gains."""
    kappa: Any = s.fading.rician_factor
    sight = jnp.ones((s.M, s.K, s.N), complex)
    if site.ap_positions is not None and site.device_positions is not None:
        apart = distances(site.ap_positions, site.device_positions, s.wrap_m)
        links = Geometry(apart, site.ap_heights[:, None], site.device_heights)
        kappa = line_of_sight.factors(key, links, s.propagation) if kappa is None else kappa
        kappa = kappa * line_of_sight.states(key, links, s.propagation, s.sight)
        sight = line_of_sight.steering(*_angles(site, s), s.N, s.fading.antenna_spacing)
    sight *= root(jnp.asarray(kappa / (kappa + 1)))[..., None]
    if s.fading.phase == "fixed":  # equal phases would align all devices across the APs
        turns = uniform_rows(Stream.FIXED_PHASES.of(key), jnp.arange(s.M), (s.K,))
        sight *= unit_phasors(turns.astype(float))[:, :, None]
    return sight


def _learned(site: Site, keys: PRNGKeyArray, function: Any) -> Matrices:
    @loops.recomputed
    def add(total: Matrices, chunk: PRNGKeyArray) -> tuple[Matrices, None]:
        g = jax.vmap(function, (None, 0))(site, chunk).reshape(_CHUNK, M, site.antennas, K)
        return total + jnp.einsum("dmak,dmbk->mkab", g, g.conj()) / keys.size, None

    M, K = site.beta.shape
    zeros = small_matrices.outer(jnp.zeros((M, K, site.antennas), complex))
    return jax.lax.scan(add, zeros, keys.reshape(-1, _CHUNK))[0]


def _learned_on_host(
    site: Site, keys: PRNGKeyArray, rule: Stage, expected: ArrayOf, caller: Caller
) -> Matrices:
    M, K = site.beta.shape
    N = site.antennas

    def mean_outer(draws: Any) -> Any:
        by_link = (g.reshape(M, N, K).mT for g in draws)
        return sum(g[..., :, None] * np.conj(g[..., None, :]) for g in by_link) / keys.size

    stage, _ = for_each_row(rule, expected, keys.size, mean_outer)
    return caller.call(stage, ArrayOf("E[g gᴴ]", [(M, K, N, N)], complex), site, keys)
