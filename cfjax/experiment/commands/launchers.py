"""What a sweep's jobs need when Hydra starts them in processes of their own."""

import contextlib
import itertools
import math
import os
import re
import sys
import threading
import time
import traceback

import psutil
from hydra.conf import HydraConf
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig

from cfjax import console
from cfjax.experiment.engine import limits
from cfjax.experiment.running import sweep_points

_PARENT, _GPUS, _JOBS = "CFJAX_SWEEP_PROCESS", "CFJAX_SWEEP_GPUS", "CFJAX_SWEEP_JOBS"
_ALL = "all"


def leave_word(words: list[str]) -> None:
    """Check a sweep's size, and note in its first process what its jobs cannot find out."""
    os.environ[_PARENT] = str(os.getpid())
    os.environ[_GPUS] = os.environ.get("CUDA_VISIBLE_DEVICES", _ALL)
    sweep_points.check_size(jobs := math.prod(map(_choices, words)))
    os.environ[_JOBS] = str(jobs)


def _choices(word: str) -> int:
    """The number of values that a word of the command sweeps."""
    with contextlib.suppress(HydraException):  # an option, or a fault that Hydra will report
        override = OverridesParser.create().parse_override(word)
        if override.is_discrete_sweep():
            values = itertools.islice(override.sweep_iterator(), sweep_points.MOST_POINTS + 1)
            return max(len(list(values)), 1)
    return 1


def refusal(error: Exception) -> str | None:
    """Return a message if the error is a launcher's failure to submit the jobs."""
    modules = [
        frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_tb(error.__traceback__)
    ]
    if not modules or not modules[-1].startswith("submitit."):
        return None
    return (
        f"hydra/launcher could not run the jobs ({' '.join(str(error).split())}). On a cluster, "
        "check hydra.launcher.partition and the other keys of hydra.launcher. Without Slurm, use "
        "hydra/launcher=one_machine."
    )


def ending_workers() -> contextlib.AbstractContextManager:
    """In the process that starts a sweep on this machine, take the workers along on a signal."""
    if not any(
        re.search("launcher=(one_machine|joblib|submitit_local)", word) for word in sys.argv
    ):
        return contextlib.nullcontext()

    return console.stopping_with(
        "Stopped. To carry on, run the same command with the same out.", console.kill_workers
    )


def in_turn(hydra: HydraConf) -> bool:
    """Whether this is a sweep whose jobs all run in the process that started it."""
    return hydra.mode == RunMode.MULTIRUN and _kind(hydra.launcher) == "BasicLauncher"


def settle_in(launcher: DictConfig) -> float | None:
    """Prepare a job's process. Return its share of a GPU, if it has to share one."""
    kind = _kind(launcher)
    if kind == "JoblibLauncher":
        parent = int(os.environ.get(_PARENT, os.getpid()))
        if parent != os.getpid():
            threading.Thread(target=_end_with, args=(parent,), daemon=True).start()
        # As in joblib, −1 is all cores, −2 all but one.
        jobs = launcher.n_jobs if launcher.n_jobs > 0 else limits.core_count() + 1 + launcher.n_jobs
        return limits.GPU_SHARE / max(jobs, 1)
    if kind == "LocalLauncher":
        if not launcher.get("gpus_per_node"):  # submitit then hides the GPUs
            if (visible := os.environ.get(_GPUS, _ALL)) == _ALL:
                os.environ.pop("CUDA_VISIBLE_DEVICES", None)
            else:
                os.environ["CUDA_VISIBLE_DEVICES"] = visible
        # It starts all jobs at once, on the same GPUs. Only the command's own sweep is counted.
        os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
        return limits.GPU_SHARE / int(os.environ.get(_JOBS, 1))
    return None


def _kind(launcher: DictConfig) -> str:
    return str(launcher.get("_target_", "")).rpartition(".")[2]


def _end_with(parent: int) -> None:
    """A worker would otherwise go on after kill -9 of its sweep, and keep its folder locked."""
    while any(process.pid == parent for process in psutil.Process().parents()):
        time.sleep(0.2)
    os._exit(1)
