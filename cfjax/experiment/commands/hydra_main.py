"""Starts a command under Hydra, so that bad input ends in one message and not in a traceback.

`cfjax` and `cfjax-train` both call `launch` once, and run each of Hydra's jobs inside `job_folder`.
A sweep has one job for each combination of values, and any other run has a single job.
"""

import argparse
import contextlib
import os
import shlex
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import hydra
import yaml
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig
from omegaconf.errors import OmegaConfBaseException

from cfjax import __version__, console
from cfjax.errors import InputError
from cfjax.experiment.commands import arguments, launchers
from cfjax.experiment.setup import composing

# XLA logs a false alarm about CPU features whenever it loads from the compilation cache.
os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")


class SweepJobError(InputError):
    """One job of a sweep had bad input. The other jobs still run."""


def launch(
    task: Callable[[DictConfig], None],
    config_name: str,
    settings_class: type,
    usage: str,
    after_jobs: Callable[[], None] = lambda: None,
) -> None:
    """Run `task` under Hydra, with the overrides in `sys.argv`.

    Args:
        task: runs one job, given its config.
        config_name: the command's top-level config in `configs/`, without its extension.
        settings_class: declares the valid keys, from which a misspelt one gets its suggestion.
        usage: the text that --help prints.
        after_jobs: is called after the last job, even if a job of a sweep has failed.
    """
    if {"-h", "--help"} & set(sys.argv):
        print(usage)  # Hydra's own help would take a second longer.
        return
    if "--version" in sys.argv:
        print(f"cfjax {__version__}")
        return
    os.environ["HYDRA_FULL_ERROR"] = "1"  # Hydra then raises errors instead of printing them.
    try:
        sys.argv[1:] = arguments.for_hydra(sys.argv[1:])
        launchers.export_sweep_env(sys.argv[1:])
        with launchers.kill_workers_on_signal(), _allow_lazy_help():
            try:
                hydra.main("pkg://cfjax.configs", config_name, version_base="1.3")(task)()
            except Exception:
                after_jobs()
                raise
            after_jobs()
    except SweepJobError as error:
        sys.exit(f"error: every job of the sweep was tried, and at least one failed: {error}")
    except InputError as error:
        sys.exit(f"error: {error}")
    except (HydraException, OmegaConfBaseException, yaml.YAMLError, UnicodeDecodeError) as error:
        sys.exit(f"error: {composing.explain_error(error, settings_class)}")
    except OSError as error:
        sys.exit(f"error: {error}. Check the path in out, and that the disk is not full.")
    except KeyboardInterrupt:
        sys.exit(130)
    except RuntimeError as error:
        message = launchers.submission_error_message(error)
        if message is None:
            raise
        sys.exit(f"error: {message}")


@contextlib.contextmanager
def _allow_lazy_help() -> Iterator[None]:
    """Let argparse accept a help text that is not a string, as one of Hydra's flags has.

    Python 3.14 would refuse it (hydra#3121).
    """
    parser_class: Any = argparse.ArgumentParser
    check_help = getattr(parser_class, "_check_help", None)
    if check_help is None:
        yield
        return
    parser_class._check_help = lambda self, action: (
        isinstance(action.help, str) and check_help(self, action)
    )
    try:
        yield
    finally:
        parser_class._check_help = check_help


@contextlib.contextmanager
def job_folder() -> Iterator[Path]:
    """Yield the output folder of the running job, and handle its bad input and interruption.

    An `InputError` ends a single run with its message. In a sweep it is printed at once, and the
    other jobs still run. On Ctrl-C or SIGTERM, a message says how to resume.
    """
    config = HydraConfig.get()
    folder = Path(config.runtime.output_dir)
    is_sweep = config.mode == RunMode.MULTIRUN
    out = config.sweep.dir if is_sweep else folder
    try:
        with console.exit_on_interrupt(
            f"Stopped. To carry on, run the same command with out={shlex.quote(str(out))}"
        ):
            yield folder
    except InputError as error:
        if not is_sweep:
            sys.exit(f"error: {error}")
        message = f"job {config.job.num} ({' '.join(config.overrides.task)}): {error}"
        console.note(f"error: {message}")
        raise SweepJobError(message) from None
    finally:
        with contextlib.suppress(OSError):
            folder.rmdir()  # This succeeds only if nothing was stored.
