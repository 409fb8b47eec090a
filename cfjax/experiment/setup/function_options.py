"""The options of a user's function under a key such as `clusters.kind`.

A config holds `{_target_: near, db: 5}` there. The settings hold the name alone, so that they read
alike for a built-in choice and a user's, and the options go to the stage.
"""

import copy
from collections.abc import Iterator
from typing import Any

from cfjax.errors import InputError
from cfjax.settings import FUNCTION_KEYS

Options = dict[str, dict[str, Any]]  # by the function's key


def _places(config: Any) -> Iterator[tuple[str, Any, str]]:
    """Yield each function's key that `config` has, its section, and its name in that."""
    for key in FUNCTION_KEYS:
        section, _, name = key.rpartition(".")
        owner = config.get(section) if section else config
        if isinstance(owner, dict) and name in owner:
            yield key, owner, name


def split(config: dict[str, Any]) -> tuple[dict[str, Any], Options]:
    """Return the config with plain names, and the options."""
    config = copy.deepcopy(config)
    options = {}
    for key, section, name in _places(config):
        if isinstance(entry := section[name], dict):
            if "." not in str(target := entry.pop("_target_", "")):
                raise InputError(
                    f"{key} has {', '.join(map(str, entry)) or 'no'} as options, which are for a "
                    f"function of your own. Name it too: {key}=module.function."
                )
            section[name], options[key] = target, entry
    return config, options


def joined(config: dict[str, Any], options: Options) -> dict[str, Any]:
    """Undo `split`."""
    config = copy.deepcopy(config)
    for key, section, name in _places(config):
        if options.get(key):
            section[name] = {"_target_": section[name]} | options[key]
    return config


def changed(config: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """Return `config` with nested `changes`.

    Options alone go to the function that is there. Another function does not inherit its options.
    """
    config = copy.deepcopy(config)
    new = {key: section[name] for key, section, name in _places(changes)}
    for key, section, name in _places(config):
        if isinstance(new.get(key), dict):
            old = section[name] if isinstance(section[name], dict) else {"_target_": section[name]}
            same = new[key].get("_target_") in (None, old.get("_target_"))
            section[name] = old if same else {}
    return _merged(config, changes)


def _merged(old: Any, new: Any) -> Any:
    if not (isinstance(old, dict) and isinstance(new, dict)):
        return new
    return old | {key: _merged(old.get(key), value) for key, value in new.items()}
