"""Converts Hydra's config to a dataclass of typed settings, such as `Settings` or `TrainSettings`.

The conversion refuses unknown keys and values of the wrong type. `key_checks` checks their ranges.
"""

import dataclasses
import difflib
import re
import types
from typing import Any, TypeVar, cast, get_args, get_origin

from omegaconf import BooleanNode, DictConfig, FloatNode, IntegerNode, OmegaConf, StringNode
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException, ValidationError

from cfjax.errors import InputError, suggest
from cfjax.settings import declared_keys, flatten

T = TypeVar("T")

# In a user's entry, these keys hold text for display, such as LaTeX, so a ${ is not a reference.
TEXT_KEYS = ("label", "unit")
# For each type: the OmegaConf node that converts a value to it, and its name in error messages.
_SCALAR_CONVERTERS = {
    bool: (BooleanNode(False, is_optional=False), "true or false"),
    int: (IntegerNode(0, is_optional=False), "a whole number"),
    float: (FloatNode(0, is_optional=False), "a number"),
    str: (StringNode("", is_optional=False), "a single name or text"),
}


def escape_references(value: Any) -> Any:
    """Escape each ${ in the text of `value`, so that OmegaConf does not take it for a reference."""
    if isinstance(value, dict):
        return {key: escape_references(inner_value) for key, inner_value in value.items()}
    if isinstance(value, list):
        return [escape_references(item) for item in value]
    # "${x}" becomes "\${x}". Any backslashes before it are doubled, so that they stay literal.
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", value) if isinstance(value, str) else value


def parse(config: DictConfig, settings_class: type[T]) -> T:
    """Return the config as an instance of `settings_class`, with its names and types checked.

    This also refuses an unknown key that Hydra accepts because it has a plus, as in `+typo=1`.
    """
    return to_settings(resolve(config), settings_class)


def resolve(config: DictConfig) -> dict[str, Any]:
    """Return the config as plain data, with each ${reference} replaced by its value."""
    try:
        return cast(dict, OmegaConf.to_container(config, resolve=True, throw_on_missing=True))
    except MissingMandatoryValue as error:
        raise InputError(f"{error.full_key} has no value. Give it one.") from None
    except OmegaConfBaseException as error:
        reason = str(error).partition("\n")[0]
        raise InputError(f"{error.full_key}: {reason}. Correct its value.") from None


def to_settings(values: dict[str, Any], settings_class: type[T]) -> T:
    """Return nested dicts of resolved values as `settings_class`, with names and types checked."""
    valid_keys = declared_keys(settings_class)
    for key in flatten(values):
        if key not in valid_keys and not any(key.startswith(f"{name}.") for name in valid_keys):
            raise InputError(unknown_key_message(key, settings_class))
    return _build_section(values, settings_class, prefix="")


def _build_section(values: dict[str, Any], section_class: Any, prefix: str) -> Any:
    """Return the dataclass `section_class`, filled from `values`. Its keys start with `prefix`."""
    fields = {}
    for field in dataclasses.fields(section_class):
        if field.name in values:
            fields[field.name] = _convert(values[field.name], field.type, prefix + field.name)
        elif field.default is field.default_factory is dataclasses.MISSING:
            raise InputError(f"{prefix}{field.name} has no value. Give it one.")
    return section_class(**fields)


def _convert(value: Any, annotation: Any, key: str) -> Any:
    """Convert the value of `key` to the type in its annotation.

    A float such as 1e4 is accepted as a whole number, and a single entry as a list of one.
    """
    if dataclasses.is_dataclass(annotation):
        return _build_section(value, annotation, f"{key}.")
    if isinstance(annotation, types.UnionType):  # `X | None`, or `X | list[X]`
        first, second = get_args(annotation)
        if value is None and second is types.NoneType:
            return None
        is_list = isinstance(value, list) and get_origin(second) is list
        return _convert(value, second if is_list else first, key)
    if get_origin(annotation) is dict:
        if not isinstance(value, dict):
            raise InputError(f"{key} must be a mapping, such as {{a:1}}.")
        return value
    if get_origin(annotation) is list:
        if value is None or isinstance(value, dict):
            raise InputError(f"{key} must be a list, such as [a,b].")
        entries = value if isinstance(value, list) else [value]
        return [_convert(entry, get_args(annotation)[0], key) for entry in entries]
    if annotation is int and isinstance(value, float) and value.is_integer():
        return int(value)
    converter, type_description = _SCALAR_CONVERTERS[annotation]
    try:
        return converter.validate_and_convert(value)
    except ValidationError:
        shown_value = "null" if value is None else value
        raise InputError(f"{key}={shown_value} must be {type_description}.") from None


def unknown_key_message(key: str, settings_class: type) -> str:
    """Return the error message for a key that `settings_class` lacks, with the likeliest cure."""
    names = declared_keys(settings_class)
    # Without its header line, Hydra nests a preset's keys under the name of its config group.
    if key.startswith(("experiment.", "model.")):
        return (
            "your preset's keys were not read as keys of the run. Its first line must be "
            "`# @package _global_`."
        )
    if key == "setup":
        return "setup belongs to the user-centric presets. Add experiment=user_centric_uplink."
    if members := [name for name in names if name.startswith(f"{key}.")]:
        return f"{key} is a section. Set one of its keys: {', '.join(members)}."
    if full_names := [name for name in names if name.endswith(f".{key}")]:
        return f"{key} is not a key. Did you mean {' or '.join(full_names)}?"
    # It may be a misspelt key without its section, or in the wrong section.
    by_last_part = {name.rpartition(".")[2]: name for name in names}
    matches = difflib.get_close_matches(key.rpartition(".")[2], by_last_part, 1, 0.85)
    is_unique = matches and sum(name.endswith(f".{matches[0]}") for name in names) == 1
    advice = suggest(by_last_part[matches[0]] if is_unique else key, [*names, "experiment"])
    return f"{key} is not a key. {advice if advice.endswith('?') else '--cfg job lists them all.'}"


def is_default(config: DictConfig, key: str) -> bool:
    """Return whether `key` still has a preset's ${default:...}, which an input file may replace."""
    unresolved = flatten(cast(dict, OmegaConf.to_container(config))).get(key)
    return str(unresolved).startswith("${default:")
