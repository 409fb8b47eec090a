"""From Hydra's config to typed settings."""

import dataclasses
from typing import TypeVar, cast, get_origin

from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

from cfjax.errors import InputError, suggest
from cfjax.settings import flatten

T = TypeVar("T")


def parse(config: DictConfig, keys: type[T]) -> T:
    """Check names and types against the dataclass `keys`; this also catches `+typo=1`."""
    try:
        values = cast(dict, OmegaConf.to_container(config, resolve=True))
        known = key_names(keys)
        for key in flatten(values):
            if not any(key == name or key.startswith(f"{name}.") for name in known):
                raise InputError(unknown_key(key, keys))
        for name, value in values.items():
            _check_container(keys, name, value)
        return cast(T, OmegaConf.to_object(OmegaConf.merge(OmegaConf.structured(keys), values)))
    except MissingMandatoryValue as error:
        raise InputError(f"{error.full_key} has no value. Give it one.") from None
    except OmegaConfBaseException as error:
        reason = str(error).partition("\n")[0]
        raise InputError(f"{error.full_key}: {reason}. Correct its value.") from None
    except TypeError as error:
        raise InputError(f"{error}. Write lists as [a,b], and mappings as {{a:1}}.") from None


def _check_container(keys: type, name: str, value: object) -> None:
    """OmegaConf's own message for a list in place of a mapping, or the reverse, names no key."""
    wanted = get_origin(keys.__annotations__.get(name))
    if wanted in (list, dict) and isinstance(value, list | dict) and not isinstance(value, wanted):
        form = "a list, such as [a,b]" if wanted is list else "a mapping, such as {a:1}"
        raise InputError(f"{name} must be {form}.")


def key_names(keys: type) -> list[str]:
    """Return the dotted names of a schema's keys."""
    names = []
    for field in dataclasses.fields(keys):
        if dataclasses.is_dataclass(field.type):
            names += [f"{field.name}.{name}" for name in key_names(cast(type, field.type))]
        else:
            names.append(field.name)
    return names


def unknown_key(key: str, keys: type) -> str:
    """Return the message for a key that the schema lacks."""
    names = key_names(keys)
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
    raw = flatten(cast(dict, OmegaConf.to_container(config)))[key]
    return str(raw).startswith("${default:")
