"""From Hydra's config to typed settings."""

import dataclasses
import re
import types
from typing import Any, TypeVar, cast, get_args, get_origin

from omegaconf import BooleanNode, DictConfig, FloatNode, IntegerNode, OmegaConf, StringNode
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException, ValidationError

from cfjax.errors import InputError, suggest
from cfjax.settings import declared, flatten

T = TypeVar("T")

# In a user's entry these hold text to be shown, such as LaTeX, and no references to other keys.
TEXT_KEYS = ("label", "unit")
# OmegaConf's rules for converting a value to each type, and the type in words.
_SCALARS = {
    bool: (BooleanNode(False, is_optional=False), "true or false"),
    int: (IntegerNode(0, is_optional=False), "a whole number"),
    float: (FloatNode(0, is_optional=False), "a number"),
    str: (StringNode("", is_optional=False), "a single name or text"),
}


def literal(value: Any) -> Any:
    """Escape each ${ in the text of `value`, so that OmegaConf does not take it for a reference."""
    if isinstance(value, dict):
        return {key: literal(inner) for key, inner in value.items()}
    if isinstance(value, list):
        return [literal(item) for item in value]
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", value) if isinstance(value, str) else value


def parse(config: DictConfig, keys: type[T]) -> T:
    """Check names and types against the dataclass `keys`; this also catches `+typo=1`."""
    return typed(resolved(config), keys)


def resolved(config: DictConfig) -> dict[str, Any]:
    """Return the config as plain data, with the values that its ${references} stand for."""
    try:
        return cast(dict, OmegaConf.to_container(config, resolve=True, throw_on_missing=True))
    except MissingMandatoryValue as error:
        raise InputError(f"{error.full_key} has no value. Give it one.") from None
    except OmegaConfBaseException as error:
        reason = str(error).partition("\n")[0]
        raise InputError(f"{error.full_key}: {reason}. Correct its value.") from None


def typed(values: dict[str, Any], keys: type[T]) -> T:
    """As `parse`, for plain data."""
    known = declared(keys)
    for key in flatten(values):
        if key not in known and not any(key.startswith(f"{name}.") for name in known):
            raise InputError(unknown_key(key, keys))
    return _section(values, keys, prefix="")


def _section(values: dict[str, Any], kind: Any, prefix: str) -> Any:
    """Return the dataclass `kind`, filled from `values`. Its keys' names start with `prefix`."""
    fields = {}
    for field in dataclasses.fields(kind):
        if field.name in values:
            fields[field.name] = _converted(values[field.name], field.type, prefix + field.name)
        elif field.default is field.default_factory is dataclasses.MISSING:
            raise InputError(f"{prefix}{field.name} has no value. Give it one.")
    return kind(**fields)


def _converted(value: Any, kind: Any, key: str) -> Any:
    """Return `value` as the type `kind` that `key` is declared with.

    A number such as 1e4 is taken for a whole number, and a single entry for a list of it.
    """
    if dataclasses.is_dataclass(kind):
        return _section(value, kind, f"{key}.")
    if isinstance(kind, types.UnionType):  # a type, or None
        return None if value is None else _converted(value, get_args(kind)[0], key)
    if get_origin(kind) is dict:
        if not isinstance(value, dict):
            raise InputError(f"{key} must be a mapping, such as {{a:1}}.")
        return value
    if get_origin(kind) is list:
        if value is None or isinstance(value, dict):
            raise InputError(f"{key} must be a list, such as [a,b].")
        entries = value if isinstance(value, list) else [value]
        return [_converted(entry, get_args(kind)[0], key) for entry in entries]
    if kind is int and isinstance(value, float) and value.is_integer():
        return int(value)
    converter, wording = _SCALARS[kind]
    try:
        return converter.validate_and_convert(value)
    except ValidationError:
        shown = "null" if value is None else value
        raise InputError(f"{key}={shown} must be {wording}.") from None


def unknown_key(key: str, keys: type) -> str:
    """Return the message for a key that the schema lacks."""
    names = declared(keys)
    if key.startswith(("experiment.", "model.")):
        return (
            "your preset's keys were not taken as the run's. Its first line must be "
            "`# @package _global_`."
        )
    if key == "setup":
        return "setup belongs to the user-centric presets. Add experiment=user_centric_uplink."
    if members := [name for name in names if name.startswith(f"{key}.")]:
        return f"{key} is a section. Set one of its keys: {', '.join(members)}."
    if elsewhere := [name for name in names if name.endswith(f".{key}")]:
        return f"{key} is not a key. Did you mean {' or '.join(elsewhere)}?"
    advice = suggest(key, [*names, "experiment"])
    return f"{key} is not a key. {advice if advice.endswith('?') else '--cfg job lists them all.'}"


def is_default(config: DictConfig, key: str) -> bool:
    """Whether `key` is still a preset's ${default:...}, which an input file may replace."""
    raw = flatten(cast(dict, OmegaConf.to_container(config))).get(key)
    return str(raw).startswith("${default:")
