"""The cores and memory that this process may use, under Slurm and in containers too."""

import contextlib
import math
import os
import subprocess
from collections.abc import Iterator
from pathlib import Path

import psutil

GPU_SHARE = 0.75  # of a GPU's memory, which JAX takes by default
_MEMBERSHIP = Path("/proc/self/cgroup")
_GROUPS = Path("/sys/fs/cgroup")
# A control group's limit, its use, and the idle file cache within that: version 2, then 1.
_MEMORY_FILES = (
    ("memory.max", "memory.current", "inactive_file"),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
)


def core_count() -> int:
    """Return the least that the affinity mask, a CPU quota and Slurm allow."""
    counts = [
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    ]
    for folder in _groups("cpu"):
        for names in ["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]:
            with contextlib.suppress(OSError, ValueError):  # "max" is no limit
                quota, period = (
                    int(x) for name in names for x in (folder / name).read_text().split()
                )
                counts += [math.ceil(quota / period)] * (quota > 0)
    return min(*counts, _slurm("CPUS_PER_TASK") or _slurm("CPUS_ON_NODE") or counts[0])


def free_bytes() -> int:
    """Return the least that the machine, `ulimit -v`, a control group and Slurm have left."""
    free = [psutil.virtual_memory().available]
    process = psutil.Process()
    if hasattr(psutil, "RLIMIT_AS") and (cap := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        free.append(cap - process.memory_info().vms)
    for folder in _groups("memory"):
        for limit, used, idle in _MEMORY_FILES:
            with contextlib.suppress(OSError, ValueError):
                free.append(int((folder / limit).read_text()))
                facts = dict(
                    line.split() for line in (folder / "memory.stat").read_text().splitlines()
                )
                free[-1] -= int((folder / used).read_text()) - int(facts.get(idle, 0))
    megabytes = _slurm("MEM_PER_NODE") or _slurm("MEM_PER_CPU") * _slurm("CPUS_ON_NODE")
    if megabytes:  # Slurm may enforce it by polling, with no control group
        free.append(megabytes * 2**20 - process.memory_info().rss)
    return max(min(free), 0)


def free_gpu_bytes() -> int | None:
    """Return the least that a visible GPU has left, as NVIDIA's driver tells it."""
    query = ["nvidia-smi", "--query-gpu=memory.free", "--format=csv,noheader,nounits"]
    if visible := os.environ.get("CUDA_VISIBLE_DEVICES"):
        query.append(f"--id={visible}")
    try:
        mebibytes = subprocess.run(query, capture_output=True, check=True, timeout=10).stdout
        return min(map(int, mebibytes.split())) * 2**20
    except (OSError, ValueError, subprocess.SubprocessError):
        return None


def slurm_holds_gpus() -> bool:
    """Whether this is a Slurm job that was given GPUs."""
    return bool(
        _slurm("GPUS_ON_NODE")
        or os.environ.get("SLURM_JOB_GPUS")
        or os.environ.get("SLURM_STEP_GPUS")
    )


def _slurm(name: str) -> int:
    value = os.environ.get(f"SLURM_{name}", "")
    return int(value) if value.isdecimal() else 0


def _groups(controller: str) -> Iterator[Path]:
    """This process's control groups and all above them. A container sees its own as the root."""
    with contextlib.suppress(OSError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                own = Path(path.lstrip("/"))
                yield from (_GROUPS / controllers / folder for folder in (own, *own.parents))
