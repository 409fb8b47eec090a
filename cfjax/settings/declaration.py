"""How a key is declared."""

import copy
import dataclasses
import enum
import functools
from collections.abc import Callable
from typing import Any, NamedTuple, get_args, get_origin

REQUIRED: Any = dataclasses.MISSING  # the default of a key that each preset sets


class Role(enum.Enum):
    """What a change of the key changes."""

    COMPILED = "the compiled program"
    RUN_TIME = "an argument of the program, so no stage may branch on it in Python"
    SCHEMES = "which stages run, and their options"
    OPERATIONAL = "how or how far a run goes, but no network's result"


class Range(NamedTuple):
    """The numbers that a key takes."""

    wording: str  # completes "must be"
    holds: Callable[[float], bool]


def between(low: int, high: int) -> Range:
    """Both ends included."""
    return Range(f"from {low} to {high}", lambda value: low <= value <= high)


def up_to(high: int) -> Range:
    """0 excluded."""
    return Range(f"above 0 and at most {high}", lambda value: 0 < value <= high)


AT_LEAST_1 = Range("at least 1", lambda value: value >= 1)
ABOVE_0 = Range("above 0", lambda value: value > 0)
NOT_NEGATIVE = Range("0 or more", lambda value: value >= 0)


class Usual(NamedTuple):
    """Outside these values, a key is probably in another unit."""

    low: float
    high: float
    hint: str  # completes "It is"


class Idle(NamedTuple):
    """When a key has no effect on a run."""

    holds: Callable[[Any], object]  # of the run's settings
    reason: str


@dataclasses.dataclass(frozen=True)
class Key:
    """All that is known of one key."""

    default: Any
    label: str  # for an axis, and for the manual
    detail: str = ""  # more for the manual, in Markdown
    unit: str = ""
    role: Role = Role.COMPILED
    within: Range | None = None  # of a number, or of each in a list
    choices: tuple[str, ...] = ()
    length: int | str | None = None  # of a list: a number, or the key that gives it
    function: bool = False  # it also takes a user's function, as module.function
    text: bool = False  # taken as typed, even if it looks like a number or a list
    path: bool = False  # such text, and never empty
    usual: Usual | None = None
    idle: tuple[Idle, ...] = ()
    of_file: bool = False  # idle unless its section has a path
    in_variants: bool = False  # a variant may set it. Variants share their devices and their time
    # What runs stored before the key existed were computed with. It never follows the default.
    older: Any = None
    shown: str = ""  # the default in the manual's words, where it depends on something
    type: Any = None  # its annotation

    @property
    def is_list(self) -> bool:
        """Whether it takes a list."""
        return any(get_origin(kind) is list for kind in (self.type, *get_args(self.type)))

    @property
    def axis_label(self) -> str:
        """The label with its unit."""
        return self.label + f" ({self.unit})" * bool(self.unit)


def key(default: Any, label: str, detail: str = "", **facts: Any) -> Any:
    """Declare a field of a section. `facts` are the other fields of `Key`."""
    metadata = {"key": Key(default, label, detail, **facts)}
    if isinstance(default, list | dict):
        return dataclasses.field(default_factory=lambda: copy.copy(default), metadata=metadata)
    return dataclasses.field(default=default, metadata=metadata)


run_time = functools.partial(key, role=Role.RUN_TIME)
operational = functools.partial(key, role=Role.OPERATIONAL)


def section(kind: type, *, idle: tuple[Idle, ...] = (), in_variants: bool = False) -> Any:
    """Declare a field that holds other keys. The facts hold for each of them."""
    return dataclasses.field(
        default_factory=kind,
        metadata={"section": Key(kind, "", idle=idle, in_variants=in_variants)},
    )


def declared(settings: type) -> dict[str, Key]:
    """Return the keys of a class of settings, by their dotted names."""
    found = {}
    for field in dataclasses.fields(settings):
        if (shared := field.metadata.get("section")) is None:
            found[field.name] = dataclasses.replace(field.metadata["key"], type=field.type)
            continue
        for name, own in declared(shared.default).items():
            found[f"{field.name}.{name}"] = dataclasses.replace(
                own,
                idle=(_without_file(field.name),) * own.of_file + shared.idle + own.idle,
                in_variants=own.in_variants or shared.in_variants,
            )
    return found


def _without_file(name: str) -> Idle:
    return Idle(lambda s: not getattr(s, name).path, f"{name}.path is not set")
