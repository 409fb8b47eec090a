"""What a sweep's jobs need when Hydra starts them in processes of their own."""

import contextlib
import os
import re
import sys
import threading
import time

import psutil
from hydra.conf import HydraConf
from hydra.types import RunMode
from omegaconf import DictConfig

from cfjax.app import console
from cfjax.engine import limits

_PARENT, _GPUS = "CFJAX_SWEEP_PROCESS", "CFJAX_SWEEP_GPUS"
_ALL = "all"
_USUAL_SHARE = 0.75  # of a GPU, which JAX takes by default


def leave_word() -> None:
    """In the process that starts a sweep, note what its jobs cannot find out for themselves."""
    os.environ[_PARENT], os.environ[_GPUS] = (
        str(os.getpid()),
        os.environ.get("CUDA_VISIBLE_DEVICES", _ALL),
    )


def ending_workers() -> contextlib.AbstractContextManager:
    """In the process that starts a sweep on this machine, take the workers along on a signal."""
    if not any(
        re.search("launcher=(one_machine|joblib|submitit_local)", word) for word in sys.argv
    ):
        return contextlib.nullcontext()

    def kill_workers() -> None:
        for worker in psutil.Process().children(recursive=True):
            with contextlib.suppress(psutil.Error):
                worker.kill()

    return console.stopping_with(
        "Stopped. To carry on, run the same command with the same out.", kill_workers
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
        return _USUAL_SHARE / max(jobs, 1)
    if kind == "LocalLauncher" and not launcher.get("gpus_per_node"):
        # Submitit hides the GPUs. It also starts all jobs at once, so none may claim a fixed share.
        if (visible := os.environ.get(_GPUS, _ALL)) == _ALL:
            os.environ.pop("CUDA_VISIBLE_DEVICES", None)
        else:
            os.environ["CUDA_VISIBLE_DEVICES"] = visible
        os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    return None


def _kind(launcher: DictConfig) -> str:
    return str(launcher.get("_target_", "")).rpartition(".")[2]


def _end_with(parent: int) -> None:
    """A worker would otherwise go on after kill -9 of its sweep, and keep its folder locked."""
    while any(process.pid == parent for process in psutil.Process().parents()):
        time.sleep(0.2)
    os._exit(1)
