"""From Hydra's config to typed settings."""

import contextlib
import dataclasses
import functools
import re
import types
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast, get_args, get_origin

from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

from cfjax.errors import InputError, suggest
from cfjax.settings import declared, flatten

T = TypeVar("T")

# In a user's entry these hold text to be shown, such as LaTeX, and no references to other keys.
TEXT_KEYS = ("label", "unit")


def literal(value: Any) -> Any:
    """Escape each ${ in the text of `value`, so that OmegaConf does not take it for a reference."""
    if isinstance(value, dict):
        return {key: literal(inner) for key, inner in value.items()}
    if isinstance(value, list):
        return [literal(item) for item in value]
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", value) if isinstance(value, str) else value


def _writable(section: DictConfig) -> DictConfig:
    """OmegaConf merges nothing into a frozen dataclass's config."""
    OmegaConf.set_readonly(section, False)
    for _, inner in section.items_ex(resolve=False):
        if isinstance(inner, DictConfig):
            _writable(inner)
    return section


_structured: Callable[[type], DictConfig] = functools.cache(
    lambda keys: _writable(OmegaConf.structured(keys))
)


def parse(config: DictConfig, keys: type[T]) -> T:
    """Check names and types against the dataclass `keys`; this also catches `+typo=1`."""
    return typed(resolved(config), keys)


def resolved(config: DictConfig) -> dict[str, Any]:
    """Return the config as plain data, with the values that its ${references} stand for."""
    with _in_plain_words():
        return cast(dict, OmegaConf.to_container(config, resolve=True))


def typed(values: dict[str, Any], keys: type[T]) -> T:
    """As `parse`, for plain data."""
    with _in_plain_words():
        known = declared(keys)
        for key in flatten(values):
            if not any(key == name or key.startswith(f"{name}.") for name in known):
                raise InputError(unknown_key(key, keys))
        for name, value in values.items():
            _check_container(keys, name, value)
        merged = OmegaConf.merge(_structured(keys), _as_meant(literal(values), keys))
        return cast(T, OmegaConf.to_object(merged))


@contextlib.contextmanager
def _in_plain_words() -> Iterator[None]:
    try:
        yield
    except MissingMandatoryValue as error:
        raise InputError(f"{error.full_key} has no value. Give it one.") from None
    except OmegaConfBaseException as error:
        reason = str(error).partition("\n")[0]
        raise InputError(f"{error.full_key}: {reason}. Correct its value.") from None
    except TypeError as error:
        raise InputError(f"{error}. Write lists as [a,b], and mappings as {{a:1}}.") from None


def _as_meant(value: Any, kind: Any) -> Any:
    """Take 1e4 for a whole number, and one entry for a list of it."""
    if dataclasses.is_dataclass(kind) and isinstance(value, dict):
        kinds = {field.name: field.type for field in dataclasses.fields(kind)}
        return {name: _as_meant(inner, kinds.get(name)) for name, inner in value.items()}
    options = get_args(kind) if isinstance(kind, types.UnionType) else (kind,)
    if int in options and isinstance(value, float) and value.is_integer():
        return int(value)
    if any(get_origin(one) is list for one in options) and isinstance(value, str | int | float):
        return [value]
    return value


def _check_container(keys: type, name: str, value: object) -> None:
    """OmegaConf's own message for a list in place of a mapping, or the reverse, names no key."""
    wanted = get_origin(keys.__annotations__.get(name))
    if wanted in (list, dict) and isinstance(value, list | dict) and not isinstance(value, wanted):
        form = "a list, such as [a,b]" if wanted is list else "a mapping, such as {a:1}"
        raise InputError(f"{name} must be {form}.")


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
