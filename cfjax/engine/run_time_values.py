"""Keeping powers, lengths, targets and tolerances out of the compiled program.

They enter it as arguments, so a run that changes only these uses the same program.
"""

import dataclasses
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Array

from cfjax.engine.job import Job
from cfjax.numerics.shapes import Number
from cfjax.stages.choices import Stage

# The settings that stages read. The other numbers reach them as options.
_SETTINGS = (
    "side_m",
    "origin_m",
    "radio",
    "propagation",
    "uplink",
    "downlink",
    "fading",
    "power_model",
)
_SIZES = ("antenna_spacing",)  # it sets the length of a series
_WHOLE_NUMBERS = ("max_iterations", "rounds", "coherence_symbols")
_MOST = np.iinfo(np.int32).max


def extract(job: Job) -> list[np.generic]:
    """Return the job's run-time values."""
    values: list[np.generic] = []
    _replaced(job, values.append)
    return values


def insert(job: Job, values: list[Array]) -> Job:
    """Return the job with traced `values` in place of its own."""
    remaining = iter(values)
    return _replaced(job, lambda _: next(remaining))


def blanked(job: Job) -> Job:
    """Return the job without its run-time values."""
    return _replaced(job, lambda _: np.float64(0))


def _replaced(job: Job, replace: Callable[[np.generic], Any]) -> Job:
    def visit(name: str, value: Any) -> Any:
        if name in _SIZES:
            return value
        if dataclasses.is_dataclass(value) and not isinstance(value, type):
            return dataclasses.replace(value, **{k: visit(k, x) for k, x in vars(value).items()})
        if type(value) is list and all(type(item) in (int, float) for item in value):
            return [replace(np.float64(item)) for item in value]
        if type(value) is int and name in _WHOLE_NUMBERS:
            return replace(np.int32(min(value, _MOST)))
        return replace(np.float64(value)) if type(value) is float else value

    def stage(chosen: Stage) -> Stage:
        if chosen.custom:  # a user's function may need its options as plain numbers
            return chosen
        numbers = [
            k for k, kind in inspect.get_annotations(chosen.function).items() if kind == Number
        ]
        options = {  # a config writes 1.0 as 1 too
            k: float(x) if k in numbers and type(x) is int else x for k, x in chosen.options.items()
        }
        return chosen._replace(options={k: visit(k, x) for k, x in options.items()})

    variants = [
        variant._replace(
            settings=dataclasses.replace(
                variant.settings, **{k: visit(k, getattr(variant.settings, k)) for k in _SETTINGS}
            ),
            assignment=variant.assignment and stage(variant.assignment),
            schemes=[scheme._replace(power=stage(scheme.power)) for scheme in variant.schemes],
        )
        for variant in job.variants
    ]
    return job._replace(variants=variants)
