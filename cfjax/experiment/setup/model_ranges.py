"""Warns when a run is outside the ranges for which 3GPP TR 38.901 states its propagation models.

Each model is specified for a range of carrier frequencies, antenna heights and link distances.
Outside them the run goes ahead, with the model's formulas extrapolated.
"""

import math

import numpy as np
from numpy.typing import NDArray

from cfjax.network import tr38901
from cfjax.settings import Settings

_CARRIER_RANGE_MHZ = 500, 100_000
# The range of AP heights, then that of device heights. For devices above 13 m, the urban macrocell
# model has further terms, which cfjax does not implement.
_OUTDOOR_HEIGHTS_M = {"3gpp_umi": ((10, 10), (1.5, 22.5)), "3gpp_uma": ((25, 25), (1.5, 13))}
# Random placement always puts a few devices closer to an AP than the model's minimum distance, so
# there is a warning only above this fraction of the devices.
_MAX_FRACTION_TOO_NEAR = 0.1


def extrapolation_warnings(files: dict[str, NDArray], settings: Settings) -> list[str]:
    """Return a warning for each range of the propagation model that the run leaves.

    A user's layout function is not called: its points are assumed to be uniformly random.

    Args:
        files: the arrays from the input files. Only `ap_positions` and `device_positions` are
            used, in metres, with the shape [networks, points, 2 or 3].
    """
    propagation = settings.propagation
    if settings.gains_given or propagation.model not in tr38901.MODELS:
        return []
    aps = files.get("ap_positions")
    devices = files.get("device_positions")
    ap_heights = _heights(aps, propagation.value("ap_height_m"))
    device_heights = _heights(devices, propagation.device_height_m)
    # By quantity: its values in this run, and its valid range.
    ranges: dict[str, tuple] = {
        "radio.carrier_mhz": (np.array(settings.radio.carrier_mhz), _CARRIER_RANGE_MHZ)
    }
    ap_range: tuple
    device_range: tuple
    if propagation.model in _OUTDOOR_HEIGHTS_M:
        ap_range, device_range = _OUTDOOR_HEIGHTS_M[propagation.model]
    elif "factory" in propagation.model:
        # A final "h" stands for high APs, which are above the clutter.
        clutter_m = propagation.value("clutter_height_m")
        ap_range = (clutter_m, 25) if propagation.model.endswith("h") else (0, clutter_m)
        device_range = (0, clutter_m)
    else:
        ap_range = device_range = 0, math.inf
    ranges |= {
        "an AP's height in m": (ap_heights, ap_range),
        "a device's height in m": (device_heights, device_range),
    }

    violations = []
    for quantity, (values, (low, high)) in ranges.items():
        outliers = values[(values < low) | (values > high)]
        if outliers.size:
            valid_range = f"{low:g} to {high:g}" if high > low else f"{low:g}"
            violations.append(f"{quantity} is {outliers[0]:g}, and it holds for {valid_range}")
    min_distance_m, max_distance_m = tr38901.MODELS[propagation.model].valid_range_m
    # The outdoor models limit the horizontal distance, and the indoor models the distance in 3D.
    height_gap_m = (
        0
        if propagation.model in _OUTDOOR_HEIGHTS_M
        else abs(ap_heights.mean() - device_heights.mean())
    )
    longest_m, fraction_too_near = _distance_statistics(
        aps, devices, settings, math.sqrt(max(min_distance_m**2 - height_gap_m**2, 0))
    )
    if math.hypot(longest_m, height_gap_m) > max_distance_m:
        violations.append(
            f"links are up to {longest_m:.0f} m long, and it holds up to {max_distance_m} m"
        )
    if fraction_too_near > _MAX_FRACTION_TOO_NEAR:
        violations.append(
            f"{fraction_too_near:.0%} of the devices are within {min_distance_m} m of an AP, which "
            "is the model's minimum distance"
        )
    return [
        f"propagation.model={propagation.model} is extrapolated: {violation}."
        for violation in violations
    ]


def _heights(points: NDArray | None, default_m: float) -> NDArray:
    """Return the heights of the points if they have a third coordinate, or else the default."""
    return points[..., 2] if points is not None and points.shape[2] == 3 else np.array(default_m)


def _distance_statistics(
    aps: NDArray | None, devices: NDArray | None, settings: Settings, radius_m: float
) -> tuple[float, float]:
    """Return the longest horizontal distance, and the fraction of devices near an AP.

    A device is near if it is within `radius_m`. If files give both sets of positions and the square
    does not wrap, the result is measured on the first network, with at most about 1000 devices.
    Otherwise it is that of uniform points, where the fraction is 1 − exp(−M π r² / side²).
    """
    if aps is None or devices is None or settings.wrap:
        fraction_near = -math.expm1(-settings.M * math.pi * (radius_m / settings.side_m) ** 2)
        diagonal_m = settings.side_m * math.sqrt(2)
        return (diagonal_m / 2 if settings.wrap else diagonal_m), fraction_near
    distances = np.linalg.norm(
        aps[0, :, None, :2] - devices[0, :: 1 + devices.shape[1] // 1000, :2], axis=2
    )
    return distances.max(), (distances.min(0) < radius_m).mean()
