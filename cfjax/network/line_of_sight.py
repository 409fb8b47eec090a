"""The line-of-sight component of Rician fading: its presence, its strength and its direction.

Below, d is the distance between the AP and the device in three dimensions, in metres.
"""

import math

import jax.numpy as jnp
from jaxtyping import Array, Bool, PRNGKeyArray

from cfjax.network import tr38901
from cfjax.network.tr38901 import Geometry
from cfjax.numerics.elementwise import safe_sqrt
from cfjax.numerics.random import normal, uniform_rows
from cfjax.numerics.random_streams import Stream
from cfjax.numerics.shapes import Links, Number, Steering
from cfjax.settings import Propagation

_MAX_LOS_DISTANCE_M = 300


def draw_states(
    key: PRNGKeyArray, geometry: Geometry, propagation: Propagation, kind: str
) -> Bool[Array, "M K"]:
    """Draw whether each link has a line of sight.

    Args:
        kind: the setting `fading.line_of_sight`: "none", "always" or "by_distance". With the last,
            the probability depends on `propagation.model`. A 3GPP model, such as "3gpp_umi", uses
            its scenario's formula from TR 38.901. Any other model uses max(0, 1 − d/300).
    """
    M, K = geometry.horizontal.shape
    if kind != "by_distance":
        return jnp.full((M, K), kind == "always")
    if propagation.model in tr38901.MODELS:
        probability = tr38901.los_probability(propagation, geometry)
    else:
        probability = 1 - safe_sqrt(geometry.squared_distance) / _MAX_LOS_DISTANCE_M
    return uniform_rows(Stream.LINE_OF_SIGHT_STATES.subkey(key), jnp.arange(M), (K,)) < probability


def draw_rician_factors(key: PRNGKeyArray, geometry: Geometry, propagation: Propagation) -> Links:
    """Draw each link's Rician factor κ, on a linear scale.

    In the TR 38.901 models κ is log-normal. In the others it is 13 − 0.03 d in dB, and not random.
    """
    if model := tr38901.MODELS.get(propagation.model):
        z = normal(
            Stream.RICIAN_FACTORS.subkey(key), geometry.horizontal.shape, geometry.horizontal.dtype
        )
        return 10 ** ((model.rician_factor_db[0] + model.rician_factor_db[1] * z) / 10)
    return 10 ** (1.3 - 0.003 * safe_sqrt(geometry.squared_distance))


def steering(azimuth: Links, elevation: Links, antennas: int, spacing: Number) -> Steering:
    """Return each link's array response, exp(−j 2π spacing n sin φ cos θ) for n = 0, …, N − 1.

    The azimuth φ and the elevation θ are in radians, and `spacing` is in wavelengths. The array and
    the sign convention are those of `local_scattering`.
    """
    phase_step = 2 * math.pi * spacing * jnp.sin(azimuth) * jnp.cos(elevation)
    return jnp.exp(-1j * phase_step[:, :, None] * jnp.arange(antennas))
