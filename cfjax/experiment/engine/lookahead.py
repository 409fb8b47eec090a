"""Compiling the coming points of a sweep on other threads, while the current point has its turn.

XLA compiles a program mostly on one core, so the others would be idle. The threads only fill the
program cache, in which a program is found by its content. So no result depends on them: a point
whose program is missing, or whose compilation failed, is compiled in its own turn.

Here `devices` are the CPU cores or GPUs to compute on, not the network's user devices.
"""

import contextlib
import functools
import io
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

import jax

from cfjax import console
from cfjax.errors import InputError
from cfjax.experiment.engine import cache_keys, limits, program_cache, waiting
from cfjax.experiment.engine import devices as hardware
from cfjax.experiment.engine.batching import Engine
from cfjax.numerics.jax_settings import standard_options
from cfjax.simulation.job import Job

# There are two threads per core, since one often waits for Python's global lock, or for a piece
# that it shares with another. Tracing holds that lock, so more threads than this would gain
# nothing.
_MAX_THREADS = 8
_BYTES_PER_THREAD = 2 * 10**9  # the memory that compiling a large program takes


class Lookahead:
    """The compiler of one sweep's coming points. Call `close` when the sweep ends or is stopped.

    Args:
        point_count: the number of points in the sweep.
        job_at: returns the job of the point with that index. It is called on the caller's thread,
            and what it prints is discarded.
    """

    def __init__(self, point_count: int, job_at: Callable[[int], Job]) -> None:
        self._point_count = point_count
        self._job_at = job_at
        self._threads = max(
            1, min(2 * limits.core_count(), limits.free_bytes() // _BYTES_PER_THREAD, _MAX_THREADS)
        )
        self._workers = ThreadPoolExecutor(self._threads)
        # Tracing needs Python's global lock. If the threads take turns, the first is ready sooner.
        self._tracing = threading.Lock()
        self._closed = threading.Event()
        self._current = self._last_queued = 0  # the indices of two points
        self._queued_keys: set[str | None] = {None}  # a job without a key is never queued
        self._futures: dict[int, Future] = {}

    def begin(self, index: int) -> None:
        """Start the turn of that point, and wait for its program if that is being compiled."""
        self._current = index
        future = self._futures.pop(index, None)
        if future and not future.cancel() and not future.done():
            console.note("Compiling.")
            waiting.result(future)

    def compile(self, engine: Engine, devices: list[jax.Device], cache_folder: Path | None) -> None:
        """Compile the current point's engine, and start on the coming points."""
        if engine.was_traced:
            console.note("Compiling.")
        # If the cache has known every point so far, it probably knows the others.
        is_cold = engine.was_traced or self._last_queued > 0
        # Users' code, which has no key, is traced only in its own turn and on the caller's thread.
        key = cache_keys.job_key(engine.job, 0)
        has_next = self._current + 1 < self._point_count
        if is_cold and key and has_next:
            self._queued_keys.add(key)
            self._compile_with_coming_points(engine, devices, cache_folder)
        engine.get_ready(console.note)

    def close(self) -> None:
        """Drop the work that has not reached XLA yet. XLA itself cannot be interrupted."""
        self._closed.set()
        self._workers.shutdown(wait=False, cancel_futures=True)

    def _compile_with_coming_points(
        self, current: Engine, devices: list[jax.Device], cache_folder: Path | None
    ) -> None:
        """Queue the current engine and then the coming points, and wait for the current one."""
        # A job has two pieces for each variant, and two further entries in the cache.
        cached_jobs = program_cache.MAX_IN_MEMORY // (2 * len(current.job.variants) + 2)
        last = min(self._current + min(self._threads + 1, cached_jobs - 1), self._point_count - 1)
        free_bytes = hardware.usable_bytes(devices, lambda _: None)
        own_turn = self._submit(lambda: current) if current.was_traced else None
        for index in range(max(self._last_queued, self._current) + 1, last + 1):
            self._last_queued = index
            with contextlib.suppress(InputError), contextlib.redirect_stderr(io.StringIO()):
                job = self._job_at(index)
                if (key := cache_keys.job_key(job, 0)) not in self._queued_keys:
                    self._queued_keys.add(key)
                    make_engine = functools.partial(Engine, job, devices, cache_folder, free_bytes)
                    self._futures[index] = self._submit(make_engine)
        if own_turn and not own_turn.cancel():
            waiting.result(own_turn)

    def _submit(self, make_engine: Callable[[], Engine]) -> Future:
        def build_and_compile() -> None:
            # Any error is raised again in the job's own turn, where the user can make sense of it.
            # JAX's settings are fixed here, since a stopped `cfjax.run` restores the user's.
            with contextlib.suppress(Exception), jax.enable_x64(True), standard_options():
                with self._tracing:
                    engine = None if self._closed.is_set() else make_engine()
                if engine and not self._closed.is_set():
                    engine.compile()

        return self._workers.submit(build_and_compile)
