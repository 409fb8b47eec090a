"""`cfjax.run`: the command, as a Python function."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from cfjax import console
from cfjax.app import running
from cfjax.engine import hardware, program_cache
from cfjax.jobs import composing
from cfjax.jobs.functions import Functions
from cfjax.jobs.job_setup import checked, prepare
from cfjax.report import description
from cfjax.report.labelled import from_runs
from cfjax.report.runs import Run, read_runs
from cfjax.report.series import Series
from cfjax.report.summary import cautions

if TYPE_CHECKING:
    import xarray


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
    config, given = composing.from_keys(experiment, setup, config_dir, keys, functions)
    s, cache = checked(config), program_cache.users_folder(_warn, own=False)
    folder = None if s.out is None else Path(s.out).expanduser()
    # Before a user's file is imported, so that the arrays at its top are in float64.
    with hardware.borrowed(s.device, s.gpu_memory_fraction, _warn) as devices:
        job, header = prepare(
            config, s, experiment, given, functions, _warn, filter(None, [folder])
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
