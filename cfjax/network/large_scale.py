"""Large-scale fading: the gain β of each link, from path loss and log-normal shadowing.

The model is equation (32),

    β_mk = path gain × 10^(σ z_mk / 10),

where z is a unit-variance Gaussian field and σ is the shadowing's standard deviation in dB.
"""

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
from cfjax.network.line_of_sight import draw_states
from cfjax.network.path_loss import path_gain_db
from cfjax.network.shadowing import shadowing
from cfjax.network.tr38901 import Geometry
from cfjax.numerics.shapes import Links, Number
from cfjax.settings import KEYS, Propagation, Radio
from cfjax.settings.physics import MODEL_DEFAULTS

Points = Float[Array, "points coordinates"]  # x, y and optionally the height, in metres

_MAX_ROUNDING_M = 0.1  # the largest acceptable rounding error of a coordinate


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
    """Draw the large-scale gains β_mk = path gain × 10^(σ z_mk / 10), [M, K], on a linear scale.

    Under your own `jit` in float32, coordinates as large as those of UTM have already been rounded
    too coarsely, and the gains are NaN. Subtract an origin first.

    Args:
        key: the random key for the shadowing z and the line-of-sight states.
        ap_positions: x and y in metres, [M, 2]. An optional third column is the height, which all
            models except `three_slope` use in place of their default.
        device_positions: the same for the devices, [K, 2] or [K, 3].
        wrap_m: the side of the square if it wraps around, or None if it does not.
        propagation: the path loss and shadowing model. The default is the paper's.
        line_of_sight: which links have one in the 3GPP models: "none", "always", or "by_distance"
            for the model's probability.
    """
    propagation = propagation or Propagation()
    check_choice("propagation.model", propagation.model, MODEL_DEFAULTS)
    check_choice("line_of_sight", line_of_sight, KEYS["fading.line_of_sight"].choices)
    aps, devices, too_coarse = _prepare_positions(ap_positions, device_positions)
    if propagation.model == "three_slope" and 3 in (aps.shape[1], devices.shape[1]):
        warnings.warn(
            "gains: three_slope has no use for the positions' heights. Pass x and y alone, or use "
            "urban_microcell.",
            stacklevel=2,
        )
    ap_heights, device_heights = heights(aps, devices, propagation)
    geometry = Geometry(distances(aps, devices, wrap_m), ap_heights[:, None], device_heights)

    def draw_shadowing(model: Propagation) -> Links:
        with jax.default_matmul_precision("highest"):
            return shadowing(key, aps, devices, model, wrap_m)

    if propagation.model in tr38901.MODELS:
        has_los = draw_states(key, geometry, propagation, line_of_sight)
        gain_db = jnp.where(
            has_los, *_los_and_nlos_gains_db(geometry, propagation, carrier_mhz, draw_shadowing)
        )
    else:
        z = draw_shadowing(propagation)
        if propagation.model == "three_slope" and not propagation.shadow_within_d1:
            z = jnp.where(geometry.horizontal > propagation.d1_m, z, 0)
        gain_db = path_gain_db(
            geometry.horizontal, propagation, carrier_mhz, ap_heights[:, None] - device_heights
        )
        gain_db += propagation.value("shadowing_db") * z
    beta = jnp.exp(gain_db * (math.log(10) / 10))
    return beta if too_coarse is False else jnp.where(too_coarse, jnp.nan, beta)


def heights(aps: Points, devices: Points, propagation: Propagation) -> tuple[Array, Array]:
    """Return the heights of the APs, [M], and of the devices, [K], in metres.

    They are the positions' third column if there is one, and the propagation model's otherwise.
    """
    ap_heights, device_heights = (
        points[:, 2] if points.shape[1] == 3 else jnp.full_like(points[:, 0], default_height)
        for points, default_height in (
            (aps, propagation.value("ap_height_m")),
            (devices, propagation.device_height_m),
        )
    )
    return ap_heights, device_heights


def _los_and_nlos_gains_db(
    geometry: Geometry,
    propagation: Propagation,
    carrier_mhz: Number,
    draw_shadowing: Callable[[Propagation], Links],
) -> tuple[Links, Links]:
    """Return the gains in dB under TR 38.901, with a line of sight (LOS) and without (NLOS).

    The model has separate shadowing parameters for the two states. If the user sets `shadowing_db`
    or `decorrelation_m`, that value applies to both.
    """
    model = tr38901.MODELS[propagation.model]
    losses = tr38901.losses_db(propagation.model, geometry, carrier_mhz)

    def gain_db(state: int) -> Links:
        default_decorrelation_m = tr38901.half_distance_m(model.correlation_m[state])
        z = draw_shadowing(
            dataclasses.replace(propagation, decorrelation_m=default_decorrelation_m)
            if propagation.decorrelation_m is None
            else propagation
        )
        return (
            model.shadowing_db[state]
            if propagation.shadowing_db is None
            else propagation.shadowing_db
        ) * z - losses[state]

    return gain_db(0), gain_db(1)


def _prepare_positions(*positions: Any) -> tuple[Points, Points, Any]:
    """Return the AP and device positions as JAX arrays, and whether they are rounded too coarsely.

    In float32, positions that are not traced are first shifted to an origin near the APs, which
    preserves their precision. Traced positions have already been rounded, and can only be flagged.
    """
    is_traced = any(isinstance(points, jax.core.Tracer) for points in positions)
    aps, devices = (
        points if isinstance(points, jax.Array) else np.asarray(points, float)
        for points in positions
    )
    for name, points in ("ap_positions", aps), ("device_positions", devices):
        if points.ndim != 2 or points.shape[1] not in (2, 3):
            raise InputError(
                f"gains: {name} has shape {list(points.shape)}. Give a row for each point: x, y "
                "and optionally the height."
            )
    if jnp.asarray(aps * 1.0).dtype == jnp.asarray(devices * 1.0).dtype == jnp.float64:
        return jnp.asarray(aps * 1.0), jnp.asarray(devices * 1.0), False
    if is_traced:
        too_coarse = (
            jnp.maximum(jnp.abs(aps).max(), jnp.abs(devices).max()) * np.finfo("f").eps
            > _MAX_ROUNDING_M
        )
        return jnp.asarray(aps * 1.0), jnp.asarray(devices * 1.0), too_coarse
    origin = np.append(np.asarray(aps, float)[:, :2].min(0).round(-3), 0)
    aps, devices = (
        np.asarray(points, float) - origin[: points.shape[1]] for points in (aps, devices)
    )
    return jnp.asarray(aps), jnp.asarray(devices), False
