"""Reading a run's input files, and letting them set its sizes."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cfjax import console
from cfjax.errors import InputError
from cfjax.files.site import pilots, reading
from cfjax.files.site.draws import DrawFile, correlations_of, gains_of
from cfjax.settings import Settings

Warn = Callable[[str], None]

_SIZE_KEYS = {"ap": "M", "symbol": "tau", "device": "K", "network": "networks", "antenna": "N"}
_HEIGHT_KEYS = {"ap_positions": "ap_height_m", "device_positions": "device_height_m"}
_TALLEST_M = 300
_APART_DB = 3


def read_site(s: Settings, warn: Warn) -> tuple[dict[str, NDArray], DrawFile | None]:
    """Return the arrays of the files that the settings name, and say how they were read."""
    if s.gains_given and (s.ap_positions.path or s.device_positions.path):
        key = "gains" if s.gains.path else "channels"
        raise InputError(f"{key}.path replaces the geometry. Give {key} or positions, not both.")
    if s.gains.unit and not s.gains.path:
        raise InputError("gains.unit is set but gains.path is not. Name the file.")
    arrays, notes, warnings, settled, draws = reading.read_site(s)
    for note, choices in zip(notes, settled.values(), strict=True):
        console.note(note)
        if s.dry_run:
            console.note(f"  settled: {'; '.join(f'{x} by {how}' for x, how in choices.items())}")
    for warning in warnings:
        warn(warning)
    if draws and s.gains.path:
        _compare_with_draws(arrays["gains"], gains_of(draws.moments), warn)
    return arrays, draws


def draws_from(
    file: DrawFile | None, s: Settings, is_default: Callable[[str], bool]
) -> dict[str, int]:
    """Return `draws` if the file decides it; refuse more than it has."""
    if file is None:
        return {}
    most = file.count // (1 + s.fresh_draws)
    if is_default("draws") and most:
        return {"draws": most}
    if s.draws > most:
        raise InputError(
            f"draws={s.draws}{' with fresh_draws=true' * s.fresh_draws} needs {s.draws_needed} "
            f"draws, but channels.path has {file.count}. Lower draws, or leave it out."
        )
    return {}


def sizes_from(
    arrays: dict[str, NDArray], s: Settings, is_default: Callable[[str], bool]
) -> dict[str, Any]:
    """Return the keys that the files decide; refuse a user's value that contradicts them."""
    counts: dict[str, tuple[int, str]] = {}
    for key, array in arrays.items():
        for axis, count in reading.sizes(key, array).items():
            if (axis, count) != ("network", 1):
                counts.setdefault(axis, (count, key))

    decided: dict[str, Any] = {}
    for axis, (count, source) in counts.items():
        key = _SIZE_KEYS[axis]
        given = getattr(s, key)
        room = count - s.first_network * (key == "networks")
        if is_default(key) and room > 0:
            decided[key] = room
        elif given > room or (given < room and key in ("M", "tau", "N")):
            if (key, source, count) == ("N", "channels", 1):
                raise InputError(
                    f"N={given}, but channels.path has no axis of antennas. If it stacks each AP's "
                    "antennas into M·N rows, reshape those into two axes, ap and antenna, and list "
                    "both in channels.axes."
                )
            start = f" from first_network={s.first_network}" * (room != count)
            raise InputError(
                f"{key}={given}{start}, but {source}.path has {count} {reading.NOUNS[axis]}. Leave "
                f"{key} out or, if the file's axes are in another order, set {source}.axes."
            )
    if "pilots" in arrays and "symbol" not in counts and is_default("tau"):
        decided["tau"] = int(arrays["pilots"].max()) + 1
    if is_default("wrap") and set(_HEIGHT_KEYS) & set(arrays):
        decided["wrap"] = False  # a real site has edges
    if "correlations" in arrays:
        _check_empty_matrices(arrays)
    return decided


def refuse_other_sizes(arrays: dict[str, NDArray], s: Settings, variant: str) -> None:
    """Refuse a variant's own M or N if the files, which all variants share, have others."""
    try:
        sizes_from(arrays, s, lambda _: False)
    except InputError as error:
        raise InputError(f"variants.{variant}: {error}") from None


def for_engine(arrays: dict[str, NDArray], variants: list[Settings]) -> dict[str, NDArray]:
    """Turn pilot numbers into sequences, and keep heights only if some variant uses them."""
    arrays = dict(arrays)
    tau = variants[0].tau
    if (moments := arrays.pop("channels", None)) is not None:
        own = {"gains": gains_of(moments), "correlations": correlations_of(moments)}
        taken = [key for key in list(own)[: 1 + (moments.shape[-1] > 1)] if key not in arrays]
        arrays |= {key: own[key] for key in taken}
        if taken:
            console.note(f"The {' and '.join(taken)} are the means over the draws.")
    if "pilots" in arrays and arrays["pilots"].ndim == 2:
        if (needed := arrays["pilots"].max() + 1) > tau:
            raise InputError(
                f"tau={tau}, but pilots.path numbers {needed} pilots. Raise tau, or leave it out."
            )
        arrays["pilots"] = pilots.sequences(arrays["pilots"], tau)
    raised = [key for key in _HEIGHT_KEYS if key in arrays and arrays[key].shape[2] == 3]
    for key in raised:
        heights = arrays[key][..., 2]
        if not any(s.uses_heights for s in variants):
            arrays[key] = np.ascontiguousarray(arrays[key][..., :2])
            console.note(
                f"The heights in {key}.path are not used: three_slope goes by horizontal distance "
                f"and propagation.{_HEIGHT_KEYS[key]}. urban_microcell would use them."
            )
        elif len(raised) == 1 and not 0 <= heights.min() <= heights.max() <= _TALLEST_M:
            raise InputError(
                f"The heights in {key}.path ({heights.min():g} to {heights.max():g} m) are not "
                "above the ground, and the other points have none. Give both, or choose x and y "
                f"alone with {key}.columns."
            )
    return arrays


def giving_way(s: Settings, is_default: Callable[[str], bool]) -> dict[str, Any]:
    """Return a change, and say so, for each choice of a preset that the user's keys rule out."""
    random_pilots = s.pilots.kind == "random" and not s.pilots.path
    alternatives = [
        ("fading.correlation", "none", s.correlations.path, "correlations.path gives the matrices"),
        ("fading.correlation", "none", s.gains.path, "gains.path gives no angles"),
        ("fading.correlation", "none", s.channels.path, "channels.path gives the draws"),
        ("ap_layout", "random", s.gains_given or s.ap_positions.path, "a file places the APs"),
        ("pilots.assignment", "random", s.pilots.path, "pilots.path gives the pilots"),
        ("pilots.assignment", "random", random_pilots, "random pilots are not assigned"),
        ("clusters.kind", "all", s.clusters.path, "clusters.path gives the clusters"),
        ("clusters.kind", "strongest", random_pilots, "no two devices share a random pilot"),
    ]
    changes: dict[str, Any] = {}
    for key, value, ruled_out, reason in alternatives:
        section, _, name = key.partition(".")
        if ruled_out and section not in changes and is_default(key):
            changes[section] = {name: value} if name else value
            console.note(f"Using {key}={value} in place of the preset's, because {reason}.")
    return changes


def _compare_with_draws(given: NDArray, drawn: NDArray, warn: Warn) -> None:
    given, drawn = np.broadcast_arrays(given, drawn)
    both = (given > 0) & (drawn > 0)
    apart = abs(10 * np.log10(drawn[both] / given[both]))
    if not both.any() or np.median(apart) > _APART_DB:
        warn(
            f"gains.path and the mean power of channels.path differ by over {_APART_DB} dB on most "
            "links. The receiver is designed for the first, and meets the second. Check their "
            "units and axes, or leave gains.path out."
        )


def _check_empty_matrices(arrays: dict[str, NDArray]) -> None:
    """A matrix of zeros cannot be scaled to trace N, which matters only if the link has a gain."""
    empty = ~arrays["correlations"].any((3, 4)) & (arrays.get("gains", 1) != 0)
    if empty.any():
        _, ap, device = np.argwhere(empty)[0]
        raise InputError(
            f"correlations.path: the matrix of AP {ap} and device {device}, counted from 0, is all "
            "zeros, but that link has a gain. Give it a matrix, such as the identity."
        )
