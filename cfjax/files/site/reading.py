"""Reads all of a run's input files, and puts their APs and devices in one common order.

This is the package's entry point. It passes each file to the reader for its config section, checks
that the files agree in size, and collects the notes and warnings for the user.
`cfjax.experiment.setup.input_files` then reconciles the arrays with the run's settings.
"""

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
    groups,
    line_of_sight,
    pilots,
    positions,
    words,
)
from cfjax.files.site.draws import DrawFile
from cfjax.files.site.source import SiteArray, Source
from cfjax.settings import Settings

# The leading axes of each config section's array. Pilot numbers lack the symbol axis.
AXES = {
    "gains": ("network", "ap", "device"),
    "ap_positions": ("network", "ap"),
    "device_positions": ("network", "device"),
    "pilots": ("network", "symbol", "device"),
    "correlations": ("network", "ap", "device", "antenna"),
    "line_of_sight": ("network", "ap", "device", "antenna"),
    "clusters": ("network", "ap", "device"),
    "groups": ("network", "ap"),
    "channels": ("network", "ap", "device", "antenna"),  # The array is the draws' second moments.
}
# What messages call the entries along each axis.
NOUNS = {
    "network": "networks",
    "ap": "APs",
    "device": "devices",
    "symbol": "pilot symbols",
    "antenna": "antennas",
}


class SiteFiles(NamedTuple):
    """The contents of a run's input files, with an account of how they were read."""

    # By config section, with the axes in `AXES`. Positions have a last axis of x and y in metres,
    # and of the height too if their file has heights.
    arrays: dict[str, NDArray]
    notes: list[str]  # One per file, with its sizes and whatever was left out or converted.
    warnings: list[str]
    # By section and then by choice, such as "axes": what settled that choice, such as "a key".
    settled: dict[str, dict[str, str]]
    draws: DrawFile | None = None  # The file at `channels.path`, if that is set.


def sizes(key: str, array: NDArray) -> dict[str, int]:
    """Return the length of each named axis of the array of the config section `key`."""
    axes = ("network", "device") if key == "pilots" and array.ndim == 2 else AXES[key]
    return dict(zip(axes, array.shape, strict=False))


def read_site(settings: Settings) -> SiteFiles:
    """Read the file of each config section whose `path` is set.

    Nothing is printed: the notes and warnings are returned. A file that cannot be interpreted, or
    that contradicts another, raises `InputError`.
    """
    uses_heights = settings.uses_heights or settings.fading.correlation != "none"
    # A variant that changes one of these keys may need heights too. The pattern finds such
    # a key in the variants' printed form, as in "{'urban': {'propagation': {'model': ...}}}".
    uses_heights |= bool(
        re.search("'(model|correlation|line_of_sight|channels)'", str(settings.variants))
    )
    sources = {
        key: Source(key, getattr(settings, key), uses_heights)
        for key in AXES
        if getattr(settings, key).path
    }
    readers: dict[str, Callable[[Source], SiteArray]] = {
        "gains": lambda source: gains.read(source, settings.gains, settings.radio),
        "pilots": pilots.read,
        "correlations": correlations.read,
        "line_of_sight": line_of_sight.read,
        "clusters": clusters.read,
        "groups": groups.read,
    }
    contents = {}
    points = {}
    draw_file = None
    for key, source in sources.items():
        with source.prefix_errors():
            if key in readers:
                contents[key] = readers[key](source)
            elif key == "channels":
                draw_file = DrawFile(source)
                contents[key] = SiteArray(draw_file.moments, draw_file.labels)
                source.remarks.insert(0, f"it has {draw_file.count} draws")
            else:
                points[key] = positions.read(source, getattr(settings, key))
    planar, remark = geography.to_common_plane(points)
    # One file that mixes APs and devices under unrecognised labels gives all its rows to both.
    guessed_points = [
        planar[key] for key in points if sources[key].settled.get("rows") == "a guess"
    ]
    if len(guessed_points) == 2 and np.array_equal(guessed_points[0], guessed_points[1]):
        raise InputError(
            f"{settings.ap_positions.path} does not say which rows are APs and which devices. Name "
            "them, as in 'ap_positions.rows=[tx*]' and 'device_positions.rows=[rx*]'."
        )
    for key, nodes in points.items():
        values = planar[key] if nodes.height is None else np.dstack([planar[key], nodes.height])
        contents[key] = SiteArray(values, {AXES[key][1]: nodes.labels} if nodes.labels else {})
        if remark and nodes.degrees is not None:
            sources[key].remarks.append(remark)
        if (mismatch := geography.mismatch_warning(nodes)) and sources[key].keys.columns is None:
            sources[key].warnings.append(f"{mismatch} Choose one pair with {key}.columns.")

    contents = {key: contents[key] for key in sources}
    _refuse_different_sizes(contents)
    for axis in "ap", "device":
        _align_by_name(contents, sources, axis)
    arrays = {key: np.ascontiguousarray(content.values) for key, content in contents.items()}
    notes = [_describe_reading(source, arrays[key]) for key, source in sources.items()]
    warnings = [
        f"{source.keys.path}: {warning}"
        for source in sources.values()
        for warning in dict.fromkeys(source.warnings)
    ]
    settled = {key: _basis_of_choices(source) for key, source in sources.items()}
    return SiteFiles(arrays, notes, warnings, settled, draw_file)


def _basis_of_choices(source: Source) -> dict[str, str]:
    """Return what settled each choice: a key, the file's labels, the default or a guess."""
    set_by_key = {
        name: "a key"
        for name in ("axes", "columns", "unit", "rows", "header")
        if getattr(source.keys, name, None) is not None
    }
    always_reported = ["axes", "columns"]
    if hasattr(source.keys, "unit"):
        always_reported.append("unit")
    guesses = {name: basis for name, basis in source.settled.items() if basis == "a guess"}
    return (
        dict.fromkeys(always_reported, "the documented default")
        | source.settled
        | set_by_key
        | guesses
    )


def _refuse_different_sizes(contents: dict[str, SiteArray]) -> None:
    """Refuse files that disagree on an axis's length. A single network fits any number of them."""
    first_lengths: dict[str, tuple[int, str]] = {}
    for key, content in contents.items():
        for axis, count in sizes(key, content.values).items():
            if (axis, count) == ("network", 1):
                continue
            other_count, other_key = first_lengths.setdefault(axis, (count, key))
            if other_count != count:
                raise InputError(
                    f"{key}.path has {count} {NOUNS[axis]}, but {other_key}.path has "
                    f"{other_count}. Correct a file, or its order of axes with {key}.axes."
                )


def _align_by_name(contents: dict[str, SiteArray], sources: dict[str, Source], axis: str) -> None:
    """Reorder the APs or devices in `contents` to follow the first file that names them.

    A file with other names, or with none, keeps its order, with a warning if that may be wrong. A
    file of draws counts as the first, because it is read again in its own order during the run.
    """
    sections = [key for key, content in contents.items() if axis in sizes(key, content.values)]
    sections.sort(key=lambda key: key != "channels")
    names_by_section = {}
    for key in sections:
        labels = contents[key].labels.get(axis, [])
        if len(labels) == sizes(key, contents[key].values)[axis]:
            names_by_section[key] = [words.canonical_name(label) for label in labels]
    if not names_by_section:
        return
    reference_key, reference_names = next(iter(names_by_section.items()))
    for key in sections:
        names = names_by_section.get(key, [])
        if (
            names != reference_names
            and sorted(names) == sorted(reference_names)
            and len(set(reference_names)) == len(reference_names)
        ):
            axis_index = list(sizes(key, contents[key].values)).index(axis)
            reordered = np.take(
                contents[key].values, [names.index(name) for name in reference_names], axis_index
            )
            contents[key] = contents[key]._replace(values=reordered)
            sources[key].remarks.append(
                f"its {NOUNS[axis]} are put in the order of {reference_key}.path, by name"
            )
        elif names != reference_names and not _can_match_by_position(names, reference_names):
            sources[key].warnings.append(
                f"its {NOUNS[axis]} cannot be matched by name with those of {reference_key}.path, "
                "so they are matched in the order of the files."
            )


def _can_match_by_position(first: list[str], second: list[str]) -> bool:
    """Return whether two different lists of names can safely be matched entry by entry.

    Both must be sorted. Any name that they share must be at the same index in both, unless one list
    simply counts from 0 and the other from 1.
    """
    index_in_second = {name: index for index, name in enumerate(second)}
    has_moved_name = any(
        index_in_second.get(name, index) != index for index, name in enumerate(first)
    )
    is_offset_by_one = all(text.are_consecutive_integers(names) for names in (first, second)) and (
        {first[0], second[0]} == {"0", "1"}
    )
    return all(
        names == sorted(names, key=words.natural_sort_key) for names in (first, second)
    ) and (is_offset_by_one or not has_moved_name)


def _describe_reading(source: Source, array: NDArray) -> str:
    """Return the note that gives a file's sizes, and its remarks on a line each."""
    counts = ", ".join(f"{n} {NOUNS[axis]}" for axis, n in sizes(source.key, array).items())
    remarks = "".join(f"\n  {remark}" for remark in dict.fromkeys(source.remarks))
    return f"{source.keys.path}: read as {counts.removeprefix('1 networks, ')}.{remarks}"
