"""Which links have a line of sight, how strong it is, and how it meets an AP's antennas."""

import math

import jax.numpy as jnp
from jaxtyping import Array, Bool, PRNGKeyArray

from cfjax.network import tr38901
from cfjax.network.tr38901 import Geometry
from cfjax.numerics.elementwise import root
from cfjax.numerics.random import normal, uniform_rows
from cfjax.numerics.random_streams import Stream
from cfjax.numerics.shapes import Links, Number, Steering
from cfjax.settings import Propagation

_FARTHEST_M = 300


def states(
    key: PRNGKeyArray, links: Geometry, propagation: Propagation, kind: str
) -> Bool[Array, "M K"]:
    """Draw whether each link has one. `kind` is `fading.line_of_sight`.

    Outside TR 38.901's models, the probability "by_distance" is max(0, 1 − d / 300 m).
    """
    M, K = links.horizontal.shape
    if kind != "by_distance":
        return jnp.full((M, K), kind == "always")
    if propagation.model in tr38901.MODELS:
        chance = tr38901.chance_of_sight(propagation, links)
    else:
        chance = 1 - root(links.squared_distance) / _FARTHEST_M
    return uniform_rows(Stream.LINE_OF_SIGHT_STATES.of(key), jnp.arange(M), (K,)) < chance


def factors(key: PRNGKeyArray, links: Geometry, propagation: Propagation) -> Links:
    """Draw the Rician factor κ, linear: TR 38.901's log-normal one, or else 13 − 0.03 d in dB."""
    if model := tr38901.MODELS.get(propagation.model):
        z = normal(Stream.RICIAN_FACTORS.of(key), links.horizontal.shape, links.horizontal.dtype)
        return 10 ** ((model.factor_db[0] + model.factor_db[1] * z) / 10)
    return 10 ** (1.3 - 0.003 * root(links.squared_distance))


def steering(azimuth: Links, elevation: Links, antennas: int, spacing: Number) -> Steering:
    """Return exp(−j 2π spacing n sin φ cos θ) for n = 0…N − 1, as `local_scattering` has it."""
    step = 2 * math.pi * spacing * jnp.sin(azimuth) * jnp.cos(elevation)
    return jnp.exp(-1j * step[:, :, None] * jnp.arange(antennas))
