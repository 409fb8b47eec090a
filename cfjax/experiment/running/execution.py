"""Running a checked job with its progress, for the command and for `cfjax.run` alike."""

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
from cfjax.experiment.running import dry_run, same_functions
from cfjax.experiment.setup.functions import Functions
from cfjax.files.checkpoints import RunFolder
from cfjax.files.locks import locked
from cfjax.files.results import Batch, Header
from cfjax.simulation.job import Job

Warn = Callable[[str], None]


@contextlib.contextmanager
def into_folder(
    job: Job,
    header: Header,
    functions: Functions,
    folder: Path,
    devices: list[jax.Device],
    cache: Path | None,
    warn: Warn,
    to_load: bool = False,
) -> Iterator[Path]:
    """Simulate what `folder` lacks. Yield the path of its results, with the folder still locked.

    With `to_load`, the results must also fit in memory.
    """
    s = job.settings
    began = time.perf_counter()
    header = header._replace(device_kind=devices[0].device_kind)
    store = RunFolder(folder, header, functions.users)
    new_engine = functools.partial(_engine, job, header, devices, cache)
    with locked(folder):
        start = store.first if s.overwrite else store.resume()
        engine = None
        if start > store.first and functions.users:
            console.note(
                f"Computing network {store.first} again, to see if your functions changed."
            )
            same_functions.check(store, functions, engine := new_engine(), new_engine, warn)
        if store.complete:
            console.note(f"{folder} is already complete.")
        if start < store.stop:
            engine = engine or new_engine()
            _check_disk(engine, store.stop - start, folder)
            if to_load:
                _check_memory(engine)
            if s.overwrite:
                store.clear()  # only now that the new run has passed every check
            _simulate(engine, start, store.save, warn, began)
        store.finish()
        yield store.results


def in_memory(
    job: Job, header: Header, devices: list[jax.Device], cache: Path | None, warn: Warn
) -> Batch:
    """Simulate the whole job, and return its datasets."""
    batches: list[Batch] = []
    began = time.perf_counter()
    start = job.settings.first_network
    _check_memory(engine := _engine(job, header, devices, cache))
    _simulate(engine, start, lambda _, batch: batches.append(batch), warn, began)
    return {key: np.concatenate([batch.pop(key) for batch in batches]) for key in list(batches[0])}


def dry(job: Job, header: Header, devices: list[jax.Device], warn: Warn) -> None:
    """Trace the job and show what it would do."""
    engine = _engine(job, header, devices, None)
    for warning in engine.warnings:
        warn(warning)
    console.show(dry_run.account(engine))


def _engine(job: Job, header: Header, devices: list[jax.Device], cache: Path | None) -> Engine:
    """Return the engine, and add to `header` what only its trace could tell."""
    engine = Engine(job, devices, cache)
    for name in engine.own_sinr:
        header.schemes[name]["bound"] = "own"
    return engine


def _check_memory(engine: Engine) -> None:
    networks = engine.job.settings.networks
    free = limits.free_bytes()
    if (needed := networks * engine.needs.output) > free:
        raise InputError(
            f"The results of networks={networks} take {needed / 1e9:.3g} GB, and "
            f"{free / 1e9:.3g} GB of memory is free. Lower networks, or use the cfjax command, "
            "which keeps them on disk."
        )


def _check_disk(engine: Engine, networks_left: int, folder: Path) -> None:
    if (needed := networks_left * engine.needs.output) > (free := shutil.disk_usage(folder).free):
        raise InputError(
            f"The results of networks={engine.job.settings.networks} need {needed / 1e9:.3g} GB "
            f"more, and the disk of {folder} has {free / 1e9:.3g} GB free. Lower networks, make "
            "room, or choose another out."
        )


def _simulate(
    engine: Engine, start: int, keep: Callable[[int, Batch], None], warn: Warn, began: float
) -> None:
    s = engine.job.settings
    plan = engine.plan
    done = start - s.first_network
    for warning in engine.warnings:
        warn(warning)
    if s.device == "auto" and plan.devices[0].platform == "cpu":
        console.note("No GPU in use: running on the CPU.")
    if done:
        console.note(f"Resuming after {done} networks.")
    console.note(
        f"Running M={s.M} K={s.K} tau={s.tau} in {s.precision}, in batches of up to "
        f"{plan.batch_size} on {plan.workers} × {plan.devices[0].device_kind}."
    )
    with console.progress(s.networks, "networks", done) as bar:
        for first, batch in engine.run(start, s.first_network + s.networks, console.note):
            keep(first, batch)
            bar.update(len(next(iter(batch.values()))))
    console.note(f"Simulated in {time.perf_counter() - began:.1f} s, with any compiling.")
