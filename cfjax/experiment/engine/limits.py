"""Finding the cores and memory that this process may use.

Under the Slurm scheduler or in a container, these can be far less than the machine has. So the
limits of Slurm and of Linux's control groups (cgroups) are read too. This file does not import JAX.
"""

import contextlib
import math
import os
import subprocess
from collections.abc import Iterator
from pathlib import Path

import psutil

DEFAULT_GPU_FRACTION = 0.75  # the fraction of a GPU's memory that JAX takes by default
_MEMBERSHIP = Path("/proc/self/cgroup")  # lists the control groups that this process is in
_GROUPS = Path("/sys/fs/cgroup")  # holds a folder for each control group
# For cgroup version 2 and then version 1: the file with the memory limit, the file with the usage,
# and the field of memory.stat with the inactive file cache, which is used but can be reclaimed.
_CGROUP_MEMORY_NAMES = (
    ("memory.max", "memory.current", "inactive_file"),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
)


def core_count() -> int:
    """Return the usable cores: the fewest that the affinity mask, a CPU quota and Slurm allow."""
    counts = [
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    ]
    for folder in _cgroup_folders("cpu"):
        for names in ["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]:
            # A quota of "max", which is no integer, or a negative one means that there is no limit.
            with contextlib.suppress(OSError, ValueError):
                quota, period = (
                    int(word) for name in names for word in (folder / name).read_text().split()
                )
                if quota > 0:
                    counts.append(math.ceil(quota / period))
    return min(*counts, _slurm_int("CPUS_PER_TASK") or _slurm_int("CPUS_ON_NODE") or counts[0])


def free_bytes() -> int:
    """Return the free main memory: the least under the machine, ulimit -v, cgroups and Slurm."""
    remaining = [psutil.virtual_memory().available]
    process = psutil.Process()
    address_limit = process.rlimit(psutil.RLIMIT_AS)[0] if hasattr(psutil, "RLIMIT_AS") else 0
    if address_limit > 0:
        remaining.append(address_limit - process.memory_info().vms)
    for folder in _cgroup_folders("memory"):
        for limit_file, usage_file, cache_field in _CGROUP_MEMORY_NAMES:
            with contextlib.suppress(OSError, ValueError):
                remaining.append(int((folder / limit_file).read_text()))
                stats = dict(
                    line.split() for line in (folder / "memory.stat").read_text().splitlines()
                )
                remaining[-1] -= int((folder / usage_file).read_text()) - int(
                    stats.get(cache_field, 0)
                )
    slurm_mib = _slurm_int("MEM_PER_NODE") or _slurm_int("MEM_PER_CPU") * _slurm_int("CPUS_ON_NODE")
    if slurm_mib:  # Slurm may enforce this limit by polling, without a control group
        remaining.append(slurm_mib * 2**20 - process.memory_info().rss)
    return max(min(remaining), 0)


def free_gpu_bytes() -> int | None:
    """Return the least free memory of any visible GPU, or None if nvidia-smi does not report it."""
    query = ["nvidia-smi", "--query-gpu=memory.free", "--format=csv,noheader,nounits"]
    if visible_gpus := os.environ.get("CUDA_VISIBLE_DEVICES"):
        query.append(f"--id={visible_gpus}")
    try:
        mebibytes = subprocess.run(query, capture_output=True, check=True, timeout=10).stdout
        return min(map(int, mebibytes.split())) * 2**20
    except (OSError, ValueError, subprocess.SubprocessError):
        return None


def slurm_holds_gpus() -> bool:
    """Return whether this process belongs to a Slurm job that was given GPUs."""
    return bool(
        _slurm_int("GPUS_ON_NODE")
        or os.environ.get("SLURM_JOB_GPUS")
        or os.environ.get("SLURM_STEP_GPUS")
    )


def _slurm_int(name: str) -> int:
    """Return the environment variable SLURM_<name> as an integer, or 0 if it holds none."""
    value = os.environ.get(f"SLURM_{name}", "")
    return int(value) if value.isdecimal() else 0


def _cgroup_folders(controller: str) -> Iterator[Path]:
    """Yield the folders of this process's control groups for "cpu" or "memory", and their parents.

    The parents include the root folder, which is where a container sees its own group.
    """
    with contextlib.suppress(OSError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                group = Path(path.lstrip("/"))
                yield from (_GROUPS / controllers / folder for folder in (group, *group.parents))


def memory_map_count() -> int:
    """Return the number of this process's memory maps on Linux, and 0 on other systems."""
    maps = Path("/proc/self/maps")
    return maps.read_bytes().count(b"\n") if maps.exists() else 0
