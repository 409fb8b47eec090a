"""Runs a checked job on the engine and shows its progress, for the command and for `cfjax.run`.

`run_into_folder` stores each batch of networks as a checkpoint, so that a stopped run can resume.
`run_in_memory` writes no results to disk, and `show_dry_run` only reports what a run would do.

Here `devices` are the CPU cores or GPUs to compute on, not the network's user devices.
"""

import contextlib
import functools
import shutil
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import jax
import numpy as np

from cfjax import console
from cfjax.errors import InputError
from cfjax.experiment.engine import limits
from cfjax.experiment.engine.batching import Engine
from cfjax.experiment.engine.lookahead import Lookahead
from cfjax.experiment.running import dry_run, same_functions
from cfjax.experiment.running.stopping import StoppingRule
from cfjax.experiment.setup.functions import Functions
from cfjax.files.checkpoints import RunFolder
from cfjax.files.locks import locked
from cfjax.files.results import Batch, Header
from cfjax.report.accuracy import Target
from cfjax.simulation.job import Job

Warn = Callable[[str], None]


@contextlib.contextmanager
def run_into_folder(
    job: Job,
    header: Header,
    functions: Functions,
    folder: Path,
    devices: list[jax.Device],
    cache_folder: Path | None,
    warn: Warn,
    lookahead: Lookahead,
    to_load: bool = False,
) -> Iterator[Path]:
    """Simulate the networks that `folder` does not hold yet, and write its result file.

    A folder that holds a different run is refused, unless the key `overwrite` is set.

    Args:
        devices: the CPU or GPU devices to compute on.
        cache_folder: where compiled programs are kept between runs, if anywhere.
        lookahead: compiles this job, and the coming points of its sweep.
        to_load: set it if the caller will load the results, which must then fit in memory too.

    Yields:
        The path of the result file. The folder stays locked until the `with` block ends.
    """
    settings = job.settings
    start_time = time.perf_counter()
    header = header._replace(device_kind=devices[0].device_kind)
    run_folder = RunFolder(folder, header, functions.user_functions)
    new_engine = functools.partial(_build_engine, job, header, devices, cache_folder)
    with locked(folder):
        next_network = run_folder.first if settings.overwrite else run_folder.resume()
        engine = None
        if next_network > run_folder.first and functions.user_functions:
            console.note(
                f"Computing network {run_folder.first} again, to see if your functions changed."
            )
            engine = new_engine()
            same_functions.check(run_folder, functions, engine, new_engine, warn)
        target = Target.of(header.config)
        rule = target and StoppingRule(target, run_folder.read_stored())
        if rule and rule.is_met:
            run_folder.end_after(rule.networks)
        if run_folder.complete:
            console.note(f"{folder} is already complete.")
        if next_network < run_folder.stop:
            engine = engine or new_engine()
            _check_disk(engine, run_folder.stop - next_network, folder)
            if to_load:
                _check_memory(engine)
            if settings.overwrite:
                run_folder.clear()  # Old results go only after the new run has passed every check.
            _announce(engine, next_network, warn)
            lookahead.compile(engine, devices, cache_folder)
            _simulate(engine, next_network, run_folder.save, rule, start_time)
            if rule and rule.is_met:
                run_folder.end_after(rule.networks)
        run_folder.finish()
        yield run_folder.results


def run_in_memory(
    job: Job,
    header: Header,
    devices: list[jax.Device],
    cache_folder: Path | None,
    warn: Warn,
    lookahead: Lookahead,
) -> Batch:
    """Simulate the job, and return its datasets by path, each with one row per network."""
    batches: list[Batch] = []
    start_time = time.perf_counter()
    first_network = job.settings.first_network
    engine = _build_engine(job, header, devices, cache_folder)
    _check_memory(engine)
    _announce(engine, first_network, warn)
    lookahead.compile(engine, devices, cache_folder)
    target = Target.of(header.config)
    rule = target and StoppingRule(target)
    _simulate(engine, first_network, lambda _, batch: batches.append(batch), rule, start_time)
    return {key: np.concatenate([batch.pop(key) for batch in batches]) for key in list(batches[0])}


def show_dry_run(job: Job, header: Header, devices: list[jax.Device], warn: Warn) -> None:
    """Trace the job without compiling it, and print what it would do."""
    engine = _build_engine(job, header, devices, None)
    for warning in engine.warnings:
        warn(warning)
    console.show(dry_run.summary(engine))


def _build_engine(
    job: Job, header: Header, devices: list[jax.Device], cache_folder: Path | None
) -> Engine:
    """Return the job's engine, and mark in `header` the schemes that return their own SINRs.

    Only tracing reveals which users' power rules do so. Their bound is stored as "own".
    """
    engine = Engine(job, devices, cache_folder)
    for name in engine.user_sinr_schemes:
        header.schemes[name]["bound"] = "own"
    return engine


def _check_memory(engine: Engine) -> None:
    """Refuse a run whose results would not fit in the machine's free memory."""
    networks = engine.job.settings.networks
    free_bytes = limits.free_bytes()
    needed_bytes = networks * engine.needs.output_bytes
    if needed_bytes > free_bytes:
        raise InputError(
            f"The results of networks={networks} take {needed_bytes / 1e9:.3g} GB, and "
            f"{free_bytes / 1e9:.3g} GB of memory is free. Lower networks, or use the cfjax "
            "command, which keeps them on disk."
        )


def _check_disk(engine: Engine, networks_left: int, folder: Path) -> None:
    """Refuse a run whose remaining results would not fit on the folder's disk."""
    needed_bytes = networks_left * engine.needs.output_bytes
    free_bytes = shutil.disk_usage(folder).free
    if needed_bytes > free_bytes:
        raise InputError(
            f"The results of networks={engine.job.settings.networks} need {needed_bytes / 1e9:.3g} "
            f"GB more, and the disk of {folder} has {free_bytes / 1e9:.3g} GB free. Lower "
            "networks, free some disk space, or set out to another folder."
        )


def _announce(engine: Engine, next_network: int, warn: Warn) -> None:
    """Give the engine's warnings, and say what is about to run, and where."""
    settings, plan = engine.job.settings, engine.plan
    for warning in engine.warnings:
        warn(warning)
    if settings.device == "auto" and plan.devices[0].platform == "cpu":
        console.note("No GPU in use: running on the CPU.")
    if networks_done := next_network - settings.first_network:
        console.note(f"Resuming after {networks_done} networks.")
    console.note(
        f"Running M={settings.M} N={settings.N} K={settings.K} tau={settings.tau} in "
        f"{settings.precision}, in batches of up to {plan.batch_size} networks on "
        f"{plan.workers} × {plan.devices[0].device_kind}."
    )


def _simulate(
    engine: Engine,
    next_network: int,
    save_batch: Callable[[int, Batch], None],
    rule: StoppingRule | None,
    start_time: float,
) -> None:
    """Simulate from network number `next_network` to the end of the run, with a progress bar.

    The engine is compiled already, so the bar's estimate of the time left does not include that.

    Args:
        save_batch: is called with the number of each batch's first network, and the batch.
        rule: if given, it may end the run early.
        start_time: `time.perf_counter()` at the start of the run, for the final message.
    """
    settings = engine.job.settings
    first = settings.first_network
    with console.progress(settings.networks, "networks", next_network - first) as bar:
        for batch_start, batch in engine.run(next_network, first + settings.networks, console.note):
            kept = rule.keep(batch) if rule else batch
            save_batch(batch_start, kept)
            bar.update(len(next(iter(kept.values()))))
            if rule and rule.is_met:
                bar.total = rule.networks
                break
    if rule and rule.is_met:
        console.note(
            f"Stopped at {rule.networks:,} networks: each scheme's {rule.target.title} is known to "
            f"within {100 * rule.target.error:g}%."
        )
    console.note(f"Simulated in {time.perf_counter() - start_time:.1f} s, including compilation.")
