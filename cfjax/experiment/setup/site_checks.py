"""Whether the positions from files make sense as a site, whatever their format."""

import numpy as np
from numpy.typing import NDArray

from cfjax.errors import InputError
from cfjax.settings import Settings

_KEYS = ("ap_positions", "device_positions")
_HEIGHTS_APART_M = 200
_SMALLER = 10  # times, than the square that the other points are drawn on
_OTHER_UNIT = 100  # times, between the extents of the two files


def check(arrays: dict[str, NDArray], s: Settings, side_is_given: bool) -> list[str]:
    """Refuse positions that cannot be right, and return a warning for those that hardly are."""
    given = {key: arrays[key] for key in _KEYS if key in arrays}
    doubts = []
    for key in given if s.wrap or len(given) == 1 else ():
        _check_square(key, given[key][..., :2], s)
    extents = {key: np.ptp(points[..., :2], axis=1).max() for key, points in given.items()}
    if len(given) == 1 and not side_is_given:
        ((key, extent),) = extents.items()
        if 0 < extent < s.side_m / _SMALLER:
            doubts.append(
                f"{key}.path spans only {extent:.3g} m, but the other points are drawn on a square "
                f"of {s.side_m:g} m. Set side_m, and origin_m if its corner is not at 0."
            )
    if len(given) < 2:
        return doubts
    aps, devices = given.values()
    if np.array_equal(aps, devices):
        doubts.append(
            "ap_positions.path and device_positions.path give the same points. Check both."
        )
    if 0 < _OTHER_UNIT * min(extents.values()) < max(extents.values()):
        doubts.append(
            f"the APs span {extents[_KEYS[0]]:.3g} m and the devices {extents[_KEYS[1]]:.3g} m. "
            "Check ap_positions.unit and device_positions.unit."
        )
    if aps.shape[2] == devices.shape[2] == 3 and s.uses_heights:
        high = aps[..., 2]
        low = devices[..., 2]
        if max(high.max() - low.min(), low.max() - high.min()) > _HEIGHTS_APART_M:
            doubts.append(
                f"the APs' heights are {high.min():g} to {high.max():g} m and the devices' "
                f"{low.min():g} to {low.max():g} m. Check that both are above the same level, or "
                "choose x and y alone with ap_positions.columns and device_positions.columns."
            )
    return doubts


def _check_square(key: str, points: NDArray, s: Settings) -> None:
    """Where the square is used, to wrap or to draw the other points, positions must lie on it."""
    origin = np.array(s.origin_m or [0, 0])
    low = points.min((0, 1))
    high = points.max((0, 1))
    if (low < origin).any() or (high > origin + s.side_m).any():
        corner = np.floor(low)
        raise InputError(
            f"{key}.path runs from {low.min():g} to {high.max():g} m, outside the square from "
            f"origin_m=[{origin[0]:g},{origin[1]:g}] with side_m={s.side_m:g}. Set side_m and "
            f"origin_m, such as side_m={np.ceil(high - corner).max():.0f} 'origin_m="
            f"[{corner[0]:.0f},{corner[1]:.0f}]', or give both position files without wrap."
        )
