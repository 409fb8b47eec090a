"""`cfjax.run`, which does from Python what the `cfjax` command does from a shell.

A call is treated as a sweep, which has a single point if `sweep` is not given. Every point's config
is composed and checked first. The points are then simulated in turn, and their results are joined
into one xarray Dataset.

Here `devices` are the CPU cores or GPUs to compute on, not the network's user devices.
"""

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
from cfjax.experiment.engine.lookahead import Lookahead
from cfjax.experiment.running import execution, sweep_points
from cfjax.experiment.running.sweep_points import Point
from cfjax.experiment.setup import composing
from cfjax.experiment.setup.functions import Functions
from cfjax.experiment.setup.job_setup import parse_settings, prepare
from cfjax.files.results import Header
from cfjax.report import description
from cfjax.report.labelled import from_runs
from cfjax.report.runs import Run, read_runs
from cfjax.report.series import Series
from cfjax.report.summary import mixed_bounds_note, run_warnings
from cfjax.settings import KEYS, Settings
from cfjax.simulation.job import Job

if TYPE_CHECKING:
    import xarray

# Checking the keys of this many points takes about ten seconds, so a larger sweep announces it.
_MANY_POINTS = 20

_warn = console.python_warner("cfjax.run")


def run(
    experiment: str = "uplink",
    *,
    setup: str | None = None,
    config_dir: str | Path | None = None,
    sweep: Mapping[str, Iterable] | None = None,
    **keys: Any,
) -> "xarray.Dataset":
    """Simulate many random networks, and return every scheme's results as an xarray Dataset.

    For example, this compares two uplink schemes in 100 networks with 32 APs and 8 devices:

        data = cfjax.run(M=32, K=8, tau=8, networks=100, schemes=["mmse", "mr+max_min"])
        data.rate.sel(scheme="mmse")  # in bit/s/Hz, with the axes network and device
        cfjax.report.table(data)  # the main statistics, as a pandas DataFrame

    Nothing is written to disk, unless the key `out` names a folder. The same call then resumes a
    run that was stopped. Anything doubtful about the input or the results gives a Python warning.

    Args:
        experiment: the ready-made settings to start from, such as "uplink", "downlink" or
            "user_centric_uplink". `cfjax --help` lists them all.
        setup: for a user-centric experiment, "a" for 400 APs with one antenna each, or "b" for 100
            APs with four.
        config_dir: a folder whose subfolder `experiment` holds experiments of your own.
        sweep: the values of each key to vary, as in `{"M": [16, 32], "radio.uplink_mw": [10, 20]}`.
            Every combination is run, and the Dataset gets an axis for each key.
        **keys: the settings, which docs/config.md lists. The main ones are `M` (APs), `N` (antennas
            per AP), `K` (devices), `tau` (pilot symbols), `side_m` (side of the square area),
            `networks`, `draws` (fading realisations per network) and `schemes`. A key with a dot
            becomes a dict, as in `radio={"uplink_mw": 50}`. Pass your own power rule as
            `custom={"mine": function}`, and name it in `schemes`.

    Returns:
        The results, such as `rate`, `throughput` and `total_power`. With `save_inputs=True` they
        include the positions, gains and pilots. With `dry_run=True` the Dataset is empty, and has
        only the sizes as attributes.

    Raises:
        InputError: if a key, an input file or one of your functions is refused.
    """
    fixed_keys = keys | ({} if setup is None else {"setup": setup})
    points = sweep_points.points({} if sweep is None else sweep, fixed_keys)
    if len(points) > _MANY_POINTS:
        console.note(f"Checking the keys of {len(points):,} points, before any is run.")
    configs = [_compose_point(experiment, config_dir, fixed_keys, point) for point in points]
    settings = configs[0].settings
    cache_folder = program_cache.choose_folder(_warn, use_cfjax_folder=False)
    out = None if settings.out is None else Path(settings.out).expanduser()
    # JAX is configured before any user's module is imported, so that arrays which the module
    # creates on import are in float64.
    with contextlib.ExitStack() as cleanup:
        devices = cleanup.enter_context(
            hardware.temporarily_configured(settings.device, settings.gpu_memory_fraction, _warn)
        )
        # Every point is checked before any is run. A warning that points share is issued once.
        warn_once = functools.cache(_warn)
        jobs = [_prepare_point(config, out, warn_once) for config in configs]
        console.note("\n".join(description.model_lines([header.config for _, header in jobs])))
        lookahead = Lookahead(len(jobs), lambda index: jobs[index][0])
        cleanup.callback(lookahead.close)
        runs = []
        for number, (config, (job, header)) in enumerate(zip(configs, jobs, strict=True), 1):
            if title := config.point.title:
                console.note(f"Point {number} of {len(points)}: {title}")
            with _name_point_in_errors(config.point):
                if settings.dry_run:
                    execution.show_dry_run(job, header, devices, warn_once)
                    continue
                lookahead.begin(number - 1)
                runs.append(
                    _simulate_point(
                        config, job, header, out, devices, cache_folder, warn_once, lookahead
                    )
                )
            for caution in run_warnings(runs[-1]):
                _warn(f"{title}: {caution}" if title else caution)
    if settings.dry_run:
        import xarray

        size_keys = "M", "N", "K", "tau", "networks"
        return xarray.Dataset(attrs={key: getattr(jobs[0][0].settings, key) for key in size_keys})
    for note in dict.fromkeys(filter(None, map(mixed_bounds_note, runs))):
        console.note(note)
    swept_labels = {key: [point.labels[key] for point in points] for key in points[0].labels}
    return from_runs(runs, any(job.settings.save_inputs for job, _ in jobs), swept_labels)


class _PointConfig(NamedTuple):
    """The config of one point of a sweep, with everything else that `prepare` needs."""

    point: Point
    experiment: str
    config: DictConfig
    explicit_keys: list[str]  # the dotted keys that the user set or swept
    functions: Functions
    settings: Settings


@contextlib.contextmanager
def _name_point_in_errors(point: Point) -> Iterator[None]:
    """Prefix the message of an `InputError` with the point of the sweep at which it arose."""
    try:
        yield
    except InputError as error:
        if not point.title:
            raise
        raise InputError(f"At {point.title}: {error}") from error.__cause__


def _compose_point(
    experiment: str, config_dir: str | Path | None, fixed_keys: dict, point: Point
) -> _PointConfig:
    """Compose a point's config from the fixed keys and its swept values, and check each key."""
    keys = composing.nest_keys(fixed_keys, point.values)
    functions = Functions()
    experiment = keys.pop("experiment", experiment)
    setup = keys.pop("setup", None)
    with _name_point_in_errors(point):
        config, explicit_keys = composing.from_keys(experiment, setup, config_dir, keys, functions)
        settings = parse_settings(config)
    if clashes := settings.metrics.keys() & point.values.keys():
        raise InputError(f"metrics.{clashes.pop()} has the name of a swept key. Rename it.")
    return _PointConfig(point, experiment, config, explicit_keys, functions, settings)


def _point_folder(out: Path, point: Point) -> Path:
    """Return where a point is stored: a subfolder of `out` in a sweep, and otherwise `out`."""
    return out / point.folder if point.values else out


def _prepare_point(
    point_config: _PointConfig, out: Path | None, warn: execution.Warn
) -> tuple[Job, Header]:
    """Return a point's job and header. The job notes which options of functions are swept."""
    stored_folders = [] if out is None else [_point_folder(out, point_config.point)]
    # A point that is added to a stored sweep uses variance reduction if the other points do.
    if out and point_config.point.values:
        stored_folders += sorted(out.glob("*/"))
    with _name_point_in_errors(point_config.point):
        job, header = prepare(
            point_config.config,
            point_config.settings,
            point_config.experiment,
            point_config.explicit_keys,
            point_config.functions,
            warn,
            stored_folders,
        )
    swept_options = (key.rpartition(".")[2] for key in point_config.point.values if key not in KEYS)
    return job._replace(swept_options=frozenset(swept_options)), header


def _simulate_point(
    point_config: _PointConfig,
    job: Job,
    header: Header,
    out: Path | None,
    devices: list[jax.Device],
    cache_folder: Path | None,
    warn: execution.Warn,
    lookahead: Lookahead,
) -> Run:
    """Simulate a point, in memory or in its folder under `out`, and return its results."""
    if out is None:
        datasets = execution.run_in_memory(job, header, devices, cache_folder, warn, lookahead)
        count = len(next(iter(datasets.values())))
        network_numbers = job.settings.first_network + np.arange(count)
        header = header._replace(config=header.config | {"networks": count})
        return Run(
            [],
            header,
            network_numbers,
            {key: Series.from_array(array) for key, array in datasets.items()},
        )
    folder = _point_folder(out, point_config.point)
    with execution.run_into_folder(
        job,
        header,
        point_config.functions,
        folder,
        devices,
        cache_folder,
        warn,
        lookahead,
        to_load=True,
    ) as path:
        return read_runs([path])[0]
