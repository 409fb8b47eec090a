"""Measuring a device: its rate of matrix products, and the memory that a run takes."""

import threading
import time
from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
import psutil

T = TypeVar("T")

_ORDER = {"cpu": 1024, "gpu": 4096}
_TIMING_SECONDS, _SAMPLING_SECONDS = 0.5, 0.005


def product_rate(devices: list[jax.Device], precision: str) -> float:
    """Return the best FLOP/s of a large matrix product, at the full precision that cfjax uses.

    A product uses all cores of a CPU by itself. Several GPUs are taken to be as fast as the first.
    """
    platform = devices[0].platform
    order = _ORDER[platform]
    matrix = np.random.default_rng(0).standard_normal((order, order)).astype(precision)
    on_device = jax.device_put(matrix, devices[0])
    square = jax.jit(lambda a: jnp.matmul(a, a, precision="highest"))
    square(on_device).block_until_ready()
    times: list[float] = []
    while sum(times) < _TIMING_SECONDS:
        began = time.perf_counter()
        square(on_device).block_until_ready()
        times.append(time.perf_counter() - began)
    return 2 * order**3 / min(times) * (1 if platform == "cpu" else len(devices))


def with_peak_bytes(work: Callable[[], T], devices: list[jax.Device]) -> tuple[T, int | None]:
    """Return the result of `work`, and its peak memory.

    On GPUs that is the peak of the fullest card, or None if the allocator keeps no statistics. On a
    CPU it is the growth of the process's resident memory.
    """
    if devices[0].platform != "cpu":
        result = work()
        peaks = [(device.memory_stats() or {}).get("peak_bytes_in_use", 0) for device in devices]
        return result, max(peaks) or None
    process = psutil.Process()
    finished = threading.Event()
    samples = [process.memory_info().rss]

    def watch() -> None:
        while not finished.wait(_SAMPLING_SECONDS):
            samples.append(process.memory_info().rss)

    threading.Thread(target=watch, daemon=True).start()
    try:
        result = work()
    finally:
        finished.set()
    return result, max(*samples, process.memory_info().rss) - samples[0]
