"""Setting JAX up for a run, and finding the devices and memory that it has."""

import contextlib
import functools
import logging
import os
import platform
import re
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import jax
import psutil

from cfjax.errors import InputError
from cfjax.files.storage import fingerprint

_MEMORY_FRACTION = "XLA_PYTHON_CLIENT_MEM_FRACTION"
_LARGE_BYTES = 2**28  # such networks may be too few to give each core one


def configure(gpu_memory_fraction: float | None = None) -> None:
    """Set JAX's process-wide options. The user's own environment variables win."""
    # Networks are always drawn in float64; `precision` casts them afterwards.
    jax.config.update("jax_enable_x64", True)
    if gpu_memory_fraction is not None:
        os.environ[_MEMORY_FRACTION] = str(gpu_memory_fraction)
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "cfjax"
        # The nodes of a cluster share a home folder, but must not share machine code.
        cache /= fingerprint(f"{platform.machine()} {processor_fact('flags')}".encode())
        with contextlib.suppress(OSError):
            cache.mkdir(parents=True, exist_ok=True)
            jax.config.update("jax_compilation_cache_dir", str(cache))
    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)
    if not _cpu_count_is_set():
        # One device a core keeps all cores busy on small matrices. Once JAX has started, as in
        # the second job of a sweep, the count can no longer change.
        with contextlib.suppress(RuntimeError):
            jax.config.update("jax_num_cpu_devices", core_count())
    # `find_devices` reports the fall-back to the CPU itself.
    logging.getLogger("jax._src.xla_bridge").setLevel(logging.ERROR)


@contextlib.contextmanager
def borrowed(kind: str, gpu_memory_fraction: float | None) -> Iterator[list[jax.Device]]:
    """Yield the devices for a run inside someone else's process, and put JAX's settings back."""
    with contextlib.ExitStack() as undo:
        # For the whole process, because the cone solver calls back on other threads. Only a new
        # thread sees the process's own value, past any context of the caller's.
        with ThreadPoolExecutor(1) as pool:
            before = pool.submit(jax.config.read, "jax_enable_x64").result()
        undo.callback(jax.config.update, "jax_enable_x64", before)
        jax.config.update("jax_enable_x64", True)
        # A notebook may have changed JAX's defaults, and its numbers would then differ.
        undo.enter_context(jax.enable_x64(True))
        undo.enter_context(jax.default_prng_impl("threefry2x32"))
        undo.enter_context(jax.threefry_partitionable(True))
        undo.enter_context(jax.numpy_dtype_promotion("standard"))
        undo.enter_context(jax.numpy_rank_promotion("allow"))
        undo.enter_context(jax.debug_nans(False))
        if gpu_memory_fraction is not None and _MEMORY_FRACTION not in os.environ:
            os.environ[_MEMORY_FRACTION] = str(gpu_memory_fraction)
            undo.callback(os.environ.pop, _MEMORY_FRACTION)
        devices = find_devices(kind)
        if devices[0].platform == "cpu" and len(devices) == 1 and not _cpu_count_is_set():
            devices = _own_cpu_devices() or devices
        yield devices


@functools.cache
def _own_cpu_devices() -> list[jax.Device]:
    """One device a core, which the caller's `jax.devices()` never lists."""
    try:
        from jaxlib import xla_client

        client: Any = xla_client.make_cpu_client(num_devices=core_count())
        return client.local_devices()
    except (ImportError, AttributeError, TypeError):  # not a stable part of jaxlib
        return []


def _cpu_count_is_set() -> bool:
    forced = "host_platform_device_count" in os.environ.get("XLA_FLAGS", "")
    return forced or "JAX_NUM_CPU_DEVICES" in os.environ


def processor_fact(name: str) -> str:
    """Return a line of Linux's description of the CPU, or else the platform's name for it."""
    with contextlib.suppress(OSError):
        if found := re.search(
            rf"^{name}\s*: (.*)", Path("/proc/cpuinfo").read_text(), re.MULTILINE
        ):
            return found[1]
    return platform.processor()


def core_count() -> int:
    """Return the number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def find_devices(kind: str) -> list[jax.Device]:
    """Return the local devices for `device=auto|cpu|gpu`."""
    if kind != "cpu":
        try:
            return jax.local_devices(backend="gpu")
        except RuntimeError:
            if kind == "gpu":
                raise InputError(
                    "device=gpu, but JAX finds no GPU. Install the cuda extra "
                    "(pip install '.[cuda]') and check nvidia-smi, or use device=auto."
                ) from None
    return jax.local_devices(backend="cpu")


def compiler_options(device: jax.Device, working_bytes: int = 0) -> dict[str, Any]:
    """Return XLA's options for networks of this size."""
    if device.platform != "cpu" or working_bytes > _LARGE_BYTES:
        return {}
    # Each core has networks of its own. A product that is split over threads only contends, and
    # leaves some memory behind until the batch ends: gigabytes, over many draws.
    return {"xla_cpu_multi_thread_eigen": False}


def free_bytes(device: jax.Device) -> int:
    """Return a GPU's free memory, or the host's, which all CPU devices share."""
    if device.platform != "cpu" and (stats := device.memory_stats()):
        return stats["bytes_limit"] - stats["bytes_in_use"]
    return min(psutil.virtual_memory().available, *_control_group_limits())


def _control_group_limits() -> list[int]:
    """Slurm and containers cap memory below what the machine has."""
    limits = [2**63]
    with contextlib.suppress(OSError, IndexError):
        group = Path(Path("/proc/self/cgroup").read_text().split("0::/")[1].strip())
        for folder in (group, *group.parents):
            with contextlib.suppress(OSError, ValueError):
                limits.append(int(("/sys/fs/cgroup" / folder / "memory.max").read_text()))
    return limits
