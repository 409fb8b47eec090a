"""Large-scale fading (32): path loss times shadowing."""

import math

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from cfjax.network.geometry import distances
from cfjax.network.path_loss import path_gain_db
from cfjax.network.shadowing import shadowing
from cfjax.numerics.shapes import Links, Number
from cfjax.settings import Propagation, Radio


def gains(
    key: PRNGKeyArray,
    ap_positions: Float[Array, "M 2"],
    device_positions: Float[Array, "K 2"],
    *,
    wrap_m: Number | None = None,
    propagation: Propagation | None = None,
    carrier_mhz: float = Radio.carrier_mhz,
) -> Links:
    """Draw β_mk = path gain × 10^(σ z_mk / 10), [M, K], linear, from positions in metres.

    `wrap_m` is the side of a wrapped square. The default `propagation` is the paper's.
    """
    propagation = propagation or Propagation()
    aps, devices = jnp.asarray(ap_positions) * 1.0, jnp.asarray(device_positions) * 1.0
    distance = distances(aps, devices, wrap_m)
    with jax.default_matmul_precision("highest"):
        z = shadowing(key, aps, devices, propagation, wrap_m)
    if propagation.model == "three_slope" and not propagation.shadow_within_d1:
        z = jnp.where(distance > propagation.d1_m, z, 0)
    gain_db = path_gain_db(distance, propagation, carrier_mhz)
    return jnp.exp((gain_db + propagation.value("shadowing_db") * z) * (math.log(10) / 10))
