"""The channel stage, which sets up the small-scale fading once the large-scale gains are known.

`add_correlation_and_los` adds each link's spatial correlation and line of sight to the site.
`build_channel` then returns the object from which the fading is drawn: the built-in Rayleigh or
Rician model, a file of draws, or a user's function. The models themselves are in
`cfjax.network.fading`.

A function that runs "on the host" is a user's plain Python, called between compiled programs; see
the module `cfjax.simulation.user_code.host`.
"""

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
from cfjax.numerics.elementwise import safe_sqrt
from cfjax.numerics.random import uniform_rows
from cfjax.numerics.random_streams import Stream
from cfjax.numerics.shapes import Links, Matrices, Steering
from cfjax.processing.data.site import Site
from cfjax.settings import Settings
from cfjax.simulation.return_checks import ExpectedArray
from cfjax.simulation.scheme import Caller, Stage, wrap_for_rows
from cfjax.simulation.stages.site import InputArrays, NetworkKeys

# The second moments E[g gᴴ] of a user's channel are estimated from this many chunks of draws. These
# draws are separate from the ones on which the schemes are evaluated.
_MOMENT_CHUNKS, _DRAWS_PER_CHUNK = 16, 32
# A user's channel whose mean power is further than this from β is probably in other units.
_MAX_POWER_MISMATCH_DB = 20


def add_correlation_and_los(
    site: Site, keys: NetworkKeys, files: InputArrays, settings: Settings
) -> Site:
    """Return the site with its links' correlation matrices and lines of sight, if the run has any.

    Each is taken from the user's files if it is there. Otherwise the correlation follows the local
    scattering model, and the line of sight follows from the positions and the Rician factor.
    """
    correlation = files.get("correlations") if settings.correlated else None
    los = None
    if settings.correlated and correlation is None:
        azimuth, elevation = _link_angles(site, settings)
        fading = settings.fading
        spreads = jnp.deg2rad(fading.azimuth_spread_deg), jnp.deg2rad(fading.elevation_spread_deg)
        correlation = local_scattering(
            azimuth, elevation, settings.N, *spreads, fading.antenna_spacing
        )
    if settings.rician:
        los = (
            files["line_of_sight"]
            if "line_of_sight" in files
            else _draw_line_of_sight(site, keys.shadowing, settings)
        )
    return dataclasses.replace(site, correlation=correlation, line_of_sight=los)


def build_channel(
    site: Site, keys: NetworkKeys, settings: Settings, channel_stage: Stage | None, caller: Caller
) -> Channel:
    """Return the model from which the network's small-scale fading is drawn.

    If `channel_stage` is None, that is the built-in Rayleigh or Rician model. Otherwise the stage
    reads a file of draws, or is a user's function of (site, key) that returns one draw's g,
    [M·N, K]. LMMSE estimation needs E[g gᴴ] of that function. It is estimated from extra draws,
    unless the user also gave a file of correlation matrices.
    """
    built_in = Rician(
        site.beta, site.correlation, site.line_of_sight, settings.N, settings.fading.phase
    )
    if channel_stage is None:
        return built_in
    if settings.channels.path:
        reader = cast(Reader, channel_stage.function)
        return FromFile(built_in.second_moment(), keys.number, site.devices, reader)

    expected = ExpectedArray("one draw's g", [(settings.M * settings.N, settings.K)], complex)
    moment_keys = keys_of_draws(keys.for_name("/covariances"), _MOMENT_CHUNKS * _DRAWS_PER_CHUNK)
    make_channel: Any
    if channel_stage.traits.on_host:
        draw_keys = keys_of_draws(keys.fading, settings.draws_needed)
        table = caller.call(
            *wrap_for_rows(channel_stage, expected, settings.draws_needed), site, draw_keys
        )
        second_moment = _estimate_second_moment_on_host(
            site, moment_keys, channel_stage, expected, caller
        )
        make_channel = functools.partial(FromTable, table=table)
    else:
        function = caller.make_callable(channel_stage, expected, site, moment_keys[0])
        second_moment = _estimate_second_moment(site, moment_keys, function)
        make_channel = functools.partial(FromFunction, site=site, function=function)

    mismatch_db = 10 * jnp.log10(
        jnp.trace(second_moment, axis1=2, axis2=3).real.sum() / (settings.N * site.beta.sum())
    )
    caller.refuse_if(
        jnp.isnan(second_moment).any(),
        f"{channel_stage.title} returned NaN",
        "Return finite numbers.",
    )
    caller.refuse_if(
        abs(mismatch_db) > _MAX_POWER_MISMATCH_DB,
        f"{channel_stage.title} returned a channel whose mean power is more than "
        f"{_MAX_POWER_MISMATCH_DB} dB from site.beta",
        "It must include the gain: multiply by √β.",
    )
    return make_channel(built_in.second_moment() if settings.correlations.path else second_moment)


def _link_angles(site: Site, settings: Settings) -> tuple[Links, Links]:
    """Return the azimuth and elevation of every link, in radians."""
    assert site.ap_positions is not None
    assert site.device_positions is not None
    height_difference = site.ap_heights[:, None] - site.device_heights
    return angles(site.ap_positions, site.device_positions, height_difference, settings.wrap_m)


def _draw_line_of_sight(site: Site, key: PRNGKeyArray, settings: Settings) -> Steering:
    """Return each link's line-of-sight component over √β: ℓ = √(κ/(κ + 1)) a, [M, K, N].

    Here κ is the Rician factor, and a is the steering vector, or all ones without positions. `key`
    must be the key that drew the gains, so that both agree on which links have a line of sight.
    """
    kappa: Any = settings.fading.rician_factor
    los = jnp.ones((settings.M, settings.K, settings.N), complex)
    if site.ap_positions is not None and site.device_positions is not None:
        distance = distances(site.ap_positions, site.device_positions, settings.wrap_m)
        geometry = Geometry(distance, site.ap_heights[:, None], site.device_heights)
        kappa = (
            line_of_sight.draw_rician_factors(key, geometry, settings.propagation)
            if kappa is None
            else kappa
        )
        kappa = kappa * line_of_sight.draw_states(
            key, geometry, settings.propagation, settings.line_of_sight_mode
        )
        los = line_of_sight.steering(
            *_link_angles(site, settings), settings.N, settings.fading.antenna_spacing
        )
    los *= safe_sqrt(jnp.asarray(kappa / (kappa + 1)))[..., None]
    if settings.fading.phase == "fixed":
        # Each link gets a random phase, since equal phases would align all devices across the APs.
        turns = uniform_rows(Stream.FIXED_PHASES.subkey(key), jnp.arange(settings.M), (settings.K,))
        los *= unit_phasors(turns.astype(float))[:, :, None]
    return los


def _estimate_second_moment(site: Site, keys: PRNGKeyArray, function: Any) -> Matrices:
    """Return each link's mean of g gᴴ, [M, K, N, N], over one draw of a JAX function per key."""

    @loops.checkpointed
    def add_chunk(total: Matrices, chunk_keys: PRNGKeyArray) -> tuple[Matrices, None]:
        g = jax.vmap(function, (None, 0))(site, chunk_keys).reshape(
            _DRAWS_PER_CHUNK, M, site.antennas, K
        )
        return total + jnp.einsum("dmak,dmbk->mkab", g, g.conj()) / keys.size, None

    M, K = site.beta.shape
    zeros = small_matrices.outer(jnp.zeros((M, K, site.antennas), complex))
    return jax.lax.scan(add_chunk, zeros, keys.reshape(-1, _DRAWS_PER_CHUNK))[0]


def _estimate_second_moment_on_host(
    site: Site, keys: PRNGKeyArray, channel_stage: Stage, expected: ExpectedArray, caller: Caller
) -> Matrices:
    """Return each link's mean of g gᴴ, [M, K, N, N], over one draw of a host function per key."""
    M, K = site.beta.shape
    N = site.antennas

    def mean_outer_product(draws: Any) -> Any:
        by_link = (g.reshape(M, N, K).mT for g in draws)
        return sum(g[..., :, None] * np.conj(g[..., None, :]) for g in by_link) / keys.size

    stage, _ = wrap_for_rows(channel_stage, expected, keys.size, mean_outer_product)
    return caller.call(stage, ExpectedArray("E[g gᴴ]", [(M, K, N, N)], complex), site, keys)
