"""Reads a run's input files, and reconciles them with its settings.

Input files may give gains, positions, pilots, correlation matrices, line-of-sight components,
clusters, groups or channel draws. `cfjax.files.site` parses them. This module lets them decide the
keys that are still at a preset's default, such as M and K, refuses values of the user's that
contradict them, and converts their arrays to the form that a `Job` holds.

Throughout, `arrays` holds one array per config section, with the network axis first. The function
`is_default` tells whether a key still has its preset's default, which a file may replace.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cfjax import console
from cfjax.errors import InputError
from cfjax.files.site import groups, pilots, reading
from cfjax.files.site.draws import DrawFile, correlations_from_moments, gains_from_moments
from cfjax.settings import Settings

Warn = Callable[[str], None]

# The key that gives the length of each axis.
_SIZE_KEYS = {"ap": "M", "symbol": "tau", "device": "K", "network": "networks", "antenna": "N"}
# For each position file, the key of `propagation` that gives a common height.
_HEIGHT_KEYS = {"ap_positions": "ap_height_m", "device_positions": "device_height_m"}
# A larger height is probably not measured from the ground.
_MAX_HEIGHT_M = 300
# The largest median difference between a gain file and the draws' mean power that gets no warning.
_MAX_GAIN_MISMATCH_DB = 3


def read_site(settings: Settings, warn: Warn) -> tuple[dict[str, NDArray], DrawFile | None]:
    """Read the files that the settings name, and print how each was interpreted.

    Returns:
        The arrays by config section, and the file of channel draws if `channels.path` is set.
    """
    if settings.gains_given and (settings.ap_positions.path or settings.device_positions.path):
        key = "gains" if settings.gains.path else "channels"
        raise InputError(f"{key}.path replaces the geometry. Give {key} or positions, not both.")
    if settings.gains.unit and not settings.gains.path:
        raise InputError("gains.unit is set but gains.path is not. Name the file.")
    arrays, notes, warnings, decisions_by_file, draw_file = reading.read_site(settings)
    for note, decisions in zip(notes, decisions_by_file.values(), strict=True):
        console.note(note)
        if settings.dry_run:
            console.note(
                f"  settled: {'; '.join(f'{item} by {basis}' for item, basis in decisions.items())}"
            )
    for warning in warnings:
        warn(warning)
    if draw_file and settings.gains.path:
        _warn_of_gain_mismatch(arrays["gains"], gains_from_moments(draw_file.moments), warn)
    return arrays, draw_file


def infer_draws(
    draw_file: DrawFile | None, settings: Settings, is_default: Callable[[str], bool]
) -> dict[str, int]:
    """Return the config change that uses all draws in the file, unless the user has set `draws`.

    A value of `draws` that needs more than the file holds is refused. With `fresh_draws`, a run
    needs twice its `draws`.
    """
    if draw_file is None:
        return {}
    max_draws = draw_file.count // 2 if settings.fresh_draws else draw_file.count
    if is_default("draws") and max_draws:
        return {"draws": max_draws}
    if settings.draws > max_draws:
        fresh_note = " with fresh_draws=true" if settings.fresh_draws else ""
        raise InputError(
            f"draws={settings.draws}{fresh_note} needs "
            f"{settings.draws_needed} draws, but channels.path has {draw_file.count}. Lower draws, "
            "or leave it out."
        )
    return {}


def infer_sizes(
    arrays: dict[str, NDArray], settings: Settings, is_default: Callable[[str], bool]
) -> dict[str, Any]:
    """Return the values that the files decide for M, K, N, tau, networks and wrap.

    Only keys at their defaults are returned. A user's value that contradicts the files is refused:
    M, N and tau must match them exactly, while K and networks may also be smaller.
    """
    # By axis: its length, and the section of the first file that has it.
    axis_lengths: dict[str, tuple[int, str]] = {}
    for key, array in arrays.items():
        for axis, count in reading.sizes(key, array).items():
            if (axis, count) != ("network", 1):  # A single network's array serves any number.
                axis_lengths.setdefault(axis, (count, key))

    changes: dict[str, Any] = {}
    for axis, (count, section) in axis_lengths.items():
        key = _SIZE_KEYS[axis]
        requested = getattr(settings, key)
        available = count - settings.first_network if key == "networks" else count
        if is_default(key) and available > 0:
            changes[key] = available
        elif requested > available or (requested < available and key in ("M", "tau", "N")):
            if (key, section, count) == ("N", "channels", 1):
                raise InputError(
                    f"N={requested}, but channels.path has no axis of antennas. If it stacks each "
                    "AP's antennas into M·N rows, reshape those into two axes, ap and antenna, and "
                    "list both in channels.axes."
                )
            start_note = (
                f" from first_network={settings.first_network}" if available != count else ""
            )
            raise InputError(
                f"{key}={requested}{start_note}, but {section}.path has {count} "
                f"{reading.NOUNS[axis]}. Leave {key} out or, if the file's axes are in another "
                f"order, set {section}.axes."
            )
    if "pilots" in arrays and "symbol" not in axis_lengths and is_default("tau"):
        changes["tau"] = int(arrays["pilots"].max()) + 1  # The file holds pilot indices.
    if is_default("wrap") and set(_HEIGHT_KEYS) & set(arrays):
        changes["wrap"] = False  # Positions from a file describe a real site, which has edges.
    if "correlations" in arrays:
        _refuse_zero_correlations(arrays)
    return changes


def refuse_other_sizes(arrays: dict[str, NDArray], settings: Settings, variant_name: str) -> None:
    """Refuse a variant whose M or N differs from that of the files, which all variants share."""
    try:
        infer_sizes(arrays, settings, lambda _: False)
    except InputError as error:
        raise InputError(f"variants.{variant_name}: {error}") from None


def to_job_arrays(
    arrays: dict[str, NDArray], variant_settings: list[Settings]
) -> dict[str, NDArray]:
    """Return the arrays in the form that `Job.site` holds.

    The second moments of a file of channel draws become gains and correlation matrices, unless
    other files give those. Pilot indices become pilot sequences, and group numbers become lists of
    APs. Heights are dropped if no variant uses them.
    """
    arrays = dict(arrays)
    tau = variant_settings[0].tau
    if (moments := arrays.pop("channels", None)) is not None:
        from_draws = {
            "gains": gains_from_moments(moments),
            "correlations": correlations_from_moments(moments),
        }
        # Correlation matrices are needed only if an AP has several antennas.
        needed = ["gains", "correlations"] if moments.shape[-1] > 1 else ["gains"]
        missing = [key for key in needed if key not in arrays]
        arrays |= {key: from_draws[key] for key in missing}
        if missing:
            console.note(f"The {' and '.join(missing)} are the means over the draws.")
    if "pilots" in arrays and arrays["pilots"].ndim == 2:
        if (pilot_count := arrays["pilots"].max() + 1) > tau:
            raise InputError(
                f"tau={tau}, but pilots.path numbers {pilot_count} pilots. Raise tau, or leave it "
                "out."
            )
        arrays["pilots"] = pilots.sequences(arrays["pilots"], tau)
    if "groups" in arrays:
        arrays["groups"] = groups.member_table(arrays["groups"])
    with_heights = [key for key in _HEIGHT_KEYS if key in arrays and arrays[key].shape[2] == 3]
    for key in with_heights:
        heights = arrays[key][..., 2]
        if not any(settings.uses_heights for settings in variant_settings):
            arrays[key] = np.ascontiguousarray(arrays[key][..., :2])
            console.note(
                f"The heights in {key}.path are not used: three_slope depends only on horizontal "
                f"distance and propagation.{_HEIGHT_KEYS[key]}. urban_microcell would use them."
            )
        elif len(with_heights) == 1 and not 0 <= heights.min() <= heights.max() <= _MAX_HEIGHT_M:
            raise InputError(
                f"The heights in {key}.path ({heights.min():g} to {heights.max():g} m) are not "
                "above the ground, and the other points have no heights. Give heights for both APs "
                f"and devices, or choose x and y alone with {key}.columns."
            )
    return arrays


def override_preset_defaults(
    settings: Settings, is_default: Callable[[str], bool]
) -> dict[str, Any]:
    """Return the config changes that replace a preset's defaults which the user's keys rule out.

    For example, a preset's local scattering needs angles, so it is turned off if a file gives only
    gains. Each replacement is announced in a note.
    """
    random_pilots = settings.pilots.kind == "random" and not settings.pilots.path
    # Each row has a key, its replacement, whether its default is ruled out, and why. Within a
    # section, the first row that applies wins.
    replacements = [
        (
            "fading.correlation",
            "none",
            settings.correlations.path,
            "correlations.path gives the matrices",
        ),
        ("fading.correlation", "none", settings.gains.path, "gains.path gives no angles"),
        ("fading.correlation", "none", settings.channels.path, "channels.path gives the draws"),
        (
            "ap_layout",
            "random",
            settings.gains_given or settings.ap_positions.path,
            "a file places the APs",
        ),
        ("wrap", False, settings.ap_layout == "perimeter", "the APs stand along the walls"),
        ("pilots.assignment", "random", settings.pilots.path, "pilots.path gives the pilots"),
        ("pilots.assignment", "random", random_pilots, "random pilots are not assigned"),
        ("clusters.kind", "all", settings.clusters.path, "clusters.path gives the clusters"),
        ("clusters.kind", "strongest", random_pilots, "no two devices share a random pilot"),
    ]
    changes: dict[str, Any] = {}
    for key, value, ruled_out, reason in replacements:
        section, _, name = key.partition(".")
        if ruled_out and section not in changes and is_default(key):
            changes[section] = {name: value} if name else value
            console.note(
                f"Using {key}={str(value).lower()} in place of the preset's, because {reason}."
            )
    return changes


def _warn_of_gain_mismatch(file_gains: NDArray, draw_gains: NDArray, warn: Warn) -> None:
    """Warn if the gains in `gains.path` are far from the mean power of the channel draws."""
    file_gains, draw_gains = np.broadcast_arrays(file_gains, draw_gains)
    both_positive = (file_gains > 0) & (draw_gains > 0)
    mismatch_db = abs(10 * np.log10(draw_gains[both_positive] / file_gains[both_positive]))
    if not both_positive.any() or np.median(mismatch_db) > _MAX_GAIN_MISMATCH_DB:
        warn(
            "gains.path and the mean power of channels.path differ by over "
            f"{_MAX_GAIN_MISMATCH_DB} dB on most links. The receiver is designed for the gains, "
            "but is evaluated on the channels. Check their units and axes, or leave gains.path out."
        )


def _refuse_zero_correlations(arrays: dict[str, NDArray]) -> None:
    """Refuse a correlation matrix of zeros, which cannot be scaled to trace N.

    Such a matrix is allowed on a link whose gain is zero, where it does not matter.
    """
    is_invalid = ~arrays["correlations"].any((3, 4)) & (arrays.get("gains", 1) != 0)
    if is_invalid.any():
        _, ap, device = np.argwhere(is_invalid)[0]
        raise InputError(
            f"correlations.path: the matrix of AP {ap} and device {device}, counted from 0, is all "
            "zeros, but that link has a gain. Give it a matrix, such as the identity."
        )
