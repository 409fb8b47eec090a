"""Hydra's config from Python's keyword arguments, and its errors in plain words."""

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

if TYPE_CHECKING:  # it imports JAX
    from cfjax.experiment.setup.functions import Functions

# Sections whose entries may be a bare function.
_OF_FUNCTIONS = ("custom", "combiners", "precoders", "metrics")
_HYDRA_LOCK = threading.Lock()


def _out_or(out: object, otherwise: str) -> str:
    return otherwise if out in (None, "") else os.path.expanduser(str(out))


def folder_name(overrides: str) -> str:
    """Name a sweep's job after its overrides, so that it finds its folder again."""
    safe = re.sub(r"[^\w=,.+-]", "_", overrides)[:120]
    safe = safe.encode()[:240].decode(errors="ignore")  # file systems count bytes
    if safe == overrides:
        return safe or "job"
    return f"{safe}-{hashlib.sha256(overrides.encode()).hexdigest()[:8]}"


def _pooled(each: float, count: int, sites: int) -> float:
    """What `count` APs have together, shared among `sites`. Whole numbers stay whole."""
    if not isinstance(each, int):
        return each * count / sites
    if each * count % sites:
        raise InputError(f"{count} × {each} cannot be shared equally among {sites} arrays")
    return each * count // sites


# At import, because a launcher's worker process imports this module but never calls `launch`.
OmegaConf.register_new_resolver("default", lambda value: value, replace=True)
OmegaConf.register_new_resolver("pooled", _pooled, replace=True)
OmegaConf.register_new_resolver("out_or", _out_or, replace=True)
OmegaConf.register_new_resolver("folder_name", folder_name, replace=True)


def from_keys(
    experiment: str,
    setup: str | None,
    config_dir: str | Path | None,
    keys: dict[str, Any],
    functions: "Functions",
) -> tuple[DictConfig, list[str]]:
    """Return the config, and the dotted keys that were set. `functions` learns the user's."""
    changes = _plain(_with_named_schemes(nested(keys)), (), functions)
    config = _composed({"experiment": experiment, "setup": setup}, config_dir, changes)
    return config, list(flatten(changes))


def nested(*keys: Mapping[str, Any]) -> dict[str, Any]:
    """Join sets of keys, dotted or in sections, into one tree of sections."""
    tree: dict[str, Any] = {}
    for key, value in (item for one in keys for item in one.items()):
        tree = _merged(tree, key.split("."), value)
    return tree


def _merged(section: Any, path: list[str], value: Any) -> Any:
    """Return `section` with `value` under a dotted key."""
    # A function and its options may come apart, in either order.
    if _names_function(section) and (path or isinstance(value, Mapping)):
        section = {"_target_": section}
    elif isinstance(section, dict) and not path and _names_function(value):
        path = ["_target_"]
    if isinstance(value, Mapping) and not path:
        section = section if isinstance(section, dict) else {}
        for key, inner in value.items():
            section = _merged(section, str(key).split("."), inner)
        return section
    if not path:
        return value
    section = section if isinstance(section, dict) else {}
    return section | {path[0]: _merged(section.get(path[0]), path[1:], value)}


def _names_function(value: Any) -> bool:
    return callable(value) or isinstance(value, str)


def _with_named_schemes(changes: dict[str, Any]) -> dict[str, Any]:
    """A function in `schemes` is an entry of `custom` under its own name."""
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


def _plain(value: Any, path: tuple[str, ...], functions: "Functions") -> Any:
    """Return `value` as a config holds it. A function becomes a name that `functions` knows."""
    if isinstance(value, dict):
        return {key: _plain(inner, (*path, key), functions) for key, inner in value.items()}
    if len(path) == 2 and path[0] in _OF_FUNCTIONS and _names_function(value):
        return _plain({"_target_": value}, path, functions)
    declared = KEYS.get(".".join(path[2:] if path[:1] == ("variants",) else path))
    if callable(value) and (
        declared.function if declared else path[-1] in ("_target_", "estimator")
    ):
        return functions.name(value)
    if isinstance(value, os.PathLike):
        return schema.literal(os.fsdecode(value))
    if isinstance(value, str) and not declared and path[-1] in schema.TEXT_KEYS:
        return schema.literal(value)
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple | range):
        return [_plain(item, path, functions) for item in value]
    if value is None or isinstance(value, bool | int | float | str):
        return value
    raise InputError(
        f"{'.'.join(path)} is a {type(value).__name__}, but a key holds numbers, text or lists. To "
        "give your function an object, bind it with functools.partial."
    )


def _composed(groups: dict[str, Any], config_dir: str | Path | None, changes: dict) -> DictConfig:
    overrides = [f"{group}={name}" for group, name in groups.items() if name is not None]
    for override in overrides:
        if not re.fullmatch(r"\w+=[\w./-]+", override):
            raise InputError(f"{override} must be the name of a preset; cfjax --help lists them.")
    if config_dir is not None:
        folder = Path(config_dir).expanduser().absolute()
        if not folder.is_dir():
            raise InputError(f"config_dir={config_dir}: there is no such folder. Check the path.")
        overrides.append(presets.for_hydra(presets.search_path(folder)))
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
        raise InputError(explain(error, Settings)) from None


def _compose(*overrides: str) -> DictConfig:
    with _HYDRA_LOCK, _own_hydra():
        return hydra.compose("config", list(overrides))


# The shipped presets never change, and composing one takes longer than checking its keys.
_compose_built_in = functools.cache(_compose)


def with_changes(config: DictConfig, *changes: dict[str, Any]) -> DictConfig:
    """Return a config with nested `changes`. Its ${references} follow them."""
    raw = cast(dict, OmegaConf.to_container(config))
    return OmegaConf.create(functools.reduce(function_options.changed, changes, raw))


@contextlib.contextmanager
def _own_hydra() -> Iterator[None]:
    """Hydra is one a process, and the caller may be using it."""
    theirs = GlobalHydra.instance().hydra
    GlobalHydra.instance().clear()
    try:
        with hydra.initialize_config_module("cfjax.configs", version_base="1.3"):
            yield
    finally:
        GlobalHydra.instance().hydra = theirs


def explain(error: BaseException, keys: type) -> str:
    """Return one line for an error of Hydra, OmegaConf or YAML."""
    text = str(error).strip() or str(error.__cause__)
    if isinstance(error, UnicodeDecodeError):
        return "your preset is in another encoding. Save it as UTF-8, with no byte-order mark."
    if isinstance(error, MissingConfigException):
        options = f" Choose from: {', '.join(error.options)}." if error.options else ""
        extras = " Launchers need their extra: pip install '.[joblib,slurm]'." * (
            "launcher" in text
        )
        return f"there is no config {error.missing_cfg_file}.{options}{extras}"
    if match := re.search(r"Could not override '([^']*)'", text):
        if match[1].startswith(OPEN_SECTIONS):
            return f"{match[1]} is new, so it needs a plus: +{match[1]}=..."
        return schema.unknown_key(match[1], keys)
    if isinstance(error, yaml.YAMLError):
        return f"a config file is not valid YAML: {' '.join(text.split())}. Correct that line."
    lines = [line for line in text.splitlines() if not line.startswith("See http")]
    if not isinstance(error, CompactHydraException) and error.__cause__:
        lines.append(str(error.__cause__).partition("\n")[0])
    return f"{' '.join(' '.join(lines).split())}. Write settings as KEY=VALUE; see --help."
