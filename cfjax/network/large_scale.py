"""Large-scale fading (32): path loss times shadowing."""

import math
import warnings
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from cfjax.errors import InputError
from cfjax.network.geometry import distances
from cfjax.network.path_loss import path_gain_db
from cfjax.network.shadowing import shadowing
from cfjax.numerics.shapes import Links, Number
from cfjax.settings import Propagation, Radio

Points = Float[Array, "points coordinates"]

_COARSEST_M = 0.1  # of a coordinate's rounding


def gains(
    key: PRNGKeyArray,
    ap_positions: Points,
    device_positions: Points,
    *,
    wrap_m: Number | None = None,
    propagation: Propagation | None = None,
    carrier_mhz: float = Radio.carrier_mhz,
) -> Links:
    """Draw β_mk = path gain × 10^(σ z_mk / 10), [M, K], linear, from positions in metres.

    Positions are x and y, [M, 2] and [K, 2]. A third column is the height, which `urban_microcell`
    uses in place of its own. `wrap_m` is the side of a wrapped square. The default `propagation`
    is the paper's.

    Under your own `jit` in float32, coordinates as large as UTM's have lost their metres, and the
    gains are NaN: subtract an origin first.
    """
    propagation = propagation or Propagation()
    aps, devices, lost = _near_origin(ap_positions, device_positions)
    if propagation.model == "three_slope" and 3 in (aps.shape[1], devices.shape[1]):
        warnings.warn(
            "gains: three_slope has no use for the positions' heights. Pass x and y alone, or use "
            "urban_microcell.",
            stacklevel=2,
        )
    distance = distances(aps, devices, wrap_m)
    with jax.default_matmul_precision("highest"):
        z = shadowing(key, aps, devices, propagation, wrap_m)
    if propagation.model == "three_slope" and not propagation.shadow_within_d1:
        z = jnp.where(distance > propagation.d1_m, z, 0)
    gain_db = path_gain_db(distance, propagation, carrier_mhz, rise(aps, devices, propagation))
    beta = jnp.exp((gain_db + propagation.value("shadowing_db") * z) * (math.log(10) / 10))
    return beta if lost is False else jnp.where(lost, jnp.nan, beta)


def rise(aps: Points, devices: Points, propagation: Propagation) -> Number:
    """Return how far each AP is above each device, in metres: [M, K], or what broadcasts to it."""
    high = aps[:, 2, None] if aps.shape[1] == 3 else propagation.value("ap_height_m")
    return high - (devices[:, 2] if devices.shape[1] == 3 else propagation.device_height_m)


def _near_origin(*positions: Any) -> tuple[Points, Points, Any]:
    """Return both as JAX arrays, and whether rounding has already spoilt them."""
    traced = any(isinstance(points, jax.core.Tracer) for points in positions)
    aps, devices = (x if isinstance(x, jax.Array) else np.asarray(x, float) for x in positions)
    for name, points in ("ap_positions", aps), ("device_positions", devices):
        if points.ndim != 2 or points.shape[1] not in (2, 3):
            raise InputError(
                f"gains: {name} has shape {list(points.shape)}. Give a row for each point: x, y "
                "and perhaps the height."
            )
    if jnp.asarray(aps * 1.0).dtype == jnp.asarray(devices * 1.0).dtype == jnp.float64:
        return jnp.asarray(aps * 1.0), jnp.asarray(devices * 1.0), False
    if traced:
        lost = (
            jnp.maximum(jnp.abs(aps).max(), jnp.abs(devices).max()) * np.finfo("f").eps
            > _COARSEST_M
        )
        return jnp.asarray(aps * 1.0), jnp.asarray(devices * 1.0), lost
    origin = np.append(np.asarray(aps, float)[:, :2].min(0).round(-3), 0)
    aps, devices = (np.asarray(x, float) - origin[: x.shape[1]] for x in (aps, devices))
    return jnp.asarray(aps), jnp.asarray(devices), False
