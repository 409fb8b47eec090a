"""The self-test's cases as programs: a preset's simulation, or a step of training."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

from cfjax import console
from cfjax.experiment.engine.batching import Engine
from cfjax.experiment.engine.block_size import Memory
from cfjax.experiment.scenario.scenario import Scenario
from cfjax.experiment.selftest import cases
from cfjax.experiment.setup import composing
from cfjax.experiment.setup.functions import Functions
from cfjax.experiment.setup.job_setup import checked, prepare
from cfjax.experiment.training import objectives
from cfjax.experiment.training.ascent import State
from cfjax.experiment.training.task import Course
from cfjax.experiment.training.train_step import TrainingStep
from cfjax.files.results import Batch
from cfjax.numerics import blocks, trace_cost
from cfjax.power.learned.feasible import device_powers
from cfjax.simulation.job import Job

_TRAINING_BATCH = 4  # the default of `cfjax.train`


class Simulation:
    """A preset, run by the engine that `cfjax` uses."""

    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        self.networks = engine.job.settings.networks

    def compile(self) -> bool | None:
        """Compile the program. Return whether it came from the cache instead."""
        self.engine.compile()
        return not self.engine.was_traced

    def operations(self) -> float:
        """Return a lower bound on one network's floating-point operations."""
        return self.engine.operations()

    def planned_bytes(self) -> int:
        """Return the memory that the plan allows for: on one GPU, or on the host."""
        plan = self.engine.plan
        at_once = plan.workers if plan.devices[0].platform == "cpu" else 1
        return at_once * plan.lanes * self.engine.needs.working

    def run(self) -> Batch:
        """Return the datasets of all networks."""
        batches = [batch for _, batch in self.engine.run(0, self.networks, console.note)]
        return {key: np.concatenate([batch[key] for batch in batches]) for key in batches[0]}


class Training:
    """A step of `cfjax.train` through all the draws of LP-MMSE, with one weight a device."""

    networks = _TRAINING_BATCH

    def __init__(self, experiment: str, keys: dict[str, Any], memory: Memory) -> None:
        scenario = Scenario(experiment, **keys)
        weights = jnp.zeros(scenario.settings.K, scenario.settings.precision)

        def rule_with(weights: Any) -> Any:
            return lambda _network: device_powers(weights)

        objective = objectives.chosen("max_min")
        course = Course(scenario, "lp_mmse", rule_with, weights, objective, 0, console.warn)
        optimizer = optax.sgd(1.0)  # so that the new weights are the gradient
        self._state = State(weights, optimizer.init(weights))
        self.step = TrainingStep([course], optimizer, self._state, self.networks, memory)
        self._compiled: Callable = self.step  # which compiles on its first call

    def compile(self) -> bool | None:
        """Compile the step. JAX's own cache holds it, and does not say whether it was used."""
        self._compiled = self.step.traced().lower().compile()
        return None

    def operations(self) -> float:
        """Return a lower bound on one network's floating-point operations."""
        return trace_cost.operations(self.step.traced().jaxpr.jaxpr) / self.networks

    def planned_bytes(self) -> int:
        """Return the memory that the step's blocks were sized for."""
        return self.step.peak_bytes()

    def run(self) -> Batch:
        """Return the objective and its gradient, each as the one row of a dataset."""
        numbers = np.arange(self.networks, dtype=np.uint32)[None]
        state, step = jax.device_get(self._compiled(self._state, numbers, 0.0))
        return {
            "lp_mmse/objective": step.values,
            "lp_mmse/gradient": state.weights[None],
            "lp_mmse/status": step.status[None],
        }


def workload(
    name: str,
    precision: str,
    quick: bool,
    devices: list[jax.Device],
    free_bytes: int,
    cache: Path | None = None,
) -> Simulation | Training:
    """Return a row's program, planned for `free_bytes` of memory but not yet compiled."""
    platform = devices[0].platform
    experiment = cases.CASES[name].experiment
    keys = cases.keys_of(name, precision, quick, on_cpu=platform == "cpu")
    if name == cases.TRAINING:
        return Training(experiment, keys, Memory(free_bytes, blocks.has_gpu_layout(platform)))
    return Simulation(Engine(job_of(name, keys, quick), devices, cache, free_bytes))


def job_of(name: str, keys: dict[str, Any], quick: bool) -> Job:
    """Return the job of a case that is a preset."""
    case = cases.CASES[name]
    functions = Functions()
    config, given = composing.from_keys(case.experiment, None, None, keys, functions)
    job, _ = prepare(config, checked(config), case.experiment, given, functions)
    kept = [variant for variant in job.variants if not quick or variant.name in case.quick_variants]
    return job._replace(variants=kept)
