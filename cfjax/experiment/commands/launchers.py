"""Supports sweeps whose jobs Hydra starts in separate processes.

Hydra's launcher decides where the jobs of a sweep run: one after another in the same process
(BasicLauncher), in parallel on this machine (JoblibLauncher, or submitit's LocalLauncher), or on a
Slurm cluster. Parallel jobs on one machine must share its GPUs, and must stop when the sweep does.
"""

import contextlib
import itertools
import math
import os
import re
import sys
import threading
import time
import traceback

import hydra
import psutil
import yaml
from hydra.conf import HydraConf
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig
from omegaconf.errors import OmegaConfBaseException

from cfjax import console
from cfjax.errors import InputError
from cfjax.experiment.engine import limits
from cfjax.experiment.running import sweep_points

# The environment variables by which the process that starts a sweep informs its jobs.
_PARENT_ENV, _GPUS_ENV, _JOBS_ENV = "CFJAX_SWEEP_PROCESS", "CFJAX_SWEEP_GPUS", "CFJAX_SWEEP_JOBS"
_ALL_GPUS = "all"  # stands for a CUDA_VISIBLE_DEVICES that is not set


def export_sweep_env(arguments: list[str]) -> None:
    """Check a sweep's size, and export to the environment what its jobs cannot find out.

    That is the id of this process, the GPUs that it can see, and the number of jobs. Call it in the
    process that starts the sweep, with the command line's arguments.
    """
    os.environ[_PARENT_ENV] = str(os.getpid())
    os.environ[_GPUS_ENV] = os.environ.get("CUDA_VISIBLE_DEVICES", _ALL_GPUS)
    job_count = math.prod(map(_count_swept_values, arguments))
    sweep_points.check_size(job_count)
    os.environ[_JOBS_ENV] = str(job_count)


def _count_swept_values(argument: str) -> int:
    """Return the number of values that a command-line argument sweeps, or 1 if it sweeps none."""
    # An argument that does not parse is a flag, or an error that Hydra will report.
    with contextlib.suppress(HydraException):
        override = OverridesParser.create().parse_override(argument)
        if override.is_discrete_sweep():
            values = itertools.islice(override.sweep_iterator(), sweep_points.MAX_POINTS + 1)
            return max(len(list(values)), 1)
    return 1


def overrides_by_job(arguments: list[str]) -> list[list[str]]:
    """Return the overrides of each job of a sweep, in the order in which Hydra runs them.

    Args:
        arguments: the command line as `arguments.for_hydra` returns it, with the flags last.
    """
    overrides = itertools.takewhile(lambda argument: not argument.startswith("-"), arguments)
    parser = OverridesParser.create(GlobalHydra.instance().config_loader())
    choices = [
        [f"{override.get_key_element()}={value}" for value in override.sweep_string_iterator()]
        if override.is_discrete_sweep()
        else [str(override.input_line)]
        for override in parser.parse_overrides(list(overrides))
        if not override.is_hydra_override()
    ]
    return [list(job) for job in itertools.product(*choices)]


def compose_job(overrides: list[str]) -> DictConfig:
    """Return the config of another job of the running sweep."""
    try:
        return hydra.compose("config", overrides)
    except (HydraException, OmegaConfBaseException, yaml.YAMLError) as error:
        raise InputError(str(error)) from None


def submission_error_message(error: Exception) -> str | None:
    """Return a message if the error is submitit's failure to submit the jobs, and else None."""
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


def kill_workers_on_signal() -> contextlib.AbstractContextManager:
    """Return a context in which Ctrl-C or SIGTERM also kills the sweep's worker processes.

    It does nothing unless the command line chooses a launcher that starts workers on this machine.
    """
    # Look for a launcher of parallel jobs on this machine, as in "hydra/launcher=joblib".
    if not any(
        re.search("launcher=(one_machine|joblib|submitit_local)", argument) for argument in sys.argv
    ):
        return contextlib.nullcontext()

    return console.exit_on_interrupt(
        "Stopped. To carry on, run the same command with the same out.", console.kill_workers
    )


def is_sequential_sweep(config: HydraConf) -> bool:
    """Return whether this is a sweep whose jobs all run in the process that started it."""
    return (
        config.mode == RunMode.MULTIRUN and _launcher_class_name(config.launcher) == "BasicLauncher"
    )


def init_worker(launcher: DictConfig) -> float | None:
    """Prepare the process in which a job runs, according to its launcher.

    Returns:
        The fraction of each GPU's memory that the job may use, or None if the launcher does not run
        jobs in parallel on this machine.
    """
    class_name = _launcher_class_name(launcher)
    if class_name == "JoblibLauncher":
        parent_pid = int(os.environ.get(_PARENT_ENV, os.getpid()))
        if parent_pid != os.getpid():
            threading.Thread(target=_exit_with_parent, args=(parent_pid,), daemon=True).start()
        # As in joblib, n_jobs = −1 means all cores, and −2 all but one.
        parallel_jobs = (
            launcher.n_jobs if launcher.n_jobs > 0 else limits.core_count() + 1 + launcher.n_jobs
        )
        return limits.DEFAULT_GPU_FRACTION / max(parallel_jobs, 1)
    if class_name == "LocalLauncher":
        # Without `gpus_per_node`, submitit hides the GPUs. Restore those that the sweep could see.
        if not launcher.get("gpus_per_node"):
            visible_gpus = os.environ.get(_GPUS_ENV, _ALL_GPUS)
            if visible_gpus == _ALL_GPUS:
                os.environ.pop("CUDA_VISIBLE_DEVICES", None)
            else:
                os.environ["CUDA_VISIBLE_DEVICES"] = visible_gpus
        # This launcher starts all jobs at once, on the same GPUs. The number of jobs counts only
        # what the command line sweeps.
        os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
        return limits.DEFAULT_GPU_FRACTION / int(os.environ.get(_JOBS_ENV, 1))
    return None


def _launcher_class_name(launcher: DictConfig) -> str:
    return str(launcher.get("_target_", "")).rpartition(".")[2]


def _exit_with_parent(parent_pid: int) -> None:
    """Wait until the process that started the sweep is gone, and then end this worker.

    After a kill -9 of the sweep, the worker would otherwise go on and keep its folder locked.
    """
    while any(process.pid == parent_pid for process in psutil.Process().parents()):
        time.sleep(0.2)
    os._exit(1)
