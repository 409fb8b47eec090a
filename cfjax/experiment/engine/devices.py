"""Setting JAX up for a run, and finding the devices and memory that it has."""

import contextlib
import functools
import logging
import os
import platform
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax

from cfjax import forks
from cfjax.errors import InputError
from cfjax.experiment.engine import limits, process_wide
from cfjax.experiment.engine.limits import core_count
from cfjax.numerics import blocks, factorisations, jax_internals, jax_settings

_SHARE, _OLD_SHARE = "XLA_CLIENT_MEM_FRACTION", "XLA_PYTHON_CLIENT_MEM_FRACTION"
_EXTRAS = "the cuda extra: pip install '.[cuda]' for CUDA 12, or '.[cuda13]' for CUDA 13"
_SMALL_GPU_BYTES = 4 * 10**9
_CPU_INFO = Path("/proc/cpuinfo")
_LARGE_BYTES = 2**28  # such networks may be too few to give each core one
# For the whole process, because the cone solver calls back on other threads.
_DOUBLE = process_wide.Shared(lambda: process_wide.jax_options(jax_enable_x64=True))


def configure(gpu_memory_fraction: float | None = None, usual_share: float | None = None) -> None:
    """Set JAX's process-wide options. `usual_share` of a GPU holds unless the user chose one."""
    # Networks are always drawn in float64; `precision` casts them afterwards.
    jax.config.update("jax_enable_x64", True)
    if gpu_memory_fraction or (usual_share and not _gpu_share_is_set()):
        os.environ.pop(_OLD_SHARE, None)  # JAX refuses to have both
        os.environ[_SHARE] = str(gpu_memory_fraction or usual_share)
    if not _cpu_count_is_set():
        # One device a core keeps all cores busy on small matrices. Once JAX has started, as in
        # the second job of a sweep, the count can no longer change.
        with contextlib.suppress(RuntimeError):
            jax.config.update("jax_num_cpu_devices", core_count())


@contextlib.contextmanager
def borrowed(
    kind: str, gpu_memory_fraction: float | None, warn: Callable[[str], None]
) -> Iterator[list[jax.Device]]:
    """Yield the devices for a run inside someone else's process, and put JAX's settings back."""
    forks.claim()
    with contextlib.ExitStack() as undo:
        undo.enter_context(_DOUBLE)
        undo.enter_context(jax.enable_x64(True))
        undo.enter_context(jax_settings.usual())
        undo.enter_context(jax.debug_nans(False))
        if gpu_memory_fraction is not None and not _gpu_share_is_set():
            os.environ[_SHARE] = str(gpu_memory_fraction)
            undo.callback(os.environ.pop, _SHARE, None)
        devices = find_devices(kind, warn)
        if devices[0].platform == "cpu" and len(devices) == 1 and not _cpu_count_is_set():
            devices = _own_cpu_devices() or devices
        yield devices


@functools.cache
def _own_cpu_devices() -> list[jax.Device] | None:
    return jax_internals.own_cpu_devices(core_count())


def _gpu_share_is_set() -> bool:
    return _SHARE in os.environ or _OLD_SHARE in os.environ


def _cpu_count_is_set() -> bool:
    forced = "host_platform_device_count" in os.environ.get("XLA_FLAGS", "")
    return forced or "JAX_NUM_CPU_DEVICES" in os.environ


def processor_fact(name: str) -> str:
    """Return a line of Linux's description of the CPU, or else the platform's name for it."""
    with contextlib.suppress(OSError):
        if found := re.search(rf"^{name}\s*: (.*)", _CPU_INFO.read_text(), re.MULTILINE):
            return found[1]
    return platform.processor()


def find_devices(kind: str, warn: Callable[[str], None] = print) -> list[jax.Device]:
    """Return the local devices for `device=auto|cpu|gpu`."""
    fault = _start()
    demand = _platforms_without_cpu()
    if kind == "cpu":
        return cpu_devices("device=cpu")
    with contextlib.suppress(RuntimeError):
        return jax.local_devices(backend="gpu")
    if demand and not fault:
        raise InputError(
            f"JAX_PLATFORMS={demand}, but JAX finds no GPU. Check nvidia-smi and {_EXTRAS}. To "
            "compute on the CPU, unset it or set device=cpu."
        )
    reason = f"CUDA did not start: {fault}" if fault else f"JAX finds no GPU. It needs {_EXTRAS}."
    if kind == "gpu" or limits.slurm_holds_gpus():
        wanted = "device=gpu" if kind == "gpu" else "This Slurm job holds GPUs"
        raise InputError(
            f"{wanted}, but {reason} Check nvidia-smi. To compute on the CPU, set device=cpu and "
            "ask for no GPU."
        )
    if fault:
        warn(reason)
    return cpu_devices("A run without a GPU")


def cpu_devices(needed_by: str) -> list[jax.Device]:
    """Return the CPU's devices, which are missing if the user started JAX on a GPU alone."""
    try:
        return jax.local_devices(backend="cpu")
    except RuntimeError:
        raise InputError(
            f"{needed_by} needs the CPU, but JAX was started without it. Add it before JAX starts, "
            "as in JAX_PLATFORMS=cuda,cpu."
        ) from None


def _platforms_without_cpu() -> str:
    platforms = jax.config.values["jax_platforms"] or ""
    return "" if "cpu" in platforms.split(",") else platforms


@functools.cache
def _start() -> str:
    """Start JAX, on the CPU alone if need be. Return why a GPU failed, which JAX only logs."""
    faults: list[str] = []

    def note(record: logging.LogRecord) -> bool:
        if (
            record.exc_info
            or record.levelno >= logging.WARNING
            or "backend 'cuda'" in record.getMessage()
        ):
            faults.append(str(record.exc_info[1]) if record.exc_info else record.getMessage())
        return False

    logger = jax_internals.start_log()
    level = logger.level
    logger.setLevel(logging.INFO)
    logger.addFilter(note)
    demand = _platforms_without_cpu()
    try:
        # Callbacks to the host need the CPU too.
        with process_wide.jax_options(**({"jax_platforms": f"{demand},cpu"} if demand else {})):
            jax.local_devices()
    except RuntimeError as error:
        faults.append(str(error))
        jax.config.update("jax_platforms", "cpu")
    finally:
        logger.removeFilter(note)
        logger.setLevel(level)
    return " ".join(faults[0].split()).rstrip(".") + "." if faults else ""


def compiler_options(
    device: jax.Device, working_bytes: int = 0, plain: bool = False
) -> dict[str, Any]:
    """Return XLA's options for such networks, but for those that the user has set.

    `plain` networks are in float64, with neither clusters nor correlation.
    """
    if device.platform != "cpu":
        return {}
    # XLA stops at 256-bit vectors. Its higher levels only take longer to compile these kernels.
    options: dict[str, Any] = {"xla_cpu_prefer_vector_width": 512}
    options["xla_backend_optimization_level"] = 1
    if working_bytes <= _LARGE_BYTES:
        # Each core has networks of its own. A product that is split over threads only contends,
        # and leaves some memory behind until the batch ends: gigabytes, over many draws.
        options["xla_cpu_multi_thread_eigen"] = False
        if plain and jax.__version_info__ < (0, 10):
            # XLA's older code generator, which later versions lack, compiles a third sooner. Its
            # code is about as fast, but for the stacks of inverses that clusters need.
            options["xla_cpu_use_fusion_emitters"] = False
            # Summing in a tree takes more kernels, and only float32 needs its accuracy. A loop
            # that is split over threads contends as a product does.
            options["xla_disable_hlo_passes"] = "tree_reduction_rewriter,cpu-parallel-task-assigner"
    return {name: x for name, x in options.items() if name not in os.environ.get("XLA_FLAGS", "")}


def usable_bytes(devices: list[jax.Device], warn: Callable[[str], None] = print) -> int:
    """Return the memory to plan for: the host's, or that of the GPU with the least free.

    A GPU keeps back the workspace of its factorisations. A CPU in a GPU's layout fills what it is
    given, so it gets only a part of the host's.
    """
    if devices[0].platform == "cpu":
        return limits.free_bytes() // (4 if blocks.has_gpu_layout("cpu") else 1)
    warn_once = functools.cache(warn)
    free = min(free_bytes(device, warn_once) for device in devices)
    return free - min(factorisations.WORKSPACE_BYTES, free // 2)


def free_bytes(device: jax.Device, warn: Callable[[str], None] = print) -> int:
    """Return a GPU's free memory, or the host's, which all CPU devices share."""
    if device.platform == "cpu":
        return limits.free_bytes()
    if (stats := device.memory_stats() or {}).get("bytes_limit"):
        return stats["bytes_limit"] - stats.get("bytes_in_use", 0)
    # Allocators other than JAX's default may keep no statistics.
    if free := limits.free_gpu_bytes():
        return int(
            free * float(os.environ.get(_SHARE) or os.environ.get(_OLD_SHARE) or limits.GPU_SHARE)
        )
    warn(
        "Neither JAX's allocator nor nvidia-smi tells the GPU's free memory, so cfjax plans for "
        f"{_SMALL_GPU_BYTES / 1e9:g} GB. Unset XLA_PYTHON_CLIENT_ALLOCATOR to use more."
    )
    return _SMALL_GPU_BYTES
