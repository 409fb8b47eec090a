"""Declaring config keys as the fields of dataclasses.

`key` creates a dataclass field whose metadata is a `Key`: the default, the label, the allowed
values and so on. `section` nests one such dataclass in another, and `declared_keys` collects all
the keys of a class under dotted names, such as "radio.uplink_mw".
"""

import copy
import dataclasses
import enum
import functools
from collections.abc import Callable
from typing import Any, NamedTuple, get_args, get_origin

REQUIRED: Any = dataclasses.MISSING  # in place of a default, for a key that each preset must set


class Role(enum.Enum):
    """What is affected when a key's value changes, and so whether JAX must compile again."""

    COMPILED = "the compiled program"
    RUN_TIME = "an argument of the program, so no stage may branch on it in Python"
    SCHEMES = "which stages run, and their options"
    OPERATIONAL = "how or how far a run goes, but no network's result"


class Range(NamedTuple):
    """The numbers that are valid for a key."""

    description: str  # completes the error message "KEY=VALUE must be ..."
    contains: Callable[[float], bool]  # whether a value is in the range


def between(low: int, high: int) -> Range:
    """Return the range low ≤ value ≤ high."""
    return Range(f"from {low} to {high}", lambda value: low <= value <= high)


def up_to(high: int) -> Range:
    """Return the range 0 < value ≤ high."""
    return Range(f"above 0 and at most {high}", lambda value: 0 < value <= high)


AT_LEAST_1 = Range("at least 1", lambda value: value >= 1)
ABOVE_0 = Range("above 0", lambda value: value > 0)
NOT_NEGATIVE = Range("0 or more", lambda value: value >= 0)


class PlausibleRange(NamedTuple):
    """A key's plausible values. Any other is probably in the wrong unit, and gets a warning."""

    low: float
    high: float
    hint: str  # completes the warning's sentence "It is ..."


class UnusedWhen(NamedTuple):
    """A condition under which a key has no effect, so that a user who sets it gets a warning."""

    holds: Callable[[Any], object]  # takes the run's `Settings`, and is truthy if the key is unused
    reason: str  # completes the warning "KEY has no effect on this run: ..."


@dataclasses.dataclass(frozen=True)
class Key:
    """The declaration of one config key."""

    default: Any
    label: str  # a short name, for a figure's axis and for the manual
    detail: str = ""  # Markdown text that follows the label in the manual
    unit: str = ""
    role: Role = Role.COMPILED
    within: Range | None = None  # the valid range of a number, or of each number in a list
    choices: tuple[str, ...] = ()
    length: int | str | None = None  # a list's length, or the name of the key that gives it
    function: bool = False  # whether it also accepts a user's function, as module.function
    text: bool = False  # whether it is taken literally, even if it looks like a number or a list
    path: bool = False  # whether it is a path, which is literal text that may not be empty
    usual: PlausibleRange | None = None  # its plausible values
    idle: tuple[UnusedWhen, ...] = ()  # the conditions under which it has no effect
    of_file: bool = False  # whether it has an effect only when its section's `path` is set
    # Whether a variant of the run may set it. Variants share their devices and their time
    # structure, so they may not set keys such as K, tau or radio.coherence_symbols.
    in_variants: bool = False
    # The value that runs were computed with before the key existed, for reading and resuming them.
    # It must stay as it is when the default changes.
    older: Any = None
    shown: str = ""  # how the manual describes the default, if that depends on something else
    type: Any = None  # the field's type annotation, which `declared_keys` fills in

    @property
    def is_list(self) -> bool:
        """Whether the key's value is a list."""
        return any(get_origin(kind) is list for kind in (self.type, *get_args(self.type)))

    @property
    def axis_label(self) -> str:
        """The label, followed by the unit in parentheses if there is one."""
        return f"{self.label} ({self.unit})" if self.unit else self.label


def key(default: Any, label: str, detail: str = "", **attributes: Any) -> Any:
    """Return a dataclass field that declares a config key.

    The arguments are the fields of `Key`. The role is `Role.COMPILED` unless one is given.
    """
    metadata = {"key": Key(default, label, detail, **attributes)}
    if isinstance(default, list | dict):
        return dataclasses.field(default_factory=lambda: copy.copy(default), metadata=metadata)
    return dataclasses.field(default=default, metadata=metadata)


# Shorthands for declaring a key with one of the other roles.
run_time = functools.partial(key, role=Role.RUN_TIME)
operational = functools.partial(key, role=Role.OPERATIONAL)


def section(kind: type, *, idle: tuple[UnusedWhen, ...] = (), in_variants: bool = False) -> Any:
    """Return a dataclass field that holds a nested section of keys.

    Args:
        kind: the section's dataclass.
        idle: conditions under which none of its keys has an effect.
        in_variants: whether a variant may set all of its keys.
    """
    return dataclasses.field(
        default_factory=kind,
        metadata={"section": Key(kind, "", idle=idle, in_variants=in_variants)},
    )


def declared_keys(settings: type) -> dict[str, Key]:
    """Return all keys of a settings class, including those of its sections, by dotted name."""
    keys = {}
    for field in dataclasses.fields(settings):
        if (parent := field.metadata.get("section")) is None:
            keys[field.name] = dataclasses.replace(field.metadata["key"], type=field.type)
            continue
        for name, child in declared_keys(parent.default).items():
            without_file = (_without_file(field.name),) if child.of_file else ()
            keys[f"{field.name}.{name}"] = dataclasses.replace(
                child,
                idle=without_file + parent.idle + child.idle,
                in_variants=child.in_variants or parent.in_variants,
            )
    return keys


def _without_file(name: str) -> UnusedWhen:
    """Return the condition that the section `name` has no `path`."""
    return UnusedWhen(lambda settings: not getattr(settings, name).path, f"{name}.path is not set")
