"""Starting a Hydra command so that bad input ends in one message, not a traceback."""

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
    """A job of a sweep was refused."""


def launch(
    task: Callable[[DictConfig], None],
    config_name: str,
    keys: type,
    usage: str,
    afterwards: Callable[[], None] = lambda: None,
) -> None:
    """Run `task` under Hydra. `keys` is its schema, for suggesting what a misspelt key meant.

    `afterwards` follows the last job of a sweep, even if one failed.
    """
    if {"-h", "--help"} & set(sys.argv):
        print(usage)  # Hydra's own help takes a second more
        return
    if "--version" in sys.argv:
        print(f"cfjax {__version__}")
        return
    os.environ["HYDRA_FULL_ERROR"] = "1"  # Hydra then hands exceptions on, instead of printing
    try:
        sys.argv[1:] = arguments.for_hydra(sys.argv[1:])
        launchers.leave_word(sys.argv[1:])
        with launchers.ending_workers(), _lazy_help_allowed():
            try:
                hydra.main("pkg://cfjax.configs", config_name, version_base="1.3")(task)()
            except Exception:
                afterwards()
                raise
            afterwards()
    except SweepJobError as error:
        sys.exit(f"error: the sweep's other jobs ran, but at least one failed. The first: {error}")
    except InputError as error:
        sys.exit(f"error: {error}")
    except (HydraException, OmegaConfBaseException, yaml.YAMLError, UnicodeDecodeError) as error:
        sys.exit(f"error: {composing.explain(error, keys)}")
    except OSError as error:
        sys.exit(f"error: {error}. Check the path in out, and that the disk has room.")
    except KeyboardInterrupt:
        sys.exit(130)
    except RuntimeError as error:
        if (message := launchers.refusal(error)) is None:
            raise
        sys.exit(f"error: {message}")


@contextlib.contextmanager
def _lazy_help_allowed() -> Iterator[None]:
    """Python 3.14's argparse refuses a help that is no string, and Hydra has one (hydra#3121)."""
    parser: Any = argparse.ArgumentParser
    if (check := getattr(parser, "_check_help", None)) is None:
        yield
        return
    parser._check_help = lambda self, action: isinstance(action.help, str) and check(self, action)
    try:
        yield
    finally:
        parser._check_help = check


@contextlib.contextmanager
def job_folder() -> Iterator[Path]:
    """Yield the running job's folder. In a sweep, report a refusal at once and let the rest run."""
    config = HydraConfig.get()
    folder = Path(config.runtime.output_dir)
    sweep = config.mode == RunMode.MULTIRUN
    root = config.sweep.dir if sweep else folder
    try:
        with console.stopping_with(
            f"Stopped. To carry on, run the same command with out={shlex.quote(str(root))}"
        ):
            yield folder
    except InputError as error:
        if not sweep:
            sys.exit(f"error: {error}")
        message = f"job {config.job.num} ({' '.join(config.overrides.task)}): {error}"
        console.note(f"error: {message}")
        raise SweepJobError(message) from None
    finally:
        with contextlib.suppress(OSError):
            folder.rmdir()  # only if nothing was stored
