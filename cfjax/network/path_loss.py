"""Path loss in the three-slope model and the urban microcell model.

With the default exponents, the path gains in dB are as follows.

- Three-slope, with the horizontal distance d in km and the Hata-COST231 loss L:
  −L − 35 log10 d beyond d1, and −L − 15 log10 d1 − 20 log10 max(d, d0) within it.
- Urban microcell, with the distance d in three dimensions and in metres: −30.5 − 36.7 log10 d.

The models of 3GPP TR 38.901 are in `cfjax.network.tr38901`.
"""

import jax.numpy as jnp
from jaxtyping import Array, Float

from cfjax.numerics.elementwise import at_least
from cfjax.numerics.shapes import Number, Scalar
from cfjax.settings import Propagation


def hata_loss_db(carrier_mhz: Number, ap_height_m: Number, device_height_m: Number) -> Scalar:
    """Return the constant L of the Hata-COST231 model, which is the path loss at 1 km, in dB."""
    log_f = jnp.log10(carrier_mhz)
    device_term = (1.1 * log_f - 0.7) * device_height_m - (1.56 * log_f - 0.8)
    return 46.3 + 33.9 * log_f - 13.82 * jnp.log10(ap_height_m) - device_term


def path_gain_db(
    distance_m: Float[Array, "*shape"],
    propagation: Propagation,
    carrier_mhz: float,
    height_difference_m: Number,
) -> Float[Array, "*shape"]:
    """Return the path gain in dB, which is the negative of the path loss.

    Args:
        distance_m: the horizontal distances.
        height_difference_m: the AP's height above the device, for the urban microcell model.
    """
    exponent = propagation.value("exponent")
    loss_db = propagation.value("reference_loss_db")
    heights = propagation.value("ap_height_m"), propagation.device_height_m
    if propagation.model == "urban_microcell":
        return -loss_db - 5 * exponent * jnp.log10(distance_m**2 + height_difference_m**2)

    if loss_db is None:
        loss_db = hata_loss_db(carrier_mhz, *heights)
    gain_at_d1_db = -loss_db - 10 * exponent * jnp.log10(propagation.d1_m / 1000)
    decades_past_d1 = jnp.log10(at_least(distance_m, propagation.d0_m) / propagation.d1_m)
    return gain_at_d1_db - 10 * jnp.where(
        decades_past_d1 > 0, exponent * decades_past_d1, propagation.near_exponent * decades_past_d1
    )
