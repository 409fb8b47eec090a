"""Building a job's cache key, by which its compiled program is found without tracing the job.

The key is a text that holds everything on which the trace depends: cfjax's source code, the shapes
of the input arrays, the block size, the settings and the stages. It is the same in every process.
Run-time values are left out, because the program takes them as arguments.
"""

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

# The config keys that can affect a program, by their full dotted paths. The others are either read
# by no stage, or reach a stage as its function or its options, which the cache key also holds.
_PROGRAM_KEYS = [
    name for name, key in KEYS.items() if key.role not in (Role.OPERATIONAL, Role.SCHEMES)
]


def _source_digest() -> str:
    """Return a hash of all Python files of the cfjax package."""
    files = sorted(Path(__file__).parents[2].rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()


# It is computed on import, so that it describes the running code even if a file is edited later.
_SOURCE = _source_digest()


def job_key(job: Job, block_bytes: int) -> str | None:
    """Return the cache key of the job's whole trace, or None if it cannot have one.

    A job has no key if it runs a user's code, whose dependencies are unknown, or if it reads
    channel draws from a file.
    """
    if any(
        variant.depends_on_user_code(scheme)
        for variant in job.variants
        for scheme in variant.schemes
    ):
        return None
    if job.settings.channels.path:  # the program calls the reader by its address in this process
        return None
    shapes = [
        (name, array.shape[1:], len(array) > 1, str(array.dtype))
        for name, array in job.site.items()
    ]
    variants = [
        variant._replace(plain_settings=variant.settings)
        for variant in run_time_values.zeroed(job).variants
    ]
    return f"{_SOURCE} {shapes} {block_bytes} {_to_plain_data(variants)!r}"


def _to_plain_data(value: Any) -> Any:
    """Convert settings or built-in stages to plain data, whose `repr` is the same in any process.

    A function is represented by its name, and a learned model by the checksum of its weights.
    """
    if isinstance(value, Model):
        return checksum(value)
    if isinstance(value, Stage):
        return value.function.__module__, value.function.__qualname__, _to_plain_data(value.options)
    if isinstance(value, Settings):
        return {key: _to_plain_data(operator.attrgetter(key)(value)) for key in _PROGRAM_KEYS}
    if dataclasses.is_dataclass(value):
        return _to_plain_data(vars(value))
    if isinstance(value, dict):
        return {key: _to_plain_data(item) for key, item in value.items()}
    return [_to_plain_data(item) for item in value] if isinstance(value, list | tuple) else value
