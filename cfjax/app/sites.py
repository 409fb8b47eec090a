"""Reading a run's input files, and letting them set its sizes."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cfjax.app import console
from cfjax.errors import InputError
from cfjax.files import site
from cfjax.settings import Settings

# What each axis of each array counts.
_AXES = {
    "gains": ("networks", "APs", "devices"),
    "ap_positions": ("networks", "APs"),
    "device_positions": ("networks", "devices"),
    "pilots": ("networks", "pilot symbols", "devices"),
    "correlations": ("networks", "APs", "devices", "antennas"),
    "clusters": ("networks", "APs", "devices"),
}
_SIZE_KEYS = {
    "APs": "M",
    "pilot symbols": "tau",
    "devices": "K",
    "networks": "networks",
    "antennas": "N",
}


def read_site(s: Settings) -> dict[str, NDArray]:
    """Return the arrays of the files that the settings name."""
    if s.gains.path and (s.ap_positions.path or s.device_positions.path):
        raise InputError("gains.path replaces the geometry. Give gains or positions, not both.")
    if s.gains.unit and not s.gains.path:
        raise InputError("gains.unit is set but gains.path is not. Name the file.")
    readers: dict[str, Callable[[], NDArray]] = {
        "gains": lambda: site.read_gains(s.gains, s.radio, console.note),
        "ap_positions": lambda: site.read_positions(s.ap_positions, "ap_positions"),
        "device_positions": lambda: site.read_positions(s.device_positions, "device_positions"),
        "pilots": lambda: site.read_pilots(s.pilots),
        "correlations": lambda: site.read_correlations(s.correlations),
        "clusters": lambda: site.read_clusters(s.clusters, console.note),
    }
    arrays = {key: read() for key, read in readers.items() if getattr(s, key).path}
    for key, array in arrays.items():
        counts = ", ".join(f"{n} {what}" for what, n in zip(_AXES[key], array.shape, strict=False))
        console.note(f"{getattr(s, key).path}: read as {counts.removeprefix('1 networks, ')}.")
    return arrays


def sizes_from(
    arrays: dict[str, NDArray], s: Settings, is_default: Callable[[str], bool]
) -> dict[str, Any]:
    """Return the keys that the files decide; refuse a user's value that contradicts them."""
    counts: dict[str, tuple[int, str]] = {}
    for key, array in arrays.items():
        for what, count in zip(_AXES[key], array.shape, strict=False):
            if (what, count) == ("networks", 1):
                continue
            other, other_key = counts.setdefault(what, (count, key))
            if other != count:
                raise InputError(
                    f"{key}.path has {count} {what}, but {other_key}.path has {other}. Correct a "
                    f"file, or its order of axes with {key}.axes."
                )

    decided: dict[str, Any] = {}
    for what, (count, source) in counts.items():
        key = _SIZE_KEYS[what]
        given, room = getattr(s, key), count - s.first_network * (key == "networks")
        if is_default(key) and room > 0:
            decided[key] = room
        elif given > room or (given < room and key in ("M", "tau", "N")):
            start = f" from first_network={s.first_network}" * (room != count)
            raise InputError(
                f"{key}={given}{start}, but {source}.path has {count} {what}. Leave {key} out or, "
                f"if the file's axes are in another order, set {source}.axes."
            )
    if is_default("wrap") and {"ap_positions", "device_positions"} & set(arrays):
        decided["wrap"] = False  # a real site has edges
    if "correlations" in arrays:
        _check_empty_matrices(arrays)
    return decided


def giving_way(s: Settings, is_default: Callable[[str], bool]) -> dict[str, Any]:
    """Return a change, and say so, for each choice of a preset that the user's keys rule out."""
    random_pilots = s.pilots.kind == "random" and not s.pilots.path
    alternatives = [
        ("fading.correlation", "none", s.correlations.path, "correlations.path gives the matrices"),
        ("fading.correlation", "none", s.gains.path, "gains.path gives no angles"),
        ("pilots.assignment", "random", s.pilots.path, "pilots.path gives the pilots"),
        ("pilots.assignment", "random", random_pilots, "random pilots are not assigned"),
        ("clusters.kind", "all", s.clusters.path, "clusters.path gives the clusters"),
        ("clusters.kind", "strongest", random_pilots, "no two devices share a random pilot"),
    ]
    changes: dict[str, Any] = {}
    for key, value, ruled_out, reason in alternatives:
        section, name = key.split(".")
        if ruled_out and section not in changes and is_default(key):
            changes[section] = {name: value}
            console.note(f"Using {key}={value} in place of the preset's, because {reason}.")
    return changes


def _check_empty_matrices(arrays: dict[str, NDArray]) -> None:
    """A matrix of zeros cannot be scaled to trace N, which matters only if the link has a gain."""
    empty = ~arrays["correlations"].any((3, 4)) & (arrays.get("gains", 1) != 0)
    if empty.any():
        _, ap, device = np.argwhere(empty)[0]
        raise InputError(
            f"correlations.path: the matrix of AP {ap} and device {device}, counted from 0, is all "
            "zeros, but that link has a gain. Give it a matrix, such as the identity."
        )


def check_square(arrays: dict[str, NDArray], s: Settings) -> None:
    """Where the square is used, to wrap or to draw the other points, positions must lie on it."""
    given = [key for key in arrays if key.endswith("positions")]
    for key in given if s.wrap or len(given) == 1 else ():
        low, high = arrays[key].min(), arrays[key].max()
        if low < 0 or high > s.side_m:
            raise InputError(
                f"{key}.path runs from {low:g} to {high:g} m, outside the square from 0 to side_m="
                f"{s.side_m:g}. Set side_m or shift the positions, or give both position files "
                "without wrap."
            )
