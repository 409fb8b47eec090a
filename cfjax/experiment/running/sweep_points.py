"""Expands the `sweep` argument of `cfjax.run` into points, one for each combination of values.

Each point is a separate run, with its own folder and its own coordinates in the returned Dataset.
"""

import itertools
import math
import os
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from cfjax.errors import InputError
from cfjax.experiment.setup.composing import folder_name
from cfjax.settings import OPERATIONAL_KEYS, flatten

MAX_POINTS = 10_000  # the largest sweep that is accepted, also by the command


class Point(NamedTuple):
    """One point of a sweep, which has one value for each swept key."""

    values: dict[str, Any]  # by dotted key, as the user gave them
    labels: dict[str, Any]  # the same values as coordinates of the Dataset: numbers, or else text

    @property
    def title(self) -> str:
        """The point as it would be typed on the command line, such as "M=16 K=8"."""
        return " ".join(f"{key}={label}" for key, label in self.labels.items())

    @property
    def folder(self) -> str:
        """The name of the point's folder. It does not depend on the other points of the sweep."""
        return folder_name(
            ",".join(f"{key}={_stable_label(value)}" for key, value in sorted(self.values.items()))
        )


def points(sweep: Any, fixed_keys: dict[str, Any]) -> list[Point]:
    """Return every combination of the swept values, with the last key varying fastest.

    Args:
        sweep: maps each key to its values. An empty mapping gives a single point without values.
        fixed_keys: the run's other keys, none of which may also be swept.
    """
    if not isinstance(sweep, Mapping):
        raise InputError("sweep must map keys to their values, as in sweep={'M': [16, 32]}.")
    values_by_key = {key: _as_list(key, values) for key, values in flatten(dict(sweep)).items()}
    check_size(math.prod(map(len, values_by_key.values())))
    fixed_dotted = flatten(fixed_keys)
    swept_keys = set()
    for name, values in values_by_key.items():
        # A value may be a whole section, in which case it sets the keys inside that section.
        keys = {key for value in values for key in flatten({name: value})}
        for key in sorted(keys):
            if key in OPERATIONAL_KEYS and key != "networks" and not key.startswith("until."):
                raise InputError(
                    f"sweep: {key} changes no result. Give it once, outside the sweep."
                )
            if key in fixed_dotted or f"{key}._target_" in fixed_dotted:
                raise InputError(f"{key} is both set and swept. Give it in one place.")
            if key in swept_keys:
                raise InputError(f"{key} is swept twice. Give it in one place.")
        swept_keys |= keys
    # Each axis lists (value, label) pairs. Index 0 gives a point's values, and index 1 its labels.
    axes = [
        list(zip(values, _axis_labels(key, values), strict=True))
        for key, values in values_by_key.items()
    ]
    return [
        Point(*(dict(zip(values_by_key, (pair[i] for pair in pairs), strict=True)) for i in (0, 1)))
        for pairs in itertools.product(*axes)
    ]


def check_size(point_count: int) -> None:
    """Refuse a sweep with so many points that merely checking them would take hours."""
    if point_count > MAX_POINTS:
        raise InputError(
            f"The sweep has more than {MAX_POINTS:,} points, and each is a run of its own. Sweep "
            "fewer values, or split it. For more random networks, raise networks instead."
        )


def _as_list(key: str, values: Any) -> list:
    """Return a key's swept values as a list. An endless iterable is cut off just past the limit."""
    values = values.tolist() if hasattr(values, "tolist") else values
    is_iterable = isinstance(values, Iterable) and not isinstance(values, str)
    if not (items := list(itertools.islice(values, MAX_POINTS + 1)) if is_iterable else []):
        raise InputError(f"sweep: {key} needs a list of values, such as [16, 32].")
    return items


def _axis_labels(key: str, values: list) -> list:
    """Return a distinct label for each value. The labels are either all numbers or all text."""
    labels = [_stable_label(value) for value in values]
    if not all(type(label) in (int, float) for label in labels):
        labels = [str(label) for label in labels]
    if duplicates := [label for label in labels if labels.count(label) > 1]:
        raise InputError(
            f"sweep: {key} has {duplicates[0]} twice. Give each value once, and each function a "
            "name of its own."
        )
    return labels


def _stable_label(value: Any) -> Any:
    """Return the value as a number, or as text that is the same in every process."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, Mapping):
        return "{" + ",".join(f"{key}:{_stable_label(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return f"[{','.join(str(_stable_label(item)) for item in value)}]"
    if callable(value):
        return getattr(value, "__name__", None) or getattr(value, "func", type(value)).__name__
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return int(value)  # This gives 20 and 20.0 the same folder.
    return os.fsdecode(value) if isinstance(value, os.PathLike) else value
