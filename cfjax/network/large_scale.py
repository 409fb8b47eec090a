"""Large-scale fading (32): path loss times shadowing."""

import dataclasses
import math
import warnings
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from cfjax.errors import InputError, check_choice
from cfjax.network import tr38901
from cfjax.network.geometry import distances
from cfjax.network.line_of_sight import states
from cfjax.network.path_loss import path_gain_db
from cfjax.network.shadowing import shadowing
from cfjax.network.tr38901 import Geometry
from cfjax.numerics.shapes import Links, Number
from cfjax.settings import KEYS, Propagation, Radio
from cfjax.settings.physics import MODEL_DEFAULTS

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
    line_of_sight: str = "by_distance",
) -> Links:
    """Draw β_mk = path gain × 10^(σ z_mk / 10), [M, K], linear, from positions in metres.

    Positions are x and y, [M, 2] and [K, 2]. A third column is the height, which all models but
    `three_slope` use in place of their own. `wrap_m` is the side of a wrapped square. The default
    `propagation` is the paper's. In the 3GPP models, `line_of_sight` says which links have one.

    Under your own `jit` in float32, coordinates as large as UTM's have lost their metres, and the
    gains are NaN: subtract an origin first.
    """
    propagation = propagation or Propagation()
    check_choice("propagation.model", propagation.model, MODEL_DEFAULTS)
    check_choice("line_of_sight", line_of_sight, KEYS["fading.line_of_sight"].choices)
    aps, devices, lost = _near_origin(ap_positions, device_positions)
    if propagation.model == "three_slope" and 3 in (aps.shape[1], devices.shape[1]):
        warnings.warn(
            "gains: three_slope has no use for the positions' heights. Pass x and y alone, or use "
            "urban_microcell.",
            stacklevel=2,
        )
    high, low = heights(aps, devices, propagation)
    links = Geometry(distances(aps, devices, wrap_m), high[:, None], low)

    def field(model: Propagation) -> Links:
        with jax.default_matmul_precision("highest"):
            return shadowing(key, aps, devices, model, wrap_m)

    if propagation.model in tr38901.MODELS:
        visible = states(key, links, propagation, line_of_sight)
        gain_db = jnp.where(visible, *_by_state_db(links, propagation, carrier_mhz, field))
    else:
        z = field(propagation)
        if propagation.model == "three_slope" and not propagation.shadow_within_d1:
            z = jnp.where(links.horizontal > propagation.d1_m, z, 0)
        gain_db = path_gain_db(links.horizontal, propagation, carrier_mhz, high[:, None] - low)
        gain_db += propagation.value("shadowing_db") * z
    beta = jnp.exp(gain_db * (math.log(10) / 10))
    return beta if lost is False else jnp.where(lost, jnp.nan, beta)


def heights(aps: Points, devices: Points, propagation: Propagation) -> tuple[Array, Array]:
    """Return the APs', [M], and the devices', [K], in metres: their own or the model's."""
    high, low = (
        points[:, 2] if points.shape[1] == 3 else jnp.full_like(points[:, 0], usual)
        for points, usual in (
            (aps, propagation.value("ap_height_m")),
            (devices, propagation.device_height_m),
        )
    )
    return high, low


def _by_state_db(
    links: Geometry,
    propagation: Propagation,
    carrier_mhz: Number,
    field: Callable[[Propagation], Links],
) -> tuple[Links, Links]:
    """TR 38.901's gain with a line of sight, and without. A key that is set holds for both."""
    model = tr38901.MODELS[propagation.model]
    p = propagation
    losses = tr38901.losses_db(p.model, links, carrier_mhz)

    def gain_db(state: int) -> Links:
        own_m = tr38901.half_distance_m(model.correlation_m[state])
        z = field(dataclasses.replace(p, decorrelation_m=own_m) if p.decorrelation_m is None else p)
        return (
            model.shadowing_db[state] if p.shadowing_db is None else p.shadowing_db
        ) * z - losses[state]

    return gain_db(0), gain_db(1)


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
