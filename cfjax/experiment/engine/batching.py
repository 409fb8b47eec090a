"""Running a job's networks in batches, spread over the local compute devices.

`Engine` ties this package together. It traces the pipeline for one network (the module `program`),
plans the batches (the module `plan`), and compiles the trace or loads it from the cache (the module
`chain`). While it runs, it adapts the batch size to the measured time, and shrinks the batches if
memory runs out.

A "host function" is a user's plain Python, which runs between compiled programs; see the module
`cfjax.simulation.user_code.host`.
"""

import functools
import math
import operator
import re
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

import jax
import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from cfjax.errors import InputError
from cfjax.experiment.engine import cache_keys, chain, plan, process_wide, waiting
from cfjax.experiment.engine import devices as hardware
from cfjax.experiment.engine.plan import Needs
from cfjax.experiment.engine.program import NetworkInputs, Program
from cfjax.experiment.engine.program_cache import ProgramCache
from cfjax.numerics.blocks import CACHE_BYTES, has_gpu_layout
from cfjax.simulation.job import Job
from cfjax.simulation.user_code import calls

T = TypeVar("T")

# Matches XLA's messages, such as "RESOURCE_EXHAUSTED: ..." or "CUDA_ERROR_OUT_OF_MEMORY".
_OUT_OF_MEMORY = re.compile("resource_exhausted|out.of.memory|failed to allocate", re.IGNORECASE)
# On a GPU, a block takes this fraction of a network's share of the memory, and the rest holds the
# network's own arrays. The block size is rounded down to a power of the step.
_BLOCK_FRACTION, _BLOCK_SIZE_STEP = 0.85, 1.1
# Each core simulates its own networks, so LAPACK's threads would only compete for the cores.
_SINGLE_THREADED_LAPACK = process_wide.SharedContext(lambda: threadpool_limits(1))


class Engine:
    """The planner, compiler and runner of one job.

    Creating it plans the job but compiles nothing. It traces the job unless the cache already
    knows it, so errors in the pipeline's stages are raised at that point.

    Args:
        job: what to simulate.
        devices: the GPUs or CPU devices that may be used.
        cache_folder: where compiled programs are kept for other processes. With None they are kept
            only in memory.
        free_bytes: the free bytes to plan for, in place of the measured ones. Together with
            `block_bytes`, it allows planning for a device that this machine does not have.
        block_bytes: the block size in bytes, or 0 for the CPU layout (see `cfjax.numerics.blocks`).
            By default it follows from the device and its memory.

    Attributes:
        needs: the memory that one network takes, and how it calls Python.
        plan: the layout of a batch on the devices. It can shrink during a run.
    """

    def __init__(
        self,
        job: Job,
        devices: list[jax.Device],
        cache_folder: Path | None = None,
        free_bytes: int | None = None,
        block_bytes: int | None = None,
    ) -> None:
        if devices[0].platform == "cpu" and has_gpu_layout("cpu"):
            devices = devices[:1]  # a CPU in the GPU layout stands in for one GPU
        self._cache_folder = cache_folder
        self._cache = ProgramCache(cache_folder, devices)
        self.job = job
        self._devices = devices
        self._planning_warnings: list[str] = []
        self._free_bytes = (
            hardware.usable_bytes(devices, self._planning_warnings.append)
            if free_bytes is None
            else free_bytes
        )
        # The shapes of each host function's first answer, which its later answers must match.
        self._answer_shapes: dict[int, list] = {}
        if block_bytes is not None or not has_gpu_layout(devices[0].platform):
            self._set_block_size(block_bytes or 0)
        else:
            self._fit_blocks_to_gpu()
        if self.needs.calls_back:
            hardware.cpu_devices("A callback to the host, as in downlink.method=paper,")
        self.plan = plan.plan_batches(job.largest_settings, devices, self._free_bytes, self.needs)

    @property
    def warnings(self) -> list[str]:
        """The warnings from planning, and those about users' functions from tracing."""
        return [*self._planning_warnings, *self._program.warnings]

    @property
    def user_sinr_schemes(self) -> set[str]:
        """The stored names of the schemes in which a user's power rule returned its own SINRs."""
        return self._program.user_sinr_schemes

    @property
    def was_traced(self) -> bool:
        """Whether the job had to be traced, because the cache did not hold all that it needs."""
        return self._program.was_traced

    def _set_block_size(self, block_bytes: int) -> None:
        """Start a new program with this block size, and look up or estimate its memory needs."""
        self._program = Program(self.job, block_bytes)
        self._chains: dict[int, chain.Chain] = {}  # by the number of host answers that they take
        self._cache_key = cache_keys.job_key(self.job, block_bytes)
        cached_needs = self._cache.get(f"needs {self._cache_key}") if self._cache_key else None
        self.needs = Needs(*cached_needs) if cached_needs else self._program.estimate_needs()
        if self._cache_key and not cached_needs:
            self._cache.put(f"needs {self._cache_key}", tuple(self.needs))

    def _fit_blocks_to_gpu(self) -> None:
        """Size the blocks of draws and APs so that they fill each network's share of the memory."""

        def block_bytes_for(needs: Needs | None = None) -> int:
            network_bytes = self._free_bytes / plan.networks_per_gpu(
                self.job.settings, len(self._devices), needs
            )
            # Rounding keeps the size, and so the compiled program, the same from run to run.
            exponent = math.floor(math.log(_BLOCK_FRACTION * network_bytes, _BLOCK_SIZE_STEP))
            return max(int(_BLOCK_SIZE_STEP**exponent), CACHE_BYTES)

        self._set_block_size(block_bytes_for())
        # The needs may call for fewer networks at once, which leaves more memory to each.
        if block_bytes_for(self.needs) > self._program.block_bytes:
            self._set_block_size(block_bytes_for(self.needs))
        while self.needs.peak_bytes > self._free_bytes and self._program.block_bytes > CACHE_BYTES:
            self._set_block_size(self._program.block_bytes // 8)

    def lower(self, **options: Any) -> list:
        """Return the batched pieces of the job's first program, lowered but not compiled.

        Args:
            **options: passed on to JAX's `lower`, such as the platforms to lower for.
        """
        traced = self._program.trace_pieces(self._program.first_network())
        return [chain.lower_piece(piece, self.plan, **options) for piece in traced.pieces]

    def operations(self) -> float:
        """Return a lower bound on one network's floating-point operations."""
        return self._program.operations()

    def compile(self, rows: NetworkInputs | None = None) -> chain.Chain:
        """Return the compiled batch program, and compile only the pieces that the cache lacks.

        Args:
            rows: the inputs that the program is to take. A job with host functions has one program
                for each number of their answers in `rows`. The default is the job's first program,
                which runs before any host function.
        """
        rows = rows or self._program.first_network()
        if (answer_count := len(rows.answers)) not in self._chains:
            is_simple = self.job.settings.precision == "float64" and not any(
                variant.settings.clustered or variant.settings.correlated
                for variant in self.job.variants
            )
            assembly_and_programs = chain.load_or_compile(
                lambda: self._program.trace_pieces(rows),
                self._cache_key,
                self.plan,
                hardware.compiler_options(
                    self.plan.devices[0], self.needs.peak_bytes, is_simple, self.job.settings.draws
                ),
                ProgramCache(self._cache_folder, self.plan.devices),
            )
            self._chains[answer_count] = chain.Chain(
                *assembly_and_programs, self.plan, self._program.shared_inputs
            )
        return self._chains[answer_count]

    def run(
        self, start: int, stop: int, notify: Callable[[str], None]
    ) -> Iterator[tuple[int, dict[str, NDArray]]]:
        """Simulate the networks from `start` to `stop` − 1, one batch at a time.

        Unless `batch_size` is set, the size of each batch follows from the time of the one before.
        If memory runs out, `notify` receives a message, and the batch is retried at a smaller size.

        Yields:
            The number of the batch's first network, and the batch's datasets by their paths in the
            result file. Each dataset has one row per network.
        """
        is_adaptive = not self.job.settings.batch_size
        batch_size = self._min_batch_size() if is_adaptive else self.plan.batch_size
        while start < stop:
            count = min(batch_size, self.plan.batch_size, stop - start)
            finished = self._unless_out_of_memory(
                functools.partial(self._run_batch, start, count), notify
            )
            if finished is None:
                continue
            (batch, faults), seconds = finished
            self.job.variants[0].check_draw_file()
            calls.raise_first_fault(faults, functools.partial(operator.add, start))
            yield start, batch
            start += count
            if is_adaptive and start < stop:
                self._shrink_plan_if_slow(seconds)
                batch_size = plan.next_batch_size(self.plan, self._min_batch_size(), count, seconds)

    def get_ready(self, notify: Callable[[str], None]) -> None:
        """Compile the job's first program, for smaller batches if the memory runs out."""
        while self._unless_out_of_memory(self.compile, notify) is None:
            pass

    def _unless_out_of_memory(
        self, work: Callable[[], T], notify: Callable[[str], None]
    ) -> T | None:
        """Return `work()` or, if the memory runs out, shrink the plan, say so, and return None."""
        try:
            return work()
        except (RuntimeError, ValueError, MemoryError) as error:
            if isinstance(error, InputError) or not _is_out_of_memory(error):
                raise
        self._reduce_memory_use()
        notify(f"Out of memory: going on with batches of {self.plan.batch_size}.")
        return None

    def _min_batch_size(self) -> int:
        """Return the smallest batch that keeps all workers busy.

        It is 1 if the job has a host function, because that takes one network at a time.
        """
        return 1 if self.needs.uses_host else self.plan.workers * self.plan.lanes

    def _shrink_plan_if_slow(self, seconds: float) -> None:
        """Switch to a smaller plan if a GPU's batch took more than twice the target time.

        A GPU computes its whole batch as one block, so only a new program can make it shorter.
        """
        is_too_slow = (
            seconds > 2 * plan.BATCH_SECONDS
            and self._program.block_bytes
            and not self.needs.uses_host
        )
        if (
            is_too_slow
            and self.plan.blocks == 1
            and (smaller_plan := self.plan.shrunk(seconds / plan.BATCH_SECONDS))
        ):
            self.plan = smaller_plan
            self._chains = {}

    def _reduce_memory_use(self) -> None:
        """Halve the networks in a pass or, if one per device is left, shrink its blocks."""
        if smaller_plan := self.plan.shrunk():
            self.plan = smaller_plan
            self._chains = {}
        elif self._program.block_bytes > CACHE_BYTES:
            self._set_block_size(self._program.block_bytes // 8)
        else:
            raise InputError(
                "Out of memory on a single network. Lower M, K or draws, or use precision=float32."
            ) from None

    def _run_batch(self, start: int, count: int) -> tuple[Any, float]:
        """Return one batch's (datasets, faults), and its time in seconds without compilation."""
        passes = self.plan.passes(count)
        seconds = 0.0
        placements = [self.plan.assign_slots(len(networks)) for networks in passes]
        # For each pass, the network in each slot, counted from the start of the batch.
        pass_offsets = [
            networks.start + placement.networks
            for networks, placement in zip(passes, placements, strict=True)
        ]
        pass_inputs = [
            self._program.inputs_for((start + offsets).astype(np.uint32))
            for offsets in pass_offsets
        ]

        def run_pass(program: chain.Chain, index: int) -> Any:
            outputs = jax.device_get(program(pass_inputs[index], placements[index].blocks))
            return jax.tree.map(operator.itemgetter(placements[index].slots), outputs)

        # A program either finishes the job, or returns the arguments of the next host function.
        # That function's answers are then added to the inputs of the next program.
        while True:
            program = self.compile(pass_inputs[0])
            start_time = time.perf_counter()
            with _SINGLE_THREADED_LAPACK:
                pass_outputs = waiting.map_interruptibly(
                    functools.partial(run_pass, program), len(pass_inputs), self.plan.threads
                )
            outputs = jax.tree.map(lambda *leaves: np.concatenate(leaves), *pass_outputs)
            answer_count = len(pass_inputs[0].answers)
            work = self._program.host_calls.get(answer_count)
            if work is None:
                return outputs, seconds + time.perf_counter() - start_time
            answer_shapes = self._answer_shapes.setdefault(answer_count, [])
            answers = work.run_batch(outputs, start + np.arange(count), answer_shapes)
            for inputs, offsets in zip(pass_inputs, pass_offsets, strict=True):
                inputs.answers.append(jax.tree.map(operator.itemgetter(offsets), answers))
            seconds += time.perf_counter() - start_time


def _is_out_of_memory(error: Exception) -> bool:
    return isinstance(error, MemoryError) or bool(_OUT_OF_MEMORY.search(str(error)))
