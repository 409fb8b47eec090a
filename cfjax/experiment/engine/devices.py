"""Setting JAX up for a run, and finding its compute devices and their free memory.

A command owns its process, and calls `configure` and `find_devices`. `cfjax.run` runs inside a
user's process, and calls `temporarily_configured`, which restores JAX's settings afterwards. This
file also chooses the options of XLA, which is JAX's compiler.
"""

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

# The environment variable for the fraction of a GPU's memory that JAX takes, and its older name.
_FRACTION_ENV, _OLD_FRACTION_ENV = "XLA_CLIENT_MEM_FRACTION", "XLA_PYTHON_CLIENT_MEM_FRACTION"
_CUDA_ADVICE = "the cuda extra: pip install '.[cuda]' for CUDA 12, or '.[cuda13]' for CUDA 13"
_ASSUMED_GPU_BYTES = 4 * 10**9  # if the free memory cannot be measured
_CPU_INFO = Path("/proc/cpuinfo")
# If a network takes more memory than this, too few may fit to give each core its own.
_LARGE_NETWORK_BYTES = 2**28
# Up to this many draws, the memory that XLA's library of matrix products holds on to stays small.
_MANY_DRAWS = 512
# 64-bit mode is set for the whole process, because the cone solver calls back on other threads.
_FLOAT64_MODE = process_wide.SharedContext(lambda: process_wide.jax_options(jax_enable_x64=True))


def configure(
    gpu_memory_fraction: float | None = None, default_gpu_fraction: float | None = None
) -> None:
    """Set JAX's options for the whole process. Call it before JAX starts its devices.

    Args:
        gpu_memory_fraction: the fraction of a GPU's memory that the user asked JAX to take.
        default_gpu_fraction: the fraction to take if the user chose none, either here or through
            JAX's environment variables.
    """
    # Networks are always drawn in float64; `precision` casts them afterwards.
    jax.config.update("jax_enable_x64", True)
    if gpu_memory_fraction or (default_gpu_fraction and not _gpu_fraction_is_set()):
        os.environ.pop(_OLD_FRACTION_ENV, None)  # JAX refuses to have both
        os.environ[_FRACTION_ENV] = str(gpu_memory_fraction or default_gpu_fraction)
    if not _cpu_count_is_set():
        # One JAX device per core keeps all cores busy on small matrices. Once JAX has started, as
        # in the second job of a sweep, the count can no longer change.
        with contextlib.suppress(RuntimeError):
            jax.config.update("jax_num_cpu_devices", core_count())


@contextlib.contextmanager
def temporarily_configured(
    kind: str, gpu_memory_fraction: float | None, warn: Callable[[str], None]
) -> Iterator[list[jax.Device]]:
    """Yield the devices for a run inside a user's process, and restore JAX's settings afterwards.

    Args:
        kind: "auto", "cpu" or "gpu", as in `find_devices`.
        gpu_memory_fraction: the fraction of a GPU's memory for JAX to take, unless the environment
            already sets one.
        warn: receives the reason if a GPU fails to start.
    """
    forks.mark_jax_started()
    with contextlib.ExitStack() as restore:
        restore.enter_context(_FLOAT64_MODE)
        restore.enter_context(jax.enable_x64(True))
        restore.enter_context(jax_settings.standard_options())
        restore.enter_context(jax.debug_nans(False))
        if gpu_memory_fraction is not None and not _gpu_fraction_is_set():
            os.environ[_FRACTION_ENV] = str(gpu_memory_fraction)
            restore.callback(os.environ.pop, _FRACTION_ENV, None)
        devices = find_devices(kind, warn)
        if devices[0].platform == "cpu" and len(devices) == 1 and not _cpu_count_is_set():
            devices = _private_cpu_devices() or devices
        yield devices


@functools.cache
def _private_cpu_devices() -> list[jax.Device] | None:
    """Return one device per core from a separate CPU client, which the user's JAX does not see."""
    return jax_internals.private_cpu_devices(core_count())


def _gpu_fraction_is_set() -> bool:
    return _FRACTION_ENV in os.environ or _OLD_FRACTION_ENV in os.environ


def _cpu_count_is_set() -> bool:
    is_in_xla_flags = "host_platform_device_count" in os.environ.get("XLA_FLAGS", "")
    return is_in_xla_flags or "JAX_NUM_CPU_DEVICES" in os.environ


def cpu_info_field(name: str) -> str:
    """Return a field of Linux's /proc/cpuinfo, such as "model name".

    If there is no such field, return the processor's name from `platform.processor`.
    """
    with contextlib.suppress(OSError):
        # A line looks like "model name : AMD EPYC 7B13".
        if match := re.search(rf"^{name}\s*: (.*)", _CPU_INFO.read_text(), re.MULTILINE):
            return match[1]
    return platform.processor()


def find_devices(kind: str, warn: Callable[[str], None] = print) -> list[jax.Device]:
    """Start JAX, and return the local devices to compute on.

    Args:
        kind: the config key `device`, which is "auto", "cpu" or "gpu". With "auto", the GPUs are
            used if there are any, and otherwise the CPU.
        warn: receives the reason if a GPU fails to start and the CPU is used instead.

    Raises:
        InputError: if the requested kind is missing. `JAX_PLATFORMS` without the CPU, and a Slurm
            job that holds GPUs, also count as requests for a GPU.
    """
    gpu_failure = _start_jax()
    required_platforms = _platforms_without_cpu()
    if kind == "cpu":
        return cpu_devices("device=cpu")
    with contextlib.suppress(RuntimeError):
        return jax.local_devices(backend="gpu")
    if required_platforms and not gpu_failure:
        raise InputError(
            f"JAX_PLATFORMS={required_platforms}, but JAX finds no GPU. Check nvidia-smi and "
            f"{_CUDA_ADVICE}. To compute on the CPU, unset JAX_PLATFORMS or set device=cpu."
        )
    reason = (
        f"CUDA did not start: {gpu_failure}"
        if gpu_failure
        else f"JAX finds no GPU. It needs {_CUDA_ADVICE}."
    )
    if kind == "gpu" or limits.slurm_holds_gpus():
        request = "device=gpu" if kind == "gpu" else "This Slurm job holds GPUs"
        raise InputError(
            f"{request}, but {reason} Check nvidia-smi. To compute on the CPU, set device=cpu and "
            "ask for no GPU."
        )
    if gpu_failure:
        warn(reason)
    return cpu_devices("A run without a GPU")


def cpu_devices(needed_by: str) -> list[jax.Device]:
    """Return the CPU devices, or raise `InputError` if the user started JAX on a GPU alone.

    Args:
        needed_by: what needs the CPU. The error message begins with it.
    """
    try:
        return jax.local_devices(backend="cpu")
    except RuntimeError:
        raise InputError(
            f"{needed_by} needs the CPU, but JAX was started without it. Add it before JAX starts, "
            "as in JAX_PLATFORMS=cuda,cpu."
        ) from None


def _platforms_without_cpu() -> str:
    """Return the value of `JAX_PLATFORMS` if it leaves out the CPU, and otherwise ""."""
    platforms = jax.config.values["jax_platforms"] or ""
    return "" if "cpu" in platforms.split(",") else platforms


@functools.cache
def _start_jax() -> str:
    """Start JAX, on the CPU alone if need be, and return why a GPU failed, or "" if none did.

    JAX usually only logs that reason, so its log is captured here.
    """
    failures: list[str] = []

    def capture_failure(record: logging.LogRecord) -> bool:
        if (
            record.exc_info
            or record.levelno >= logging.WARNING
            or "backend 'cuda'" in record.getMessage()
        ):
            failures.append(str(record.exc_info[1]) if record.exc_info else record.getMessage())
        return False

    logger = jax_internals.startup_logger()
    previous_level = logger.level
    logger.setLevel(logging.INFO)
    logger.addFilter(capture_failure)
    required_platforms = _platforms_without_cpu()
    try:
        # Callbacks from compiled code to Python need the CPU too.
        with process_wide.jax_options(
            **({"jax_platforms": f"{required_platforms},cpu"} if required_platforms else {})
        ):
            jax.local_devices()
    except RuntimeError as error:
        failures.append(str(error))
        jax.config.update("jax_platforms", "cpu")
    finally:
        logger.removeFilter(capture_failure)
        logger.setLevel(previous_level)
    return " ".join(failures[0].split()).rstrip(".") + "." if failures else ""


def compiler_options(
    device: jax.Device, working_bytes: int = 0, simple_network: bool = False, draws: int = 1
) -> dict[str, Any]:
    """Return the XLA options that suit a job, except for those that `XLA_FLAGS` already sets.

    Args:
        device: the device to compile for.
        working_bytes: the peak memory of one network.
        simple_network: whether the networks are in float64, with neither clusters nor spatial
            correlation.
        draws: the number of draws in each network.
    """
    # XLA's autotuning times several versions of each GPU kernel, and keeps the fastest. That takes
    # longer than most runs, needs the card's memory, and lets the last digits of a result vary.
    options = (
        _cpu_compiler_options(working_bytes, simple_network, draws)
        if device.platform == "cpu"
        else {"xla_gpu_autotune_level": 0}
    )
    return {
        name: value
        for name, value in options.items()
        if name not in os.environ.get("XLA_FLAGS", "")
    }


def _cpu_compiler_options(working_bytes: int, simple_network: bool, draws: int) -> dict[str, Any]:
    # By default XLA uses vectors of at most 256 bits. Its higher optimisation levels only take
    # longer to compile these kernels.
    options: dict[str, Any] = {"xla_cpu_prefer_vector_width": 512}
    options["xla_backend_optimization_level"] = 1
    if working_bytes <= _LARGE_NETWORK_BYTES:
        # Each core simulates its own networks, so a matrix product that is split over threads only
        # competes for the cores. It also holds on to some memory until the batch ends, which adds
        # up to gigabytes over many draws.
        options["xla_cpu_multi_thread_eigen"] = False
        if simple_network and jax.__version_info__ < (0, 10):
            # XLA's older code generator, which later versions lack, takes a third less time to
            # compile. Its code is about as fast, except for the stacked inverses of clusters.
            options["xla_cpu_use_fusion_emitters"] = False
            # Summing in a tree takes more kernels, and only float32 needs its accuracy. A loop
            # that is split over threads competes for the cores, as a matrix product does.
            options["xla_disable_hlo_passes"] = "tree_reduction_rewriter,cpu-parallel-task-assigner"
    if draws > _MANY_DRAWS and jax.__version_info__ >= (0, 10):
        # These versions hand matrix products to the library YNNPACK, which splits them over
        # threads in any case. While all cores are busy, it holds on to some memory for each one.
        options["xla_cpu_experimental_ynn_fusion_type"] = ""
    return options


def usable_bytes(devices: list[jax.Device], warn: Callable[[str], None] = print) -> int:
    """Return the memory to plan for: the host's, or that of the GPU with the least free.

    On a GPU, the workspace of the matrix factorisations is set aside. A CPU in the GPU layout fills
    all the memory that it is given, so it gets only a quarter of the host's.
    """
    if devices[0].platform == "cpu":
        return limits.free_bytes() // (4 if blocks.has_gpu_layout("cpu") else 1)
    warn_once = functools.cache(warn)
    least_free = min(free_bytes(device, warn_once) for device in devices)
    return least_free - min(factorisations.WORKSPACE_BYTES, least_free // 2)


def free_bytes(device: jax.Device, warn: Callable[[str], None] = print) -> int:
    """Return a GPU's free memory, or the host's, which all CPU devices share.

    If a GPU's free memory cannot be measured, call `warn` and assume a small GPU.
    """
    if device.platform == "cpu":
        return limits.free_bytes()
    stats = device.memory_stats() or {}
    if stats.get("bytes_limit"):
        return stats["bytes_limit"] - stats.get("bytes_in_use", 0)
    # Allocators other than JAX's default may keep no statistics.
    if driver_free_bytes := limits.free_gpu_bytes():
        return int(
            driver_free_bytes
            * float(
                os.environ.get(_FRACTION_ENV)
                or os.environ.get(_OLD_FRACTION_ENV)
                or limits.DEFAULT_GPU_FRACTION
            )
        )
    warn(
        "Neither JAX's allocator nor nvidia-smi reports the GPU's free memory, so cfjax plans for "
        f"{_ASSUMED_GPU_BYTES / 1e9:g} GB. Unset XLA_PYTHON_CLIENT_ALLOCATOR to use more."
    )
    return _ASSUMED_GPU_BYTES
