"""`cfjax.run`: the command, as a Python function."""

import contextlib
import os
import re
import threading
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import hydra
import numpy as np
import yaml
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from cfjax.app import console, hydra_main, presets, running
from cfjax.app.functions import Functions
from cfjax.app.job_setup import checked, prepare
from cfjax.engine import hardware, program_cache
from cfjax.errors import InputError
from cfjax.report import description
from cfjax.report.labelled import from_runs
from cfjax.report.runs import Run, read_runs
from cfjax.report.series import Series
from cfjax.report.summary import cautions
from cfjax.settings import Settings, flatten

if TYPE_CHECKING:
    import xarray

# Sections whose entries may be a bare function.
_OF_FUNCTIONS = ("custom", "combiners", "precoders")
_HYDRA_LOCK = threading.Lock()


def run(
    experiment: str = "uplink",
    *,
    setup: str | None = None,
    config_dir: str | Path | None = None,
    **keys: Any,
) -> "xarray.Dataset":
    """Run an experiment, and return its results as `report.load` does.

    The keys are those of the `cfjax` command. A section is a dict, as in `radio={"uplink_mw": 50}`.
    Wherever the command takes `module.function`, a Python function will do:
    `custom={"mine": mine}`, `combiners={"zf": zf}`, `pilots={"assignment": mine}`. A function
    may also stand in `schemes` itself.

    With `out`, the run is stored there and can be resumed; without it nothing is written. With
    `save_inputs=True` the inputs are returned too. `config_dir` holds a folder `experiment` of your
    own presets. With `dry_run=True` the Dataset is empty. Bad input raises `InputError`, and
    cautions are Python warnings.
    """
    functions = Functions()
    changes: dict[str, Any] = {}
    for key, value in keys.items():
        changes = _merged(changes, key.split("."), value)
    changes = _plain(_with_named_schemes(changes), (), functions)
    config = _composed({"experiment": experiment, "setup": setup}, config_dir, changes)
    s, cache = checked(config), program_cache.users_folder(_warn, own=False)
    folder = None if s.out is None else Path(s.out).expanduser()
    # Before a user's file is imported, so that the arrays at its top are in float64.
    with hardware.borrowed(s.device, s.gpu_memory_fraction, _warn) as devices:
        job, header = prepare(
            config, s, experiment, list(flatten(changes)), functions, _warn, filter(None, [folder])
        )
        s = job.settings
        console.note("\n".join(description.lines([header.config])))
        if s.dry_run:
            import xarray

            running.dry(job, header, devices, _warn)
            return xarray.Dataset(
                attrs={key: getattr(s, key) for key in ("M", "N", "K", "tau", "networks")}
            )
        if folder is None:
            numbers = s.first_network + np.arange(s.networks)
            found = running.in_memory(job, header, devices, cache, _warn)
            result = Run([], header, numbers, {key: Series.of(x) for key, x in found.items()})
        else:
            with running.into_folder(job, header, functions, folder, devices, cache, _warn) as path:
                (result,) = read_runs([path])
    for caution in cautions(result):
        _warn(caution)
    return from_runs([result], s.save_inputs)


def _warn(message: str) -> None:
    # Python shows a warning once for each place in the code, but these belong to each run.
    warnings.warn_explicit(message, UserWarning, "cfjax.run", 0, module="cfjax")


def _merged(section: Any, path: list[str], value: Any) -> Any:
    """Return `section` with `value` under a dotted key."""
    if isinstance(value, Mapping) and not path:
        section = section if isinstance(section, dict) else {}
        for key, inner in value.items():
            section = _merged(section, str(key).split("."), inner)
        return section
    if not path:
        return value
    section = section if isinstance(section, dict) else {}
    return section | {path[0]: _merged(section.get(path[0]), path[1:], value)}


def _with_named_schemes(changes: dict[str, Any]) -> dict[str, Any]:
    """A function in `schemes` is an entry of `custom` under its own name."""
    schemes, custom = changes.get("schemes"), changes.get("custom", {})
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


def _plain(value: Any, path: tuple[str, ...], functions: Functions) -> Any:
    """Return `value` as a config holds it. A function becomes a name that `functions` knows."""
    if isinstance(value, dict):
        return {key: _plain(inner, (*path, key), functions) for key, inner in value.items()}
    if len(path) == 2 and path[0] in _OF_FUNCTIONS and (callable(value) or isinstance(value, str)):
        return _plain({"_target_": value}, path, functions)
    if callable(value) and path[-1] in ("_target_", "assignment", "kind"):
        return functions.name(value)
    if isinstance(value, os.PathLike):
        return os.fsdecode(value).replace("${", "\\${")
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
        with _HYDRA_LOCK, _own_hydra():
            config = hydra.compose("config", overrides)
        OmegaConf.set_struct(config, False)  # the schema knows better what a misspelt key meant
        for key, value in changes.items():
            sections = isinstance(value, dict) and isinstance(config.get(key), DictConfig)
            config[key] = OmegaConf.merge(config[key], value) if sections else value
    except (
        HydraException,
        OmegaConfBaseException,
        yaml.YAMLError,
        TypeError,
        UnicodeDecodeError,
    ) as error:
        raise InputError(hydra_main.explain(error, Settings)) from None
    return cast(DictConfig, config)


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
