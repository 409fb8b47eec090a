"""`cfjax.train`: any power rule, trained through the rates on a scenario's networks."""

import contextlib
import functools
import numbers
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from cfjax import console
from cfjax.errors import InputError
from cfjax.experiment.engine.block_size import Memory
from cfjax.experiment.scenario.scenario import Scenario
from cfjax.experiment.training import ascent, objectives, sampler, train_folder
from cfjax.experiment.training.ascent import State, Step
from cfjax.experiment.training.descent import clipped_adam
from cfjax.experiment.training.task import Course, held_out_table
from cfjax.experiment.training.train_folder import Curve, Progress
from cfjax.experiment.training.train_step import TrainingStep
from cfjax.files.locks import locked
from cfjax.processing.data.answers import Answer
from cfjax.status import Status

_LEARNING_RATE = 0.01
_CHECKPOINT_S = 10.0

_warn = console.python_warner("cfjax.train")


def train(
    scenario: Scenario | Sequence[Scenario],
    rule: Callable[..., Any],
    weights: Any,
    *,
    processing: str | None = None,
    objective: str | Callable[[Answer], Any] = "max_min",
    optimizer: Any = None,
    steps: int = 2000,
    batch: int = 4,
    seed: int = 0,
    held_out: int = 0,
    out: str | Path | None = None,
    overwrite: bool = False,
) -> Any:
    """Return `weights`, trained so that the powers `rule(weights, network)` raise the objective.

    It needs no labels. Each step takes new networks, which no run of the scenario would judge.

    Args:
        scenario: or a list of them, to train on all at once.
        rule: a power rule in JAX. Like any, it may also take `coefficients`.
        weights: any pytree, such as an Equinox module. Its floating-point leaves are trained.
        processing: a combiner's or precoder's name; by default the link's first.
        objective: `max_min`, `sum_rate`, `proportional_fair`, `energy_efficiency`, or a function
            from the `HostSolution` to a number. Its mean over the networks is raised.
        optimizer: from optax. By default Adam at 0.01, with cosine decay and clipped gradients.
        steps: of the optimiser.
        batch: networks a step, of each scenario.
        seed: chooses the networks.
        held_out: how many of the run's networks to judge the rule on at the end, beside the
            built-in optimiser.
        out: a folder for the checkpoint and the learning curve. The same call resumes.
        overwrite: discard what `out` holds.
    """
    scenarios: list = list(scenario) if isinstance(scenario, list | tuple) else [scenario]
    _check(scenarios, rule, optimizer, steps=steps, batch=batch, seed=seed, held_out=held_out)
    goal = objectives.chosen(objective)
    start, fixed = _trainable(weights)
    optimizer = optimizer or clipped_adam(_LEARNING_RATE, steps)

    def ruled(trained: Any) -> Callable[..., Any]:
        return functools.partial(rule, eqx.combine(trained, fixed))

    courses = [Course(x, processing, ruled, start, goal, held_out, _warn) for x in scenarios]
    first = Progress(0, State(start, optimizer.init(start)), Curve.empty(steps, len(courses)))
    compiled = TrainingStep(courses, optimizer, first.state, batch, Memory.of_default_device(_warn))

    def advance(state: State, step: int) -> tuple[State, Step]:
        batches = sampler.numbers([x.spare for x in courses], seed, step, batch)
        after, how = compiled(state, batches, step / steps)
        if not how.finite:
            raise _stopped(courses, state.weights, batches, step, steps)
        return after, jax.device_get(how)

    folder = None if out is None else Path(out).expanduser()
    with locked(folder) if folder else contextlib.nullcontext():
        plan = {"objective": goal.name, "steps": int(steps), "batch": int(batch), "seed": int(seed)}
        plan["processing"] = ", ".join(course.processing for course in courses)
        store = train_folder.Checkpoint(folder, plan, first, advance, _warn) if folder else None
        last = _climb(store.resume() if store and not overwrite else first, steps, advance, store)
        scores = [course.judge(last.state.weights) for course in courses if held_out]
        if scores:
            console.show(held_out_table(scores, goal))
        if folder:
            train_folder.report(folder, last.curve, [x.title for x in courses], goal.label, scores)
    return eqx.combine(last.state.weights, fixed)


def _climb(
    now: Progress, steps: int, advance: train_folder.Advance, store: train_folder.Checkpoint | None
) -> Progress:
    kept = now.step
    kept_at = time.monotonic()
    warn = functools.cache(_warn)
    with console.progress(steps, "steps", now.step, "Training") as bar:
        while now.step < steps:
            state, how = advance(now.state, now.step)
            now = Progress(now.step + 1, state, now.curve.with_step(now.step, how.values))
            if now.step == 1 and not how.sizes[0]:
                warn(
                    "The first gradient is 0. Check that the powers follow the weights, and that "
                    "the objective is made of rates, powers or efficiencies. All else is constant."
                )
            if how.status:
                warn(f"In training: {Status(int(how.status)).message}.")
            if now.step % now.curve.span == 0:
                bar.set_postfix_str(f"objective {now.curve.means()[-1].mean():.4g}", refresh=False)
            bar.update()
            if store and time.monotonic() > kept_at + _CHECKPOINT_S:
                store.save(now)
                kept = now.step
                kept_at = time.monotonic()
    if store and now.step > kept:
        store.save(now)
    return now


def _check(scenarios: list, rule: Any, optimizer: Any, **counts: Any) -> None:
    if not scenarios or not all(isinstance(one, Scenario) for one in scenarios):
        raise InputError("train takes a cfjax.Scenario first, or a list of them.")
    if not callable(rule):
        raise InputError("rule must be a function, rule(weights, network). The weights follow it.")
    if optimizer is not None and not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise InputError("optimizer must be one of optax's, such as optax.adam(1e-3).")
    for name, count in counts.items():
        least = int(name in ("steps", "batch"))
        if isinstance(count, bool) or not isinstance(count, numbers.Integral) or count < least:
            raise InputError(f"{name}={count} must be a whole number, at least {least}.")


def _trainable(weights: Any) -> tuple[Any, Any]:
    """Split the weights into arrays to train, and the rest. A module's numbers are its options."""

    def as_array(path: Any, leaf: Any) -> Any:
        if type(leaf) is int or (eqx.is_array(leaf) and jnp.issubdtype(leaf.dtype, jnp.integer)):
            name = f"weights{jax.tree_util.keystr(path)}"
            _warn(
                f"{name} holds whole numbers, so it is not trained. To train it, write 1.0 for 1."
            )
        return np.asarray(leaf) if isinstance(leaf, float) else leaf

    arrays = jax.tree.map_with_path(as_array, weights, is_leaf=lambda x: isinstance(x, eqx.Module))
    trained, fixed = eqx.partition(arrays, eqx.is_inexact_array)
    if not jax.tree.leaves(trained):
        raise InputError("weights holds nothing to train. Give a pytree of floating-point arrays.")
    if not ascent.all_finite(trained):
        raise InputError("weights holds NaN or infinity. Start from finite numbers.")
    return jax.tree.map(jnp.asarray, trained), fixed


def _stopped(courses: list[Course], weights: Any, batches: Any, step: int, steps: int) -> Exception:
    """Find the network that gave NaN, and why."""
    for course, own in zip(courses, batches, strict=True):
        for number in own:
            if fault := course.fault(weights, number, step / steps):
                where = f"network {number}" + f" of {course.title}" * (len(courses) > 1)
                return InputError(f"Training stopped at step {step + 1}, in {where}: {fault}")
    return InputError(
        f"Training stopped at step {step + 1}, in networks {batches.ravel().tolist()}: each is "
        "sound, but the new weights are not finite. Lower the optimiser's learning rate."
    )
