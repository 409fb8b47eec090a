"""Puts the positions of the APs and the devices on one plane, in metres.

This follows the module `positions`, which reads each file by itself. Latitudes and longitudes are
converted to Earth-centred Cartesian coordinates on the WGS 84 ellipsoid, and projected onto the
plane that is tangent to it at the site's centre. There x points east and y north, from an origin at
the site's south-west corner.
"""

import numpy as np
from numpy.typing import NDArray

from cfjax.errors import InputError
from cfjax.files.site.positions import Points

_EQUATORIAL_RADIUS_M, _FLATTENING = 6378137.0, 1 / 298.257223563  # WGS 84
# On a site up to this wide, distances on the tangent plane have a relative error of at most 2e-4.
_MAX_SPAN_M = 200e3
# A gap up to this wide between the APs and the devices is always accepted.
_MAX_GAP_M = 20e3
# The error in a position whose degrees are rounded to four decimals.
_ROUNDING_M = 10


def to_common_plane(points: dict[str, Points]) -> tuple[dict[str, NDArray], str]:
    """Return the points of all position files in one planar system of coordinates.

    The files' own x and y are used if all files have them. Otherwise all must have degrees.

    Args:
        points: the content of each position file, by config section.

    Returns:
        x and y in metres by config section, [network, point, 2], and a remark for the user on what
        was done with latitudes and longitudes. The remark is empty if no file has them.
    """
    metres = {key: nodes.metres for key, nodes in points.items() if nodes.metres is not None}
    degrees = {key: nodes.degrees for key, nodes in points.items() if nodes.degrees is not None}
    if len(metres) == len(points):
        planar = metres
        remark = "x and y are used, not latitude and longitude" if degrees else ""
    elif len(degrees) == len(points):
        planar = _project_to_tangent_plane(degrees)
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


def mismatch_warning(points: Points) -> str | None:
    """Return a warning if a file's x and y contradict its latitudes and longitudes, or else None.

    That happens if x and y are pixels, for example. The test compares each point's distance from
    the centroid in the two systems, and allows 5% of the largest distance plus rounding.
    """
    if points.metres is None or points.degrees is None:
        return None
    planar_radii, geographic_radii = (
        np.linalg.norm(coordinates - coordinates.mean(1, keepdims=True), axis=2)
        for coordinates in (points.metres, _earth_centred(np.radians(points.degrees)))
    )
    if abs(planar_radii - geographic_radii).max() <= 0.05 * geographic_radii.max() + _ROUNDING_M:
        return None
    return (
        f"its two sets of coordinates disagree: x and y reach {planar_radii.max():.0f} m from "
        f"their centre, and latitude and longitude {geographic_radii.max():.0f} m."
    )


def _project_to_tangent_plane(degrees: dict[str, NDArray]) -> dict[str, NDArray]:
    """Convert each file's degrees to metres east and north of the site's south-west corner."""
    cartesian = {key: _earth_centred(np.radians(angles)) for key, angles in degrees.items()}
    all_points = np.concatenate([xyz.reshape(-1, 3) for xyz in cartesian.values()])
    span = np.linalg.norm(np.ptp(all_points, axis=0))
    if span > _MAX_SPAN_M:
        files = " and ".join(f"{key}.path" for key in degrees)
        raise InputError(
            f"{files}: the points span {span / 1e3:.0f} km, "
            "so they are not on one site. Check that latitude and longitude are not swapped."
        )
    up = all_points.mean(0) / [1, 1, (1 - _FLATTENING) ** 2]  # This is the ellipsoid's normal.
    east = np.cross([0, 0, 1], up)
    basis = np.stack([east, np.cross(up, east)], axis=1)
    basis /= np.linalg.norm(basis, axis=0)
    corner = (all_points @ basis).min(0)
    return {key: np.maximum(xyz @ basis - corner, 0) for key, xyz in cartesian.items()}


def _earth_centred(radians: NDArray) -> NDArray:
    """Convert latitude and longitude, [..., 2], to Earth-centred x, y and z in metres, [..., 3]."""
    latitude, longitude = np.moveaxis(radians, -1, 0)
    axis_ratio_squared = (1 - _FLATTENING) ** 2
    # This is the radius of curvature in the prime vertical.
    radius = _EQUATORIAL_RADIUS_M / np.sqrt(1 - (1 - axis_ratio_squared) * np.sin(latitude) ** 2)
    distance_from_axis = radius * np.cos(latitude)
    return np.stack(
        [
            distance_from_axis * np.cos(longitude),
            distance_from_axis * np.sin(longitude),
            radius * axis_ratio_squared * np.sin(latitude),
        ],
        -1,
    )


def _refuse_two_sites(first: NDArray, second: NDArray) -> None:
    """Refuse two sets of points whose bounding boxes are too far apart to be on one site."""
    first = first.reshape(-1, 2)
    second = second.reshape(-1, 2)
    gap_per_axis = np.maximum(first.min(0) - second.max(0), second.min(0) - first.max(0))
    gap = np.linalg.norm(gap_per_axis.clip(0))
    extent = max(np.ptp(xy, axis=0).max() for xy in (first, second))
    if gap > max(_MAX_GAP_M, 3 * extent):
        raise InputError(
            f"ap_positions.path and device_positions.path are {gap / 1e3:.0f} km apart, so they "
            "are not on one site. Give both in one system of coordinates, with one origin."
        )
