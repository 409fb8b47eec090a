"""Turning the self-test's cases into programs that can be compiled, run and measured.

A case becomes either a `Simulation` of a preset or a step of `Training`. The two classes have the
same methods, and the same attribute `networks`, which is the number of networks in one run.

Here `devices` are the CPU cores or GPUs under test, not a network's user devices.
"""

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
from cfjax.experiment.setup.job_setup import parse_settings, prepare
from cfjax.experiment.training import objectives
from cfjax.experiment.training.ascent import State
from cfjax.experiment.training.task import TrainingTask
from cfjax.experiment.training.train_step import TrainingStep
from cfjax.files.results import Batch
from cfjax.numerics import blocks, trace_cost
from cfjax.power.learned.feasible import device_powers
from cfjax.simulation.job import Job

_TRAINING_BATCH_SIZE = 4  # the default of `cfjax.train`


class Simulation:
    """The simulation of a preset, by the same engine that the command `cfjax` uses."""

    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        self.networks = engine.job.settings.networks

    def compile(self) -> bool | None:
        """Compile the program or load it, and return whether it came from the cache."""
        self.engine.compile()
        return not self.engine.was_traced

    def operations(self) -> float:
        """Return a lower bound on one network's floating-point operations."""
        return self.engine.operations()

    def planned_bytes(self) -> int:
        """Return the memory that the batch plan expects to use, on one GPU or on the CPU."""
        plan = self.engine.plan
        concurrent_workers = plan.workers if plan.devices[0].platform == "cpu" else 1
        return concurrent_workers * plan.lanes * self.engine.needs.peak_bytes

    def run(self) -> Batch:
        """Simulate all networks, and return their datasets."""
        batches = [batch for _, batch in self.engine.run(0, self.networks, console.note)]
        return {key: np.concatenate([batch[key] for batch in batches]) for key in batches[0]}


class Training:
    """One step of `cfjax.train`, for a power rule that has one trainable weight per user device.

    The max-min objective is differentiated through all channel draws of local partial MMSE
    (LP-MMSE) combining.

    Args:
        experiment: the preset.
        keys: the config keys to set on top of it.
        memory: the memory for which the step's blocks are sized.
    """

    networks = _TRAINING_BATCH_SIZE

    def __init__(self, experiment: str, keys: dict[str, Any], memory: Memory) -> None:
        scenario = Scenario(experiment, **keys)
        weights = jnp.zeros(scenario.settings.K, scenario.settings.precision)

        def make_rule(weights: Any) -> Any:
            return lambda _network: device_powers(weights)

        objective = objectives.resolve("max_min")
        task = TrainingTask(scenario, "lp_mmse", make_rule, weights, objective, 0, console.warn)
        optimizer = optax.sgd(1.0)  # from weights of 0, a step of size 1 gives the gradient
        self._state = State(weights, optimizer.init(weights))
        self.step = TrainingStep([task], optimizer, self._state, self.networks, memory)
        self._compiled: Callable = self.step  # until `compile`, it compiles on its first call

    def compile(self) -> bool | None:
        """Compile the step, and return None, as JAX's own cache does not say if it was used."""
        self._compiled = self.step.trace().lower().compile()
        return None

    def operations(self) -> float:
        """Return a lower bound on one network's floating-point operations."""
        return trace_cost.operations(self.step.trace().jaxpr.jaxpr) / self.networks

    def planned_bytes(self) -> int:
        """Return the memory that the step's blocks were sized for."""
        return self.step.peak_bytes()

    def run(self) -> Batch:
        """Take the step, and return its objective, gradient and status as datasets of one row."""
        numbers = np.arange(self.networks, dtype=np.uint32)[None]
        state, outcome = jax.device_get(self._compiled(self._state, numbers, 0.0))
        return {
            "lp_mmse/objective": outcome.values,
            "lp_mmse/gradient": state.weights[None],
            "lp_mmse/status": outcome.status[None],
        }


def build_workload(
    case_name: str,
    precision: str,
    quick: bool,
    devices: list[jax.Device],
    free_bytes: int,
    cache_folder: Path | None = None,
) -> Simulation | Training:
    """Return one row's workload, planned for `free_bytes` of memory but not yet compiled."""
    platform = devices[0].platform
    experiment = cases.CASES[case_name].experiment
    keys = cases.config_keys(case_name, precision, quick, on_cpu=platform == "cpu")
    if case_name == cases.TRAINING:
        return Training(experiment, keys, Memory(free_bytes, blocks.has_gpu_layout(platform)))
    return Simulation(Engine(build_job(case_name, keys, quick), devices, cache_folder, free_bytes))


def build_job(case_name: str, keys: dict[str, Any], quick: bool) -> Job:
    """Return the job of a case's preset with these keys, and if `quick` only its quick variants."""
    case = cases.CASES[case_name]
    functions = Functions()
    config, changed_keys = composing.from_keys(case.experiment, None, None, keys, functions)
    job, _ = prepare(config, parse_settings(config), case.experiment, changed_keys, functions)
    variants = [
        variant for variant in job.variants if not quick or variant.name in case.quick_variants
    ]
    return job._replace(variants=variants)
