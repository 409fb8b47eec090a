"""Handles the options of a user's function that is given under a key such as `clusters.kind`.

Under such a key, a config may hold a function with its options: `{_target_: mine.near, db: 5}`. The
typed settings hold only the function's name, so that the key is a string whether the choice is
built in or a user's. The options are kept separately, and the module `binding` gives them to the
stage.
"""

import copy
from collections.abc import Iterator
from typing import Any

from cfjax.errors import InputError
from cfjax.settings import FUNCTION_KEYS

Options = dict[str, dict[str, Any]]  # each function's options, by its dotted config key


def _function_keys_in(config: Any) -> Iterator[tuple[str, Any, str]]:
    """Yield (dotted key, dict that holds it, name in that dict) for each function key present."""
    for key in FUNCTION_KEYS:
        section_name, _, name = key.rpartition(".")
        section = config.get(section_name) if section_name else config
        if isinstance(section, dict) and name in section:
            yield key, section, name


def split(config: dict[str, Any]) -> tuple[dict[str, Any], Options]:
    """Return a copy of the config with only a name under each function key, and the options."""
    config = copy.deepcopy(config)
    options = {}
    for key, section, name in _function_keys_in(config):
        entry = section[name]
        if isinstance(entry, dict):
            target = entry.pop("_target_", "")
            if "." not in str(target):
                raise InputError(
                    f"{key} has {', '.join(map(str, entry)) or 'no'} as options, which are for a "
                    f"function of your own. Name it too: {key}=module.function."
                )
            section[name], options[key] = target, entry
    return config, options


def join(config: dict[str, Any], options: Options) -> dict[str, Any]:
    """Return a copy of the config with the options back under their keys, which undoes `split`."""
    config = copy.deepcopy(config)
    for key, section, name in _function_keys_in(config):
        if options.get(key):
            section[name] = {"_target_": section[name]} | options[key]
    return config


def apply_changes(config: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """Return a copy of the config with the nested `changes` merged in.

    A change that gives only options adds them to the function that the key already names. A change
    that names another function discards the previous function's options.
    """
    config = copy.deepcopy(config)
    new_entries = {key: section[name] for key, section, name in _function_keys_in(changes)}
    for key, section, name in _function_keys_in(config):
        if isinstance(new_entries.get(key), dict):
            old_entry = (
                section[name] if isinstance(section[name], dict) else {"_target_": section[name]}
            )
            is_same_function = new_entries[key].get("_target_") in (None, old_entry.get("_target_"))
            section[name] = old_entry if is_same_function else {}
    return _deep_merge(config, changes)


def _deep_merge(old: Any, new: Any) -> Any:
    if not (isinstance(old, dict) and isinstance(new, dict)):
        return new
    return old | {key: _deep_merge(old.get(key), value) for key, value in new.items()}
