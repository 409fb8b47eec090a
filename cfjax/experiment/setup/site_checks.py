"""Checks that the AP and device positions from input files are plausible as a site.

The checks are made after reading, so they apply to every file format. They catch positions outside
the simulated square, and files with mismatched units or different reference heights.
"""

import numpy as np
from numpy.typing import NDArray

from cfjax.errors import InputError
from cfjax.settings import Settings

_POSITION_KEYS = ("ap_positions", "device_positions")
# Beyond this, the heights of APs and devices are probably measured from different levels.
_MAX_HEIGHT_DIFFERENCE_M = 200
# How many times larger than a file's extent the square of the random points may be.
_MAX_SIDE_TO_EXTENT = 10
# If one file's extent is more than this many times the other's, their units probably differ.
_MAX_EXTENT_RATIO = 100


def check(arrays: dict[str, NDArray], settings: Settings, side_is_given: bool) -> list[str]:
    """Refuse positions that cannot be right, and return warnings for those that are implausible.

    Args:
        arrays: the arrays from the input files. Only `ap_positions` and `device_positions` are
            used, in metres, with the shape [networks, points, 2 or 3].
        side_is_given: whether the user set `side_m`, in which case a large square is intended.
    """
    positions = {key: arrays[key] for key in _POSITION_KEYS if key in arrays}
    warnings = []
    # The square matters only if it wraps, or if the other set of points is drawn on it.
    for key in positions if settings.wrap or len(positions) == 1 else ():
        _check_inside_square(key, positions[key][..., :2], settings)
    extents = {key: np.ptp(points[..., :2], axis=1).max() for key, points in positions.items()}
    if len(positions) == 1 and not side_is_given:
        ((key, extent),) = extents.items()
        if 0 < extent < settings.side_m / _MAX_SIDE_TO_EXTENT:
            warnings.append(
                f"{key}.path spans only {extent:.3g} m, but the other points are drawn on a square "
                f"of {settings.side_m:g} m. Set side_m, and origin_m if its corner is not at 0."
            )
    if len(positions) < 2:
        return warnings
    aps, devices = positions.values()
    if np.array_equal(aps, devices):
        warnings.append(
            "ap_positions.path and device_positions.path give the same points. Check both."
        )
    if 0 < _MAX_EXTENT_RATIO * min(extents.values()) < max(extents.values()):
        warnings.append(
            f"the APs span {extents[_POSITION_KEYS[0]]:.3g} m and the devices "
            f"{extents[_POSITION_KEYS[1]]:.3g} m. Check ap_positions.unit and "
            "device_positions.unit."
        )
    if aps.shape[2] == devices.shape[2] == 3 and settings.uses_heights:
        ap_heights = aps[..., 2]
        device_heights = devices[..., 2]
        if (
            max(ap_heights.max() - device_heights.min(), device_heights.max() - ap_heights.min())
            > _MAX_HEIGHT_DIFFERENCE_M
        ):
            warnings.append(
                f"the APs' heights are {ap_heights.min():g} to {ap_heights.max():g} m and the "
                f"devices' {device_heights.min():g} to {device_heights.max():g} m. Check that both "
                "are above the same level, or choose x and y alone with ap_positions.columns and "
                "device_positions.columns."
            )
    return warnings


def _check_inside_square(key: str, points: NDArray, settings: Settings) -> None:
    """Refuse points outside the square of `origin_m` and `side_m`, and suggest one that fits."""
    origin = np.array(settings.origin_m or [0, 0])
    low = points.min((0, 1))
    high = points.max((0, 1))
    if (low < origin).any() or (high > origin + settings.side_m).any():
        corner = np.floor(low)
        raise InputError(
            f"{key}.path runs from {low.min():g} to {high.max():g} m, outside the square from "
            f"origin_m=[{origin[0]:g},{origin[1]:g}] with side_m={settings.side_m:g}. Set side_m "
            f"and origin_m, such as side_m={np.ceil(high - corner).max():.0f} 'origin_m="
            f"[{corner[0]:.0f},{corner[1]:.0f}]', or give both position files without wrap."
        )
