"""Measuring a CPU or GPU for the self-test: its peak speed, and the memory that a run takes.

The speed of a large matrix product serves as the peak, with which each row's speed is compared.

Here `devices` are the CPU cores or GPUs under test, not a network's user devices.
"""

import threading
import time
from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
import psutil

T = TypeVar("T")

_MATRIX_ORDER = {"cpu": 1024, "gpu": 4096}  # of the square matrix that is multiplied
# The total time spent on timing products, and the interval between two samples of the memory.
_TIMING_SECONDS, _SAMPLING_SECONDS = 0.5, 0.005


def matmul_flops(devices: list[jax.Device], precision: str) -> float:
    """Return the floating-point operations per second (FLOP/s) of a large matrix product.

    This is the best of several timings, at the full precision that cfjax uses. One product uses all
    cores of a CPU. With several GPUs, the rate of the first is multiplied by their number.
    """
    platform = devices[0].platform
    order = _MATRIX_ORDER[platform]
    matrix = np.random.default_rng(0).standard_normal((order, order)).astype(precision)
    device_matrix = jax.device_put(matrix, devices[0])
    square = jax.jit(lambda A: jnp.matmul(A, A, precision="highest"))
    square(device_matrix).block_until_ready()
    durations: list[float] = []
    while sum(durations) < _TIMING_SECONDS:
        start_time = time.perf_counter()
        square(device_matrix).block_until_ready()
        durations.append(time.perf_counter() - start_time)
    return 2 * order**3 / min(durations) * (1 if platform == "cpu" else len(devices))


def measure_peak_bytes(work: Callable[[], T], devices: list[jax.Device]) -> tuple[T, int | None]:
    """Call `work`, and return its result and its peak memory in bytes.

    On GPUs the peak is that of the fullest GPU, or None if the allocator keeps no statistics. On a
    CPU it is the largest growth of the process's resident memory.
    """
    if devices[0].platform != "cpu":
        result = work()
        peaks = [(device.memory_stats() or {}).get("peak_bytes_in_use", 0) for device in devices]
        return result, max(peaks) or None
    process = psutil.Process()
    finished = threading.Event()
    samples = [process.memory_info().rss]

    def sample_memory() -> None:
        while not finished.wait(_SAMPLING_SECONDS):
            samples.append(process.memory_info().rss)

    threading.Thread(target=sample_memory, daemon=True).start()
    try:
        result = work()
    finally:
        finished.set()
    return result, max(*samples, process.memory_info().rss) - samples[0]
