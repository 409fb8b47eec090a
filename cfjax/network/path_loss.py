"""Path gain in dB against horizontal distance in metres."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from cfjax.numerics.elementwise import at_least
from cfjax.numerics.shapes import Number, Scalar
from cfjax.settings import Propagation


def hata_loss_db(carrier_mhz: Number, ap_height_m: Number, device_height_m: Number) -> Scalar:
    """Return L of the Hata-COST231 model: the loss at 1 km."""
    f = jnp.log10(carrier_mhz)
    device_term = (1.1 * f - 0.7) * device_height_m - (1.56 * f - 0.8)
    return 46.3 + 33.9 * f - 13.82 * jnp.log10(ap_height_m) - device_term


def path_gain_db(
    distance_m: Float[Array, "*shape"], propagation: Propagation, carrier_mhz: float, rise_m: Number
) -> Float[Array, "*shape"]:
    """Return the path gain, a negative number of dB.

    Three slopes, d in km: −L − 35 lg d above d1, else −L − 15 lg d1 − 20 lg max(d, d0).
    Urban microcell, d in m and three dimensions: −30.5 − 36.7 lg d. The AP is `rise_m` higher.
    """
    exponent = propagation.value("exponent")
    loss_db = propagation.value("reference_loss_db")
    heights = propagation.value("ap_height_m"), propagation.device_height_m
    if propagation.model == "urban_microcell":
        return -loss_db - 5 * exponent * jnp.log10(distance_m**2 + rise_m**2)

    if loss_db is None:
        loss_db = hata_loss_db(carrier_mhz, *heights)
    at_d1 = -loss_db - 10 * exponent * jnp.log10(propagation.d1_m / 1000)
    beyond = jnp.log10(at_least(distance_m, propagation.d0_m) / propagation.d1_m)
    return at_d1 - 10 * jnp.where(beyond > 0, exponent * beyond, propagation.near_exponent * beyond)
