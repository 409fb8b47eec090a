"""Passing powers, lengths, targets and tolerances to the compiled program as arguments.

These run-time values are not compiled in as constants, so a run that changes only them reuses the
same program. `extract` lists a job's values, and `insert` puts traced ones in their places.

Importing this file registers `Settings` as a JAX pytree, whose leaves are the config keys that are
declared with `Role.RUN_TIME`.
"""

import dataclasses
import inspect
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jaxtyping import Array

from cfjax.numerics.shapes import Count, Number
from cfjax.settings import KEYS, Role, Settings, declared_keys
from cfjax.simulation.job import Job
from cfjax.simulation.scheme import Stage

# A rule that only forwards its options has no annotations for them. Its integer options are
# recognised as run-time values by their names, which are those of their config keys.
_RUN_TIME_NAMES = {
    name.rpartition(".")[2] for name, key in KEYS.items() if key.role is Role.RUN_TIME
}
_MAX_INT32 = np.iinfo(np.int32).max


def _register_pytree(section: type) -> None:
    """Register a settings class and its subsections as pytrees of their run-time keys."""
    run_time_fields = []
    static_fields = []
    for field in dataclasses.fields(section):
        subsection = field.metadata.get("section")
        keys = declared_keys(subsection.default).values() if subsection else [field.metadata["key"]]
        if not any(key.role is Role.RUN_TIME for key in keys):
            static_fields.append(field.name)
            continue
        run_time_fields.append(field.name)
        if subsection:
            _register_pytree(subsection.default)
    jax.tree_util.register_dataclass(section, run_time_fields, static_fields)


_register_pytree(Settings)


def extract(job: Job) -> list[np.generic]:
    """Return the job's run-time values as NumPy scalars, in the order that `insert` expects."""
    values: list[np.generic] = []
    _map_values(job, values.append)
    return values


def insert(job: Job, values: list[Array]) -> Job:
    """Return the job with the traced `values` in place of its run-time values."""
    remaining = iter(values)
    return _map_values(job, lambda _: next(remaining))


def zeroed(job: Job) -> Job:
    """Return the job with all run-time values set to 0, so that they do not affect a cache key."""
    return _map_values(job, lambda _: np.float64(0))


def _map_values(job: Job, replace: Callable[[np.generic], Any]) -> Job:
    """Return the job with `replace(value)` for each run-time value, visited in a fixed order."""

    def map_number(value: Any) -> Any:
        return replace(
            np.int32(min(value, _MAX_INT32)) if type(value) is int else np.float64(value)
        )

    def map_settings(settings: Settings) -> Settings:
        seed = replace(np.uint32(settings.seed))  # a seed is unsigned, and may not fit an int32
        # An effect that is off is left out of the program, so its value is no argument.
        effects = {"hardware": _without_zeros(settings.hardware)}
        if not settings.moving:
            effects["motion"] = dataclasses.replace(settings.motion, speed_kmh=None)  # type: ignore[arg-type]
        settings = dataclasses.replace(settings, **effects)
        return dataclasses.replace(jax.tree.map(map_number, settings), seed=seed)

    def map_option(name: str, value: Any, annotation: Any) -> Any:
        if dataclasses.is_dataclass(value):  # a section of the settings
            return jax.tree.map(map_number, value)
        if type(value) is list and all(type(item) in (int, float) for item in value):
            return [map_number(float(item)) for item in value]
        # A config may write 1.0 as 1.
        if type(value) is float or (type(value) is int and annotation == Number):
            return map_number(float(value))
        is_run_time_int = type(value) is int and (annotation == Count or name in _RUN_TIME_NAMES)
        return map_number(value) if is_run_time_int else value

    def map_user_stage(stage: Any) -> Any:
        """Put the swept numeric options of a user's stage in `traced`, and leave other stages.

        The plain numbers stay in `options`, because the user's function may not accept traced ones.
        """
        if not (stage and stage.custom):
            return stage
        swept = {name: value for name, value in stage.options.items() if name in job.swept_options}
        # They become floats, because in JAX a negative power of an integer is 0.
        traced = {
            name: map_number(float(value))
            for name, value in swept.items()
            if type(value) in (int, float)
        }
        return stage._replace(traced_options=traced)

    def map_stage(stage: Stage) -> Stage:
        if stage.custom:
            return map_user_stage(stage)
        annotations = inspect.get_annotations(stage.function)
        options = {
            name: map_option(name, value, annotations.get(name))
            for name, value in stage.options.items()
        }
        return stage._replace(options=options)

    variants = [
        variant._replace(
            settings=map_settings(variant.settings),
            assignment=variant.assignment and map_stage(variant.assignment),
            clusters=map_user_stage(variant.clusters),
            detector=map_user_stage(variant.detector),
            site_stages={key: map_user_stage(stage) for key, stage in variant.site_stages.items()},
            metrics={name: map_user_stage(metric) for name, metric in variant.metrics.items()},
            schemes=[
                scheme._replace(
                    processing=map_user_stage(scheme.processing), power=map_stage(scheme.power)
                )
                for scheme in variant.schemes
            ],
        )
        for variant in job.variants
    ]
    return job._replace(variants=variants)


def _without_zeros(section: Any) -> Any:
    return jax.tree.map(lambda value: value or None, section)
