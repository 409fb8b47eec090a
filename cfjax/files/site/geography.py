"""Bringing the APs' and the devices' coordinates onto one plane, in metres."""

import numpy as np
from numpy.typing import NDArray

from cfjax.errors import InputError
from cfjax.files.site.positions import Points

_EQUATOR_M, _FLATTENING = 6378137.0, 1 / 298.257223563  # WGS 84
_WIDEST_M = 200e3  # distances on the tangent plane are then true to 2e-4
_APART_M = 20e3
_ROUNDING_M = 10  # of degrees with four decimals


def on_one_plane(points: dict[str, Points]) -> tuple[dict[str, NDArray], str]:
    """Return x and y of each file, [network, point, 2], and a remark on how they came about."""
    metres = {key: own.metres for key, own in points.items() if own.metres is not None}
    degrees = {key: own.degrees for key, own in points.items() if own.degrees is not None}
    if len(metres) == len(points):
        planar = metres
        remark = "x and y are used, not latitude and longitude" * bool(degrees)
    elif len(degrees) == len(points):
        planar = _projected(degrees)
        remark = (
            "latitude and longitude are projected to metres east and north of the site's corner"
        )
    else:
        raise InputError(
            f"{next(iter(degrees))}.path is in degrees and {next(iter(metres))}.path in metres, "
            "so they have no common origin. Give both in one system."
        )
    if len(planar) == 2:
        _refuse_two_sites(*planar.values())
    return planar, remark


def disagreement(points: Points) -> str | None:
    """Return a warning if a file's x and y do not span the site that its degrees do."""
    if points.metres is None or points.degrees is None:
        return None
    first, second = (
        np.linalg.norm(own - own.mean(1, keepdims=True), axis=2)
        for own in (points.metres, _earth_centred(np.radians(points.degrees)))
    )
    if abs(first - second).max() <= 0.05 * second.max() + _ROUNDING_M:
        return None
    return (
        f"its two sets of coordinates disagree: x and y reach {first.max():.0f} m from their "
        f"centre, and latitude and longitude {second.max():.0f} m."
    )


def _projected(degrees: dict[str, NDArray]) -> dict[str, NDArray]:
    in_space = {key: _earth_centred(np.radians(own)) for key, own in degrees.items()}
    everyone = np.concatenate([own.reshape(-1, 3) for own in in_space.values()])
    if (span := np.linalg.norm(np.ptp(everyone, axis=0))) > _WIDEST_M:
        files = " and ".join(f"{key}.path" for key in degrees)
        raise InputError(
            f"{files}: the points span {span / 1e3:.0f} km, "
            "so they are not on one site. Check that latitude and longitude are not swapped."
        )
    up = everyone.mean(0) / [1, 1, (1 - _FLATTENING) ** 2]  # the ellipsoid's normal
    east = np.cross([0, 0, 1], up)
    basis = np.stack([east, np.cross(up, east)], axis=1)
    basis /= np.linalg.norm(basis, axis=0)
    corner = (everyone @ basis).min(0)
    return {key: np.maximum(own @ basis - corner, 0) for key, own in in_space.items()}


def _earth_centred(radians: NDArray) -> NDArray:
    latitude, longitude = np.moveaxis(radians, -1, 0)
    squashed = (1 - _FLATTENING) ** 2
    radius = _EQUATOR_M / np.sqrt(1 - (1 - squashed) * np.sin(latitude) ** 2)
    ring = radius * np.cos(latitude)
    return np.stack(
        [ring * np.cos(longitude), ring * np.sin(longitude), radius * squashed * np.sin(latitude)],
        -1,
    )


def _refuse_two_sites(first: NDArray, second: NDArray) -> None:
    first = first.reshape(-1, 2)
    second = second.reshape(-1, 2)
    between = np.maximum(first.min(0) - second.max(0), second.min(0) - first.max(0))
    gap = np.linalg.norm(between.clip(0))
    size = max(np.ptp(own, axis=0).max() for own in (first, second))
    if gap > max(_APART_M, 3 * size):
        raise InputError(
            f"ap_positions.path and device_positions.path are {gap / 1e3:.0f} km apart, so they "
            "are not on one site. Give both in one system of coordinates, with one origin."
        )
