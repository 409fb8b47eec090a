"""Keeping powers, lengths, targets and tolerances out of the compiled program.

They enter it as arguments, so a run that changes only these uses the same program. Settings are a
pytree whose leaves are the keys that are declared as run-time values.
"""

import dataclasses
import inspect
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jaxtyping import Array

from cfjax.numerics.shapes import Count, Number
from cfjax.settings import KEYS, Role, Settings, declared
from cfjax.simulation.job import Job
from cfjax.simulation.scheme import Stage

# A rule that passes its options on has no annotations for them. They are named as their keys.
_RUN_TIME_NAMES = {
    name.rpartition(".")[2] for name, key in KEYS.items() if key.role is Role.RUN_TIME
}
_MOST = np.iinfo(np.int32).max


def _register(section: type) -> None:
    leaves = []
    static = []
    for field in dataclasses.fields(section):
        inner = field.metadata.get("section")
        keys = declared(inner.default).values() if inner else [field.metadata["key"]]
        if not any(key.role is Role.RUN_TIME for key in keys):
            static.append(field.name)
            continue
        leaves.append(field.name)
        if inner:
            _register(inner.default)
    jax.tree_util.register_dataclass(section, leaves, static)


_register(Settings)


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
    def number(value: Any) -> Any:
        return replace(np.int32(min(value, _MOST)) if type(value) is int else np.float64(value))

    def settings(s: Settings) -> Settings:
        seed = replace(np.uint32(s.seed))  # it has 32 bits, and no sign
        return dataclasses.replace(jax.tree.map(number, s), seed=seed)

    def option(name: str, value: Any, annotation: Any) -> Any:
        if dataclasses.is_dataclass(value):  # a section of the settings
            return jax.tree.map(number, value)
        if type(value) is list and all(type(item) in (int, float) for item in value):
            return [number(float(item)) for item in value]
        # A config writes 1.0 as 1 too.
        if type(value) is float or (type(value) is int and annotation == Number):
            return number(float(value))
        whole = type(value) is int and (annotation == Count or name in _RUN_TIME_NAMES)
        return number(value) if whole else value

    def users(chosen: Any) -> Any:
        """A user's function may need its options as plain numbers, so those stay at hand."""
        if not (chosen and chosen.custom):
            return chosen
        swept = {k: x for k, x in chosen.options.items() if k in job.swept}
        # As floats, since JAX takes a negative power of an integer for 0.
        traced = {k: number(float(x)) for k, x in swept.items() if type(x) in (int, float)}
        return chosen._replace(traced=traced)

    def stage(chosen: Stage) -> Stage:
        if chosen.custom:
            return users(chosen)
        annotations = inspect.get_annotations(chosen.function)
        options = {k: option(k, x, annotations.get(k)) for k, x in chosen.options.items()}
        return chosen._replace(options=options)

    variants = [
        variant._replace(
            settings=settings(variant.settings),
            assignment=variant.assignment and stage(variant.assignment),
            clusters=users(variant.clusters),
            detector=users(variant.detector),
            site_rules={key: users(rule) for key, rule in variant.site_rules.items()},
            metrics={name: users(metric) for name, metric in variant.metrics.items()},
            schemes=[
                scheme._replace(processing=users(scheme.processing), power=stage(scheme.power))
                for scheme in variant.schemes
            ],
        )
        for variant in job.variants
    ]
    return job._replace(variants=variants)
