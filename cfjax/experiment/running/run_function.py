"""`cfjax.run`: the command, as a Python function."""

import contextlib
import functools
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np
from omegaconf import DictConfig

from cfjax import console
from cfjax.errors import InputError
from cfjax.experiment.engine import devices as hardware
from cfjax.experiment.engine import program_cache
from cfjax.experiment.running import execution, sweep_points
from cfjax.experiment.running.sweep_points import Point
from cfjax.experiment.setup import composing
from cfjax.experiment.setup.functions import Functions
from cfjax.experiment.setup.job_setup import checked, prepare
from cfjax.files.results import Header
from cfjax.report import description
from cfjax.report.labelled import from_runs
from cfjax.report.runs import Run, read_runs
from cfjax.report.series import Series
from cfjax.report.summary import cautions, mixed_bounds
from cfjax.settings import KEYS, Settings
from cfjax.simulation.job import Job

if TYPE_CHECKING:
    import xarray

_MANY_POINTS = 20  # whose keys take about ten seconds to check

_warn = console.python_warning("cfjax.run")


def run(
    experiment: str = "uplink",
    *,
    setup: str | None = None,
    config_dir: str | Path | None = None,
    sweep: Mapping[str, Iterable] | None = None,
    **keys: Any,
) -> "xarray.Dataset":
    """Run an experiment, and return its results as `report.load` does.

    The keys are those of the `cfjax` command. A section is a dict, as in `radio={"uplink_mw": 50}`.
    Wherever the command takes `module.function`, a Python function will do:
    `custom={"mine": mine}`, `combiners={"zf": zf}`, `pilots={"assignment": mine}`. A function
    may also stand in `schemes` itself.

    `sweep={"M": [16, 32], "radio.uplink_mw": [10, 20]}` runs every combination, and gives the
    Dataset an axis for each key.

    With `out`, the run is stored there and can be resumed; without it nothing is written. With
    `save_inputs=True` the inputs are returned too. `config_dir` holds a folder `experiment` of your
    own presets. With `dry_run=True` the Dataset is empty. Bad input raises `InputError`, and
    cautions are Python warnings.
    """
    fixed = keys | ({} if setup is None else {"setup": setup})
    points = sweep_points.points({} if sweep is None else sweep, fixed)
    if len(points) > _MANY_POINTS:
        console.note(f"Checking the keys of {len(points):,} points, before any is run.")
    configs = [_composed(experiment, config_dir, fixed, point) for point in points]
    s = configs[0].settings
    cache = program_cache.users_folder(_warn, own=False)
    out = None if s.out is None else Path(s.out).expanduser()
    # Before a user's file is imported, so that the arrays at its top are in float64.
    with hardware.borrowed(s.device, s.gpu_memory_fraction, _warn) as devices:
        # Every point is checked before any is run. What they all warn of is said once.
        warn = functools.cache(_warn)
        jobs = [_prepared(config, out, warn) for config in configs]
        console.note("\n".join(description.lines([header.config for _, header in jobs])))
        runs = []
        for number, (config, (job, header)) in enumerate(zip(configs, jobs, strict=True), 1):
            if title := config.point.title:
                console.note(f"Point {number} of {len(points)}: {title}")
            with _naming(config.point):
                if s.dry_run:
                    execution.dry(job, header, devices, warn)
                    continue
                runs.append(_simulated(config, job, header, out, devices, cache, warn))
            for caution in cautions(runs[-1]):
                _warn(f"{title}: " * bool(title) + caution)
    if s.dry_run:
        import xarray

        sizes = "M", "N", "K", "tau", "networks"
        return xarray.Dataset(attrs={key: getattr(jobs[0][0].settings, key) for key in sizes})
    for note in dict.fromkeys(filter(None, map(mixed_bounds, runs))):
        console.note(note)
    swept = {key: [point.labels[key] for point in points] for key in points[0].labels}
    return from_runs(runs, any(job.settings.save_inputs for job, _ in jobs), swept)


class _Config(NamedTuple):
    """One point's keys."""

    point: Point
    experiment: str
    config: DictConfig
    given: list[str]
    functions: Functions
    settings: Settings


@contextlib.contextmanager
def _naming(point: Point) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if not point.title:
            raise
        raise InputError(f"At {point.title}: {error}") from error.__cause__


def _composed(experiment: str, config_dir: str | Path | None, fixed: dict, point: Point) -> _Config:
    keys = composing.nested(fixed, point.values)
    functions = Functions()
    experiment = keys.pop("experiment", experiment)
    setup = keys.pop("setup", None)
    with _naming(point):
        config, given = composing.from_keys(experiment, setup, config_dir, keys, functions)
        settings = checked(config)
    if shared := settings.metrics.keys() & point.values.keys():
        raise InputError(f"metrics.{shared.pop()} has the name of a swept key. Rename it.")
    return _Config(point, experiment, config, given, functions, settings)


def _folder(out: Path, point: Point) -> Path:
    return out / point.folder if point.values else out


def _prepared(one: _Config, out: Path | None, warn: execution.Warn) -> tuple[Job, Header]:
    earlier = [] if out is None else [_folder(out, one.point)]
    if out and one.point.values:  # a point that is added follows the others
        earlier += sorted(out.glob("*/"))
    with _naming(one.point):
        job, header = prepare(
            one.config, one.settings, one.experiment, one.given, one.functions, warn, earlier
        )
    options = (key.rpartition(".")[2] for key in one.point.values if key not in KEYS)
    return job._replace(swept=frozenset(options)), header


def _simulated(
    one: _Config,
    job: Job,
    header: Header,
    out: Path | None,
    devices: list[jax.Device],
    cache: Path | None,
    warn: execution.Warn,
) -> Run:
    if out is None:
        found = execution.in_memory(job, header, devices, cache, warn)
        numbers = job.settings.first_network + np.arange(job.settings.networks)
        return Run([], header, numbers, {key: Series.of(x) for key, x in found.items()})
    folder = _folder(out, one.point)
    with execution.into_folder(
        job, header, one.functions, folder, devices, cache, warn, to_load=True
    ) as path:
        return read_runs([path])[0]
