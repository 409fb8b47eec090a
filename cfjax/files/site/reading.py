"""All of a run's input files, with their APs and devices in one order."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cfjax.errors import InputError
from cfjax.files.formats import text
from cfjax.files.site import (
    clusters,
    correlations,
    gains,
    geography,
    line_of_sight,
    pilots,
    positions,
    words,
)
from cfjax.files.site.draws import DrawFile
from cfjax.files.site.source import Read, Source
from cfjax.settings import Settings

# What each axis of each array counts. Pilot numbers lack the axis of symbols.
AXES = {
    "gains": ("network", "ap", "device"),
    "ap_positions": ("network", "ap"),
    "device_positions": ("network", "device"),
    "pilots": ("network", "symbol", "device"),
    "correlations": ("network", "ap", "device", "antenna"),
    "line_of_sight": ("network", "ap", "device", "antenna"),
    "clusters": ("network", "ap", "device"),
    "channels": ("network", "ap", "device", "antenna"),  # of their second moments
}
NOUNS = {
    "network": "networks",
    "ap": "APs",
    "device": "devices",
    "symbol": "pilot symbols",
    "antenna": "antennas",
}


class Files(NamedTuple):
    """The arrays by config section. Positions have a third coordinate if their file has heights."""

    arrays: dict[str, NDArray]
    notes: list[str]
    warnings: list[str]
    settled: dict[str, dict[str, str]]  # by section: what settled each choice
    draws: DrawFile | None = None


def sizes(key: str, array: NDArray) -> dict[str, int]:
    """Return what an array counts."""
    axes = ("network", "device") if key == "pilots" and array.ndim == 2 else AXES[key]
    return dict(zip(axes, array.shape, strict=False))


def read_site(s: Settings) -> Files:
    """Read the files that the settings name."""
    heights = s.uses_heights or s.fading.correlation != "none"
    heights |= bool(re.search("'(model|correlation|line_of_sight|channels)'", str(s.variants)))
    sources = {key: Source(key, getattr(s, key), heights) for key in AXES if getattr(s, key).path}
    readers: dict[str, Callable[[Source], Read]] = {
        "gains": lambda source: gains.read(source, s.gains, s.radio),
        "pilots": pilots.read,
        "correlations": correlations.read,
        "line_of_sight": line_of_sight.read,
        "clusters": clusters.read,
    }
    found = {}
    points = {}
    draws = None
    for key, source in sources.items():
        with source.naming():
            if key in readers:
                found[key] = readers[key](source)
            elif key == "channels":
                found[key] = Read((draws := DrawFile(source)).moments, draws.labels)
                source.remarks.insert(0, f"it has {draws.count} draws")
            else:
                points[key] = positions.read(source, getattr(s, key))
    planar, remark = geography.on_one_plane(points)
    unsorted = [planar[key] for key in points if sources[key].settled.get("rows") == "a guess"]
    if len(unsorted) == 2 and np.array_equal(unsorted[0], unsorted[1]):
        raise InputError(
            f"{s.ap_positions.path} does not say which rows are APs and which devices. Name them, "
            "as in 'ap_positions.rows=[tx*]' and 'device_positions.rows=[rx*]'."
        )
    for key, own in points.items():
        values = planar[key] if own.height is None else np.dstack([planar[key], own.height])
        found[key] = Read(values, {AXES[key][1]: own.labels} if own.labels else {})
        sources[key].remarks += [remark] * bool(remark and own.degrees is not None)
        if (fault := geography.disagreement(own)) and sources[key].keys.columns is None:
            sources[key].warnings.append(f"{fault} Choose one pair with {key}.columns.")

    found = {key: found[key] for key in sources}
    _refuse_different_sizes(found)
    for axis in "ap", "device":
        _align(found, sources, axis)
    arrays = {key: np.ascontiguousarray(own.values) for key, own in found.items()}
    notes = [_account(source, arrays[key]) for key, source in sources.items()]
    warnings = [
        f"{one.keys.path}: {x}" for one in sources.values() for x in dict.fromkeys(one.warnings)
    ]
    settled = {key: _settled(one) for key, one in sources.items()}
    return Files(arrays, notes, warnings, settled, draws)


def _settled(source: Source) -> dict[str, str]:
    keys = {
        name: "a key"
        for name in ("axes", "columns", "unit", "rows", "header")
        if getattr(source.keys, name, None) is not None
    }
    usual = ["axes", "columns", *["unit"] * hasattr(source.keys, "unit")]
    guesses = {name: how for name, how in source.settled.items() if how == "a guess"}
    return dict.fromkeys(usual, "the documented default") | source.settled | keys | guesses


def _refuse_different_sizes(found: dict[str, Read]) -> None:
    counts: dict[str, tuple[int, str]] = {}
    for key, own in found.items():
        for axis, count in sizes(key, own.values).items():
            if (axis, count) == ("network", 1):
                continue
            other, other_key = counts.setdefault(axis, (count, key))
            if other != count:
                raise InputError(
                    f"{key}.path has {count} {NOUNS[axis]}, but {other_key}.path has {other}. "
                    f"Correct a file, or its order of axes with {key}.axes."
                )


def _align(found: dict[str, Read], sources: dict[str, Source], axis: str) -> None:
    """Files that give the same names in another order follow the first of them.

    A file of draws counts as the first, since it is read again in its own order during the run.
    """
    having = [key for key, own in found.items() if axis in sizes(key, own.values)]
    having.sort(key=lambda key: key != "channels")
    names = {
        key: [words.identity(label) for label in labels]
        for key in having
        if len(labels := found[key].labels.get(axis, [])) == sizes(key, found[key].values)[axis]
    }
    if not names:
        return
    leader, order = next(iter(names.items()))
    for key in having:
        own = names.get(key, [])
        if own != order and sorted(own) == sorted(order) and len(set(order)) == len(order):
            place = list(sizes(key, found[key].values)).index(axis)
            taken = np.take(found[key].values, [own.index(name) for name in order], place)
            found[key] = found[key]._replace(values=taken)
            sources[key].remarks.append(
                f"its {NOUNS[axis]} are put in the order of {leader}.path, by name"
            )
        elif own != order and not _in_step(own, order):
            sources[key].warnings.append(
                f"its {NOUNS[axis]} cannot be matched by name with those of {leader}.path, so they "
                "are matched in the order of the files."
            )


def _in_step(first: list[str], second: list[str]) -> bool:
    """Whether both are sorted with no name at two places, or count from 0 and from 1."""
    places = {name: place for place, name in enumerate(second)}
    moved = any(places.get(name, place) != place for place, name in enumerate(first))
    offset = all(text.counts_up(names) for names in (first, second)) and {first[0], second[0]} == {
        "0",
        "1",
    }
    return all(x == sorted(x, key=words.natural) for x in (first, second)) and (offset or not moved)


def _account(source: Source, array: NDArray) -> str:
    counts = ", ".join(f"{n} {NOUNS[axis]}" for axis, n in sizes(source.key, array).items())
    remarks = "".join(f"\n  {remark}" for remark in dict.fromkeys(source.remarks))
    return f"{source.keys.path}: read as {counts.removeprefix('1 networks, ')}.{remarks}"
