"""Running many networks at once, sharded over the local devices."""

import functools
import math
import operator
import re
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from cfjax.errors import InputError
from cfjax.experiment.engine import cache_keys, chain, plan, process_wide, waiting
from cfjax.experiment.engine import devices as hardware
from cfjax.experiment.engine.plan import Needs
from cfjax.experiment.engine.program import Program, Row
from cfjax.experiment.engine.program_cache import ProgramCache
from cfjax.numerics.blocks import CACHE_BYTES, has_gpu_layout
from cfjax.simulation.job import Job
from cfjax.simulation.user_code import calls

_OUT_OF_MEMORY = re.compile("resource_exhausted|out.of.memory|failed to allocate", re.IGNORECASE)
_IN_BLOCKS, _STEP = 0.85, 1.1  # of a network's memory; the rest holds its own arrays
# Each core has networks of its own, so LAPACK's threads would only contend.
_ONE_THREAD = process_wide.Shared(lambda: threadpool_limits(1))


class Engine:
    """A job, planned but not yet compiled. Faults in stages surface on creation.

    `cache_folder` keeps compiled programs for other processes. `free` and `room` replace the
    device's free bytes and the width of a block, to plan for a device that is not at hand.
    """

    def __init__(
        self,
        job: Job,
        devices: list[jax.Device],
        cache_folder: Path | None = None,
        free: int | None = None,
        room: int | None = None,
    ) -> None:
        if devices[0].platform == "cpu" and has_gpu_layout("cpu"):
            devices = devices[:1]  # it stands in for one GPU
        self._folder = cache_folder
        self._cache = ProgramCache(cache_folder, devices)
        self.job = job
        self._devices = devices
        self._doubts: list[str] = []
        self._free = hardware.usable_bytes(devices, self._doubts.append) if free is None else free
        self._layouts: dict[int, list] = {}
        if room is not None or not has_gpu_layout(devices[0].platform):
            self._lay_out(room or 0)
        else:
            self._fill_gpu()
        if self.needs.calls_back:
            hardware.cpu_devices("A callback to the host, as in downlink.method=paper,")
        self.plan = plan.plan_batches(job.largest, devices, self._free, self.needs)

    @property
    def warnings(self) -> list[str]:
        """What planning found, and what tracing found in users' functions."""
        return [*self._doubts, *self._program.warnings]

    @property
    def own_sinr(self) -> set[str]:
        """The schemes whose rules, a user's, returned their own SINRs."""
        return self._program.own_sinr

    @property
    def was_traced(self) -> bool:
        """Whether the job had to be traced, since the cache did not hold all that it needs."""
        return self._program.was_traced

    def _lay_out(self, room: int) -> None:
        self._program = Program(self.job, room)
        self._compiled: dict[int, chain.Chain] = {}
        self._description = cache_keys.of_job(self.job, room)
        known = self._cache.get(f"needs {self._description}") if self._description else None
        self.needs = Needs(*known) if known else self._program.needs()
        if self._description and not known:
            self._cache.put(f"needs {self._description}", tuple(self.needs))

    def _fill_gpu(self) -> None:
        """Give each network its share of the memory, which its draws and APs then fill."""

        def room(needs: Needs | None = None) -> int:
            share = self._free / plan.gpu_share(self.job.settings, len(self._devices), needs)
            # In steps, so that it stays the same from run to run.
            return max(int(_STEP ** math.floor(math.log(_IN_BLOCKS * share, _STEP))), CACHE_BYTES)

        self._lay_out(room())
        if room(self.needs) > self._program.room:
            self._lay_out(room(self.needs))
        while self.needs.working > self._free and self._program.room > CACHE_BYTES:
            self._lay_out(self._program.room // 8)

    def lower(self, **options: Any) -> list:
        """Return the batched pieces, lowered but not compiled."""
        traced = self._program.traced(self._program.first_network())
        return [chain.lowered(piece, self.plan, **options) for piece in traced.pieces]

    def operations(self) -> float:
        """Return a lower bound on one network's floating-point operations."""
        return self._program.operations()

    def compile(self, rows: Row | None = None) -> chain.Chain:
        """Return the batched program that takes `rows`, from the cache as far as it is there.

        Without `rows`, it is the job's first program, which runs before any host function.
        """
        rows = rows or self._program.first_network()
        if (answered := len(rows.answers)) not in self._compiled:
            plain = self.job.settings.precision == "float64" and not any(
                x.settings.clustered or x.settings.correlated for x in self.job.variants
            )
            found = chain.prepared(
                lambda: self._program.traced(rows),
                self._description,
                self.plan,
                hardware.compiler_options(self.plan.devices[0], self.needs.working, plain),
                ProgramCache(self._folder, self.plan.devices),
            )
            self._compiled[answered] = chain.Chain(*found, self.plan, self._program.shared)
        return self._compiled[answered]

    def run(
        self, start: int, stop: int, notify: Callable[[str], None]
    ) -> Iterator[tuple[int, dict[str, NDArray]]]:
        """Yield (first network, datasets) batch by batch, each sized by the time of the last."""
        timed = not self.job.settings.batch_size
        size = self._unit() if timed else self.plan.batch_size
        while start < stop:
            count = min(size, self.plan.batch_size, stop - start)
            try:
                (batch, faults), seconds = self._run_batch(start, count)
            except (RuntimeError, ValueError, MemoryError) as error:
                if isinstance(error, InputError) or not _is_out_of_memory(error):
                    raise
                self._make_smaller()
                notify(f"Out of memory: going on with batches of {self.plan.batch_size}.")
                continue
            self.job.variants[0].check_draw_file()
            calls.raise_first(faults, functools.partial(operator.add, start))
            yield start, batch
            start += count
            if timed and start < stop:
                self._keep_to_time(seconds)
                size = plan.next_size(self.plan, self._unit(), count, seconds)

    def _unit(self) -> int:
        """The least batch that keeps all workers busy. A host function goes network by network."""
        return 1 if self.needs.uses_host else self.plan.workers * self.plan.lanes

    def _keep_to_time(self, seconds: float) -> None:
        """A GPU's batch is one block, so only a new program can shorten it."""
        late = seconds > 2 * plan.BATCH_SECONDS and self._program.room and not self.needs.uses_host
        if (
            late
            and self.plan.blocks == 1
            and (smaller := self.plan.narrowed(seconds / plan.BATCH_SECONDS))
        ):
            self.plan = smaller
            self._compiled = {}

    def _make_smaller(self) -> None:
        if smaller := self.plan.narrowed():
            self.plan = smaller
            self._compiled = {}
        elif self._program.room > CACHE_BYTES:
            self._lay_out(self._program.room // 8)
        else:
            raise InputError(
                "Out of memory on a single network. Lower M, K or draws, or use precision=float32."
            ) from None

    def _run_batch(self, start: int, count: int) -> tuple[Any, float]:
        """Return the datasets and faults, and the seconds that they took apart from compiling."""
        passes = self.plan.passes(count)
        seconds = 0.0
        placed = [self.plan.placed(len(networks)) for networks in passes]
        # Of each pass, the batch's network in each slot.
        numbers = [x.start + at.networks for x, at in zip(passes, placed, strict=True)]
        rows = [self._program.rows((start + own).astype(np.uint32)) for own in numbers]

        def run(program: chain.Chain, turn: int) -> Any:
            outputs = jax.device_get(program(rows[turn], placed[turn].blocks))
            return jax.tree.map(operator.itemgetter(placed[turn].slots), outputs)

        while True:
            program = self.compile(rows[0])
            began = time.perf_counter()
            with _ONE_THREAD:
                found = waiting.awake(functools.partial(run, program), len(rows), self.plan.threads)
            outputs = jax.tree.map(lambda *leaves: np.concatenate(leaves), *found)
            if (work := self._program.host.get(answered := len(rows[0].answers))) is None:
                return outputs, seconds + time.perf_counter() - began
            layouts = self._layouts.setdefault(answered, [])
            answers = work.answer(outputs, start + np.arange(count), layouts)
            for row, own in zip(rows, numbers, strict=True):
                row.answers.append(jax.tree.map(operator.itemgetter(own), answers))
            seconds += time.perf_counter() - began


def _is_out_of_memory(error: Exception) -> bool:
    return isinstance(error, MemoryError) or bool(_OUT_OF_MEMORY.search(str(error)))
