"""The points of `cfjax.run`'s sweep."""

import itertools
import math
import os
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from cfjax.errors import InputError
from cfjax.experiment.setup.composing import folder_name
from cfjax.settings import OPERATIONAL_KEYS, flatten

MOST_POINTS = 10_000


class Point(NamedTuple):
    """One value of each swept key."""

    values: dict[str, Any]  # as given
    labels: dict[str, Any]  # on the Dataset's axes: numbers, or else text

    @property
    def title(self) -> str:
        """As the command would have it."""
        return " ".join(f"{key}={label}" for key, label in self.labels.items())

    @property
    def folder(self) -> str:
        """Its folder's name, which does not depend on the other points."""
        return folder_name(",".join(f"{key}={_plain(x)}" for key, x in sorted(self.values.items())))


def points(sweep: Any, fixed: dict[str, Any]) -> list[Point]:
    """Return every combination of the values. `fixed` are the run's other keys."""
    if not isinstance(sweep, Mapping):
        raise InputError("sweep must map keys to their values, as in sweep={'M': [16, 32]}.")
    values = {key: _listed(key, given) for key, given in flatten(dict(sweep)).items()}
    check_size(math.prod(map(len, values.values())))
    taken = flatten(fixed)
    swept = set()
    for name, given in values.items():
        # A value may be a whole section, which sets the keys in it.
        keys = {key for value in given for key in flatten({name: value})}
        for key in sorted(keys):
            if key in OPERATIONAL_KEYS and key != "networks":
                raise InputError(
                    f"sweep: {key} changes no result. Give it once, outside the sweep."
                )
            if key in taken or f"{key}._target_" in taken:
                raise InputError(f"{key} is both set and swept. Give it in one place.")
            if key in swept:
                raise InputError(f"{key} is swept twice. Give it in one place.")
        swept |= keys
    axes = [list(zip(given, _labels(key, given), strict=True)) for key, given in values.items()]
    return [
        Point(*(dict(zip(values, (pair[i] for pair in pairs), strict=True)) for i in (0, 1)))
        for pairs in itertools.product(*axes)
    ]


def check_size(count: int) -> None:
    """Refuse a sweep whose points would take hours only to be checked."""
    if count > MOST_POINTS:
        raise InputError(
            f"The sweep has more than {MOST_POINTS:,} points, and each is a run of its own. Sweep "
            "fewer values, or split it. For more random networks, raise networks instead."
        )


def _listed(key: str, given: Any) -> list:
    given = given.tolist() if hasattr(given, "tolist") else given
    is_list = isinstance(given, Iterable) and not isinstance(given, str)
    if not (found := list(itertools.islice(given, MOST_POINTS + 1)) if is_list else []):
        raise InputError(f"sweep: {key} needs a list of values, such as [16, 32].")
    return found


def _labels(key: str, values: list) -> list:
    labels = [_plain(value) for value in values]
    if not all(type(label) in (int, float) for label in labels):
        labels = [str(label) for label in labels]
    if twice := [label for label in labels if labels.count(label) > 1]:
        raise InputError(
            f"sweep: {key} has {twice[0]} twice. Give each value once, and each function a name "
            "of its own."
        )
    return labels


def _plain(value: Any) -> Any:
    """A number, or text that is the same in every process."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, Mapping):
        return "{" + ",".join(f"{key}:{_plain(inner)}" for key, inner in value.items()) + "}"
    if isinstance(value, list | tuple):
        return f"[{','.join(str(_plain(item)) for item in value)}]"
    if callable(value):
        return getattr(value, "__name__", None) or getattr(value, "func", type(value)).__name__
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return int(value)  # so that 20 and 20.0 find the same folder
    return os.fsdecode(value) if isinstance(value, os.PathLike) else value
