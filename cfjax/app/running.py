"""Running a checked job with its progress, for the command and for `cfjax.run` alike."""

import contextlib
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import jax
import numpy as np

from cfjax.app import console
from cfjax.engine.batching import Engine
from cfjax.engine.job import Job
from cfjax.files.checkpoints import RunFolder
from cfjax.files.locks import locked
from cfjax.files.results import Batch, Header

Warn = Callable[[str], None]


@contextlib.contextmanager
def into_folder(
    job: Job,
    header: Header,
    folder: Path,
    devices: list[jax.Device],
    cache: Path | None,
    warn: Warn,
) -> Iterator[Path]:
    """Simulate what `folder` lacks. Yield the path of its results, with the folder still locked."""
    s, began = job.settings, time.perf_counter()
    store = RunFolder(folder, header._replace(device_kind=devices[0].device_kind))
    with locked(folder):
        start = store.first if s.overwrite else store.resume()
        if store.complete:
            console.note(f"{folder} is already complete.")
        if start < store.stop:
            engine = Engine(job, devices, cache)
            if s.overwrite:
                store.clear()  # only now that the new run has passed every check
            _simulate(engine, start, store.save, warn, began)
        store.finish()
        yield store.results


def in_memory(job: Job, devices: list[jax.Device], cache: Path | None, warn: Warn) -> Batch:
    """Simulate the whole job, and return its datasets."""
    batches: list[Batch] = []
    began, start = time.perf_counter(), job.settings.first_network
    _simulate(
        Engine(job, devices, cache), start, lambda _, batch: batches.append(batch), warn, began
    )
    return {key: np.concatenate([batch.pop(key) for batch in batches]) for key in list(batches[0])}


def _simulate(
    engine: Engine, start: int, keep: Callable[[int, Batch], None], warn: Warn, began: float
) -> None:
    s, plan = engine.job.settings, engine.plan
    done = start - s.first_network
    for warning in engine.warnings:
        warn(warning)
    if s.device == "auto" and plan.devices[0].platform == "cpu":
        console.note("No GPU in use: running on the CPU.")
    if done:
        console.note(f"Resuming after {done} networks.")
    console.note(
        f"Compiling M={s.M} K={s.K} tau={s.tau} in {s.precision}, for batches of up to "
        f"{plan.batch_size} on {plan.workers} × {plan.devices[0].device_kind}."
    )
    with console.progress(s.networks, "networks", done) as bar:
        for first, batch in engine.run(start, s.first_network + s.networks, console.note):
            keep(first, batch)
            bar.update(len(next(iter(batch.values()))))
    console.note(f"Simulated in {time.perf_counter() - began:.1f} s, compiling included.")
