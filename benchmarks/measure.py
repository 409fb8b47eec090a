"""Clocks and memory gauges."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from threadpoolctl import threadpool_limits

from cfjax.experiment.engine import devices as hardware
from cfjax.experiment.engine.sharding import placements, sharded

T = TypeVar("T")

TINY = False  # whether to run at sizes that only show that the suite works
SMALL_NETWORK = {"M": 9, "K": 4, "tau": 2, "side_m": 300}


class Skipped(Exception):
    """A section cannot run on this machine. The message says what it needs."""


def sized(full: T, tiny: T) -> T:
    """Return the value for this run."""
    return tiny if TINY else full


def few(cases: Iterable[T]) -> list[T]:
    """Return all cases, or in a tiny run the first."""
    return list(cases)[: sized(None, 1)]


def small(*more: str) -> tuple[str, ...]:
    """Return the keys that make a preset small in a tiny run."""
    return sized((), (*(f"{key}={value}" for key, value in SMALL_NETWORK.items()), *more))


class Timed(NamedTuple):
    """A compiled function on a batch of networks."""

    seconds: float  # a network
    compile_seconds: float
    peak_bytes: int  # inputs, outputs and work space of the batch, on all devices
    batch: int
    result: Any


def best_time(action: Callable[[], Any]) -> tuple[float, Any]:
    """Repeat `action` for about a second; return its shortest time and its result."""
    times: list[float] = []
    while not times or sum(times) < sized(1.0, 0.0):
        start = time.perf_counter()
        result = action()
        times.append(time.perf_counter() - start)
    return min(times), result


def on_host(
    function: Callable[[Any], Any], networks: list, blas: bool = True
) -> tuple[float, list]:
    """Time NumPy code, a network, with the better of one BLAS thread and all."""
    trials = []
    for threads in {1, hardware.core_count()} if blas else {1}:
        with threadpool_limits(threads):
            trials.append(best_time(lambda: [function(network) for network in networks]))
    seconds, results = min(trials, key=lambda trial: trial[0])
    return seconds / len(networks), results


def on_device(function: Callable[[Any], Any], networks: list, repeats: int, lanes: int) -> Timed:
    """Time `function` on all devices or cores, and on a CPU in blocks of `lanes`."""
    devices = hardware.find_devices("auto")
    wide = devices[0].platform != "cpu"
    each = -(-len(networks) * repeats * (8 if wide else 1) // len(devices))
    lanes = each if wide else min(lanes, each)
    each = -(-each // lanes) * lanes
    each, lanes = sized((each, lanes), (len(networks), 1))
    rows = [networks[i % len(networks)] for i in range(each * len(devices))]
    split, _ = placements(devices)
    batch = jax.device_put(jax.tree.map(lambda *leaves: np.stack(leaves), *rows), split)

    start = time.perf_counter()
    program = sharded(lambda row, _: function(row), devices, lanes)
    counts = np.full(len(devices), each // lanes, np.int32)
    compiled = program.lower(batch, (), counts).compile(hardware.compiler_options(devices[0]))
    compile_seconds = time.perf_counter() - start
    with threadpool_limits(1):
        jax.block_until_ready(compiled(batch, (), counts))
        seconds, result = best_time(lambda: jax.block_until_ready(compiled(batch, (), counts)))
    use = compiled.memory_analysis()
    peak = use.argument_size_in_bytes + use.output_size_in_bytes + use.temp_size_in_bytes
    result = jax.tree.map(lambda leaf: np.asarray(leaf)[: len(networks)], result)
    return Timed(seconds / len(rows), compile_seconds, peak * len(devices), len(rows), result)


def each_network(function: Callable[[Any], Any], count: int) -> Any:
    """Return `function(number)` for the first networks, stacked, computed on all devices."""
    devices = hardware.find_devices("auto")
    each = -(-count // len(devices))
    numbers, counts = (
        np.arange(each * len(devices), dtype=np.uint32),
        np.full(len(devices), each, np.int32),
    )
    with threadpool_limits(1):
        found = sharded(lambda number, _: function(number), devices, 1)(numbers, (), counts)
        return jax.tree.map(lambda leaf: np.asarray(leaf)[:count], found)


def matrix_product_rate() -> float:
    """Return the best FLOP/s of a large float64 product, by JAX on all devices or by NumPy."""
    rates = []
    for size in few((512, 1024, 2048)):
        matrix = np.random.default_rng(0).standard_normal((size, size))
        by_jax = on_device(lambda a: jnp.matmul(a, a), [matrix], 2, 1).seconds
        by_numpy, _ = on_host(lambda a: a @ a, [matrix])
        rates.append(2 * size**3 / min(by_jax, by_numpy))
    return max(rates)


def environment(cache: Path) -> dict[str, str]:
    """Return a command's environment."""
    return os.environ | {"JAX_COMPILATION_CACHE_DIR": str(cache)}


def process(arguments: list[str], cache: Path, python: Path | None = None) -> tuple[float, int]:
    """Run Python with `arguments` to its end; return the seconds and the peak resident bytes."""
    with tempfile.TemporaryFile() as log:
        start = time.perf_counter()
        # A child inherits its parent's peak, so a small go-between starts it and reads its own.
        done = subprocess.run(
            [python or sys.executable, "-c", _GAUGE, *arguments],
            env=environment(cache),
            stdout=subprocess.PIPE,
            stderr=log,
        )
        seconds = time.perf_counter() - start
        if done.returncode:
            log.seek(0)
            raise RuntimeError(log.read().decode())
    return seconds, int(done.stdout) * (1 if sys.platform == "darwin" else 1024)


def command(overrides: list[str], folder: Path, cache: Path) -> tuple[float, int]:
    """Run `cfjax` as a user would."""
    return process(arguments_of(overrides, folder), cache)


def arguments_of(overrides: list[str], folder: Path) -> list[str]:
    """Return Python's arguments for `cfjax`."""
    program = "from cfjax.experiment.commands.run_command import main; main()"
    return ["-P", "-c", program, *overrides, f"out={folder}", "overwrite=true"]


_GAUGE = """
import resource, subprocess, sys
subprocess.run([sys.executable, *sys.argv[1:]], stdout=sys.stderr, check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""
