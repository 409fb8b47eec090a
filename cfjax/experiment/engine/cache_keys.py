"""What a trace depends on, as text that is the same in every process."""

import dataclasses
import hashlib
import operator
from pathlib import Path
from typing import Any

from cfjax.experiment.engine import run_time_values
from cfjax.files.weights_file import checksum
from cfjax.numerics.model_weights import Model
from cfjax.settings import KEYS, Role, Settings
from cfjax.simulation.job import Job
from cfjax.simulation.scheme import Stage

# The keys that shape a program, by their full paths. The others are read by no stage, or reach it
# as a function or as its options.
_READ = [name for name, key in KEYS.items() if key.role not in (Role.OPERATIONAL, Role.SCHEMES)]


def _source_digest() -> str:
    files = sorted(Path(__file__).parents[2].rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()


_SOURCE = _source_digest()  # now, so that it is of the code that has been imported


def of_job(job: Job, room: int) -> str | None:
    """Describe the whole trace; None if a user's code makes that unknowable."""
    if any(v.has_users_code(scheme) for v in job.variants for scheme in v.schemes):
        return None
    if job.settings.channels.path:  # its reader is an address in this process
        return None
    shapes = [(name, x.shape[1:], len(x) > 1, str(x.dtype)) for name, x in job.site.items()]
    variants = [x._replace(stated=x.settings) for x in run_time_values.blanked(job).variants]
    return f"{_SOURCE} {shapes} {room} {_plain(variants)!r}"


def _plain(value: Any) -> Any:
    """Describe settings, or built-in stages: functions by name, and a model by its numbers."""
    if isinstance(value, Model):
        return checksum(value)
    if isinstance(value, Stage):
        return value.function.__module__, value.function.__qualname__, _plain(value.options)
    if isinstance(value, Settings):
        return {key: _plain(operator.attrgetter(key)(value)) for key in _READ}
    if dataclasses.is_dataclass(value):
        return _plain(vars(value))
    if isinstance(value, dict):
        return {key: _plain(inner) for key, inner in value.items()}
    return [_plain(inner) for inner in value] if isinstance(value, list | tuple) else value
