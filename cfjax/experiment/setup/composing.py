"""Builds Hydra's config from Python keyword arguments, and explains Hydra's errors in plain words.

The commands let Hydra compose their config from the command line. `cfjax.run` and `cfjax.Scenario`
get the same config from `from_keys`, which composes the preset and applies the keyword arguments
to it. Importing this module also registers the OmegaConf resolvers that the presets use, such as
`${default:...}`.
"""

import contextlib
import functools
import hashlib
import os
import re
import threading
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import hydra
import yaml
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import CompactHydraException, HydraException, MissingConfigException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from cfjax.errors import InputError
from cfjax.experiment.setup import function_options, presets, schema
from cfjax.settings import KEYS, OPEN_SECTIONS, Settings, flatten

if TYPE_CHECKING:  # That module imports JAX, which is slow.
    from cfjax.experiment.setup.functions import Functions

# In these sections, a bare function may stand for the entry {_target_: function}.
_FUNCTION_SECTIONS = ("custom", "combiners", "precoders", "metrics")
_HYDRA_LOCK = threading.Lock()


def _out_or_default(out: object, default_folder: str) -> str:
    """Return the output folder: the key `out` if it is set, and otherwise the default."""
    return default_folder if out in (None, "") else os.path.expanduser(str(out))


def folder_name(overrides: str) -> str:
    """Return the folder name of a sweep's job, from overrides such as "K=8,M=16".

    The name depends only on the overrides, so a sweep that is run again finds each job's folder.
    If characters have to be replaced or cut off, a hash is appended to keep the name unique.
    """
    # Keep letters, digits and _=,.+- only: "M=16,gains.path=a/b" becomes "M=16,gains.path=a_b".
    safe_name = re.sub(r"[^\w=,.+-]", "_", overrides)[:120]
    safe_name = safe_name.encode()[:240].decode(errors="ignore")  # File systems limit the bytes.
    if safe_name == overrides:
        return safe_name or "job"
    return f"{safe_name}-{hashlib.sha256(overrides.encode()).hexdigest()[:8]}"


def _pooled(per_ap: float, ap_count: int, site_count: int) -> float:
    """Return each site's equal share of what all APs have together, such as antennas or power.

    A whole number, such as a count of antennas, must divide evenly and stays whole.
    """
    if not isinstance(per_ap, int):
        return per_ap * ap_count / site_count
    if per_ap * ap_count % site_count:
        raise InputError(
            f"{ap_count} × {per_ap} cannot be shared equally among {site_count} arrays"
        )
    return per_ap * ap_count // site_count


# These are registered on import, because a launcher's worker process imports this module but never
# calls `hydra_main.launch`. `default` only marks a value for `schema.is_default`.
OmegaConf.register_new_resolver("default", lambda value: value, replace=True)
OmegaConf.register_new_resolver("pooled", _pooled, replace=True)
OmegaConf.register_new_resolver("out_or", _out_or_default, replace=True)
OmegaConf.register_new_resolver("folder_name", folder_name, replace=True)


def from_keys(
    experiment: str,
    setup: str | None,
    config_dir: str | Path | None,
    keys: dict[str, Any],
    functions: "Functions",
) -> tuple[DictConfig, list[str]]:
    """Compose a preset, and apply the user's keys to it.

    Args:
        experiment: the name of the preset.
        setup: the name of a setup of the user-centric presets, or None for the preset's choice.
        config_dir: a folder whose subfolder `experiment` holds the user's own presets.
        keys: the user's values, under dotted keys or in nested dicts.
        functions: registers each Python function among the values. The config holds its name.

    Returns:
        The config, and the dotted names of the keys that the user set.
    """
    changes = _to_config_value(_move_schemes_to_custom(nest_keys(keys)), (), functions)
    config = _compose_with_changes({"experiment": experiment, "setup": setup}, config_dir, changes)
    return config, list(flatten(changes))


def nest_keys(*key_sets: Mapping[str, Any]) -> dict[str, Any]:
    """Merge mappings, whose keys may be dotted or nested, into one nested dict. Later ones win."""
    tree: dict[str, Any] = {}
    for key, value in (item for key_set in key_sets for item in key_set.items()):
        tree = _with_value(tree, key.split("."), value)
    return tree


def _with_value(section: Any, path: list[str], value: Any) -> Any:
    """Return `section` with `value` merged in at `path`, which lists the parts of a dotted key."""
    # A function and its options may be given under separate keys, in either order.
    if _is_function_or_name(section) and (path or isinstance(value, Mapping)):
        section = {"_target_": section}
    elif isinstance(section, dict) and not path and _is_function_or_name(value):
        path = ["_target_"]
    if isinstance(value, Mapping) and not path:
        section = section if isinstance(section, dict) else {}
        for key, inner_value in value.items():
            section = _with_value(section, str(key).split("."), inner_value)
        return section
    if not path:
        return value
    section = section if isinstance(section, dict) else {}
    return section | {path[0]: _with_value(section.get(path[0]), path[1:], value)}


def _is_function_or_name(value: Any) -> bool:
    return callable(value) or isinstance(value, str)


def _move_schemes_to_custom(changes: dict[str, Any]) -> dict[str, Any]:
    """Replace each function in `schemes` with its name, and add it to `custom` under that name."""
    schemes = changes.get("schemes")
    custom = changes.get("custom", {})
    if not isinstance(schemes, list | tuple) or not any(map(callable, schemes)):
        return changes
    names = []
    for scheme in schemes:
        names.append(getattr(scheme, "__name__", "") if callable(scheme) else scheme)
        if callable(scheme) and (
            not names[-1].isidentifier()
            or not isinstance(custom, dict)
            or custom.setdefault(names[-1], scheme) is not scheme
        ):
            raise InputError(
                f"schemes: {scheme!r} has no name of its own. Give it one, as in "
                "custom={'mine': function}."
            )
    return changes | {"schemes": names, "custom": custom}


def _to_config_value(value: Any, path: tuple[str, ...], functions: "Functions") -> Any:
    """Convert the value of the key at `path` to what a config can hold: numbers, text and lists.

    A Python function is registered in `functions`, and replaced by the name that it gets there.
    """
    if isinstance(value, dict):
        return {
            key: _to_config_value(inner_value, (*path, key), functions)
            for key, inner_value in value.items()
        }
    if len(path) == 2 and path[0] in _FUNCTION_SECTIONS and _is_function_or_name(value):
        return _to_config_value({"_target_": value}, path, functions)
    declaration = KEYS.get(".".join(path[2:] if path[:1] == ("variants",) else path))
    if callable(value):
        takes_function = (
            declaration.function if declaration else path[-1] in ("_target_", "estimator")
        )
        if takes_function:
            return functions.register(value)
    if isinstance(value, os.PathLike):
        return schema.escape_references(os.fsdecode(value))
    if isinstance(value, str) and not declaration and path[-1] in schema.TEXT_KEYS:
        return schema.escape_references(value)
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple | range):
        return [_to_config_value(item, path, functions) for item in value]
    if value is None or isinstance(value, bool | int | float | str):
        return value
    raise InputError(
        f"{'.'.join(path)} is a {type(value).__name__}, but a key holds numbers, text or lists. To "
        "give your function an object, bind it with functools.partial."
    )


def _compose_with_changes(
    groups: dict[str, Any], config_dir: str | Path | None, changes: dict
) -> DictConfig:
    """Compose the preset that `groups` names in each config group, and apply nested `changes`."""
    overrides = [f"{group}={name}" for group, name in groups.items() if name is not None]
    for override in overrides:
        # The name must be plain, as in "experiment=mine/dense-2".
        if not re.fullmatch(r"\w+=[\w./-]+", override):
            raise InputError(f"{override} must be the name of a preset; cfjax --help lists them.")
    if config_dir is not None:
        folder = Path(config_dir).expanduser().absolute()
        if not folder.is_dir():
            raise InputError(f"config_dir={config_dir}: there is no such folder. Check the path.")
        overrides.append(presets.search_path_override(presets.search_path(folder)))
    try:
        compose = _compose_built_in if config_dir is None else _compose
        return with_changes(compose(*overrides), changes)
    except (
        HydraException,
        OmegaConfBaseException,
        yaml.YAMLError,
        TypeError,
        UnicodeDecodeError,
    ) as error:
        raise InputError(explain_error(error, Settings)) from None


def _compose(*overrides: str) -> DictConfig:
    with _HYDRA_LOCK, _temporary_hydra():
        return hydra.compose("config", list(overrides))


# The built-in presets never change, and composing one takes longer than checking its keys.
_compose_built_in = functools.cache(_compose)


def with_changes(config: DictConfig, *changes: dict[str, Any]) -> DictConfig:
    """Return a copy of the config with each of the nested `changes` applied in turn.

    References such as `${K}` are not resolved, so they follow the changed values.
    """
    unresolved = cast(dict, OmegaConf.to_container(config))
    return OmegaConf.create(functools.reduce(function_options.apply_changes, changes, unresolved))


@contextlib.contextmanager
def _temporary_hydra() -> Iterator[None]:
    """Point Hydra at cfjax's configs, and restore its previous state afterwards.

    A process has a single Hydra instance, and the calling program may be using it.
    """
    callers_hydra = GlobalHydra.instance().hydra
    GlobalHydra.instance().clear()
    try:
        with hydra.initialize_config_module("cfjax.configs", version_base="1.3"):
            yield
    finally:
        GlobalHydra.instance().hydra = callers_hydra


def explain_error(error: BaseException, settings_class: type) -> str:
    """Return a one-line message for an error from Hydra, OmegaConf or the YAML parser.

    Args:
        settings_class: declares the valid keys, from which a misspelt one gets its suggestion.
    """
    text = str(error).strip() or str(error.__cause__)
    if isinstance(error, UnicodeDecodeError):
        return "your preset is in another encoding. Save it as UTF-8, with no byte-order mark."
    if isinstance(error, MissingConfigException):
        choices = f" Choose from: {', '.join(error.options)}." if error.options else ""
        install_hint = ""
        if "launcher" in text:
            install_hint = " Launchers need their extra: pip install '.[joblib,slurm]'."
        return f"there is no config {error.missing_cfg_file}.{choices}{install_hint}"
    # Take the key from a message such as "Could not override 'radio.foo'."
    if match := re.search(r"Could not override '([^']*)'", text):
        if match[1].startswith(OPEN_SECTIONS):
            return f"{match[1]} is new, so it needs a plus: +{match[1]}=..."
        return schema.unknown_key_message(match[1], settings_class)
    if isinstance(error, yaml.YAMLError):
        return f"a config file is not valid YAML: {' '.join(text.split())}. Correct that line."
    lines = [line for line in text.splitlines() if not line.startswith("See http")]
    if not isinstance(error, CompactHydraException) and error.__cause__:
        lines.append(str(error.__cause__).partition("\n")[0])
    return f"{' '.join(' '.join(lines).split())}. Write settings as KEY=VALUE; see --help."
