"""`cfjax.train`, which trains the weights of any power rule on a scenario's networks.

It maximises the mean of an objective over the networks by stochastic gradient ascent, with the
gradient taken through the rates. This module checks the arguments and runs the loop. The package's
docstring lists the parts that it uses, and docs/training.md gives examples.
"""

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
from cfjax.experiment.training.ascent import State, StepDiagnostics
from cfjax.experiment.training.descent import clipped_adam
from cfjax.experiment.training.task import TrainingTask, held_out_table
from cfjax.experiment.training.train_folder import LearningCurve, TrainingProgress
from cfjax.experiment.training.train_step import TrainingStep
from cfjax.files.locks import locked
from cfjax.processing.data.answers import Answer
from cfjax.status import Status

_DEFAULT_LEARNING_RATE = 0.01
_CHECKPOINT_S = 10.0  # the time between checkpoints, in seconds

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
    """Train `weights` so that the powers `rule(weights, network)` maximise an objective.

    No labels are needed, because the gradient is taken through the rates. Each step samples a new
    batch of networks, none of which a run of the scenario would evaluate.

    Args:
        scenario: a `Scenario`, or a list of them to train on all at once.
        rule: a power rule written in JAX, which returns η. Like any power rule, it may also take
            `coefficients`.
        weights: the initial weights, as any pytree, such as an Equinox module. Its real and complex
            floating-point leaves are trained, except for a module's plain Python numbers.
        processing: the name of a combiner or precoder. None selects the link's default.
        objective: "max_min", "sum_rate", "proportional_fair", "energy_efficiency", or a function
            that takes the scheme's `Answer` on one network and returns a number. Training maximises
            its mean over the networks.
        optimizer: an optax optimiser. The default is Adam with a learning rate of 0.01, cosine
            decay and clipped gradients.
        steps: the number of updates of the weights.
        batch: the number of networks per step, from each scenario.
        seed: determines which networks are sampled.
        held_out: the number of the run's networks on which the trained rule is evaluated at the
            end. The result is printed next to that of the objective's built-in rule, if any.
        out: a folder for the checkpoint and the learning curve. Repeating the call resumes from
            the checkpoint.
        overwrite: start from the beginning, even if `out` holds a checkpoint.

    Returns:
        The trained weights, with the structure of `weights`.

    Raises:
        InputError: if an argument is invalid, if `out` holds another training's checkpoint, or if a
            step gives NaN or infinity.
    """
    scenarios: list = list(scenario) if isinstance(scenario, list | tuple) else [scenario]
    _check_arguments(
        scenarios, rule, optimizer, steps=steps, batch=batch, seed=seed, held_out=held_out
    )
    resolved_objective = objectives.resolve(objective)
    initial_weights, fixed_weights = _split_trainable(weights)
    optimizer = optimizer or clipped_adam(_DEFAULT_LEARNING_RATE, steps)

    def make_rule(trainable_weights: Any) -> Callable[..., Any]:
        return functools.partial(rule, eqx.combine(trainable_weights, fixed_weights))

    tasks = [
        TrainingTask(
            scenario, processing, make_rule, initial_weights, resolved_objective, held_out, _warn
        )
        for scenario in scenarios
    ]
    initial = TrainingProgress(
        0,
        State(initial_weights, optimizer.init(initial_weights)),
        LearningCurve.empty(steps, len(tasks)),
    )
    compiled_step = TrainingStep(
        tasks, optimizer, initial.state, batch, Memory.of_default_device(_warn)
    )

    def advance(state: State, step: int) -> tuple[State, StepDiagnostics]:
        network_numbers = sampler.choose_networks(
            [task.spare_rows for task in tasks], seed, step, batch
        )
        new_state, diagnostics = compiled_step(state, network_numbers, step / steps)
        if not diagnostics.finite:
            raise _not_finite_error(tasks, state.weights, network_numbers, step, steps)
        return new_state, jax.device_get(diagnostics)

    folder = None if out is None else Path(out).expanduser()
    with locked(folder) if folder else contextlib.nullcontext():
        plan = {
            "objective": resolved_objective.name,
            "steps": int(steps),
            "batch": int(batch),
            "seed": int(seed),
        }
        plan["processing"] = ", ".join(task.processing for task in tasks)
        checkpoint = (
            train_folder.Checkpoint(folder, plan, initial, advance, _warn) if folder else None
        )
        final = _run_steps(
            checkpoint.resume() if checkpoint and not overwrite else initial,
            steps,
            advance,
            checkpoint,
        )
        results = [task.evaluate_held_out(final.state.weights) for task in tasks if held_out]
        if results:
            console.show(held_out_table(results, resolved_objective))
        if folder:
            train_folder.write_report(
                folder,
                final.curve,
                [task.title for task in tasks],
                resolved_objective.label,
                results,
            )
    return eqx.combine(final.state.weights, fixed_weights)


def _run_steps(
    progress: TrainingProgress,
    steps: int,
    advance: train_folder.StepFunction,
    checkpoint: train_folder.Checkpoint | None,
) -> TrainingProgress:
    """Continue from `progress` until `steps` steps are done, saving at intervals and at the end."""
    saved_step = progress.step
    saved_time = time.monotonic()
    warn_once = functools.cache(_warn)
    with console.progress(steps, "steps", progress.step, "Training") as bar:
        while progress.step < steps:
            state, diagnostics = advance(progress.state, progress.step)
            progress = TrainingProgress(
                progress.step + 1,
                state,
                progress.curve.with_step(progress.step, diagnostics.values),
            )
            if progress.step == 1 and not diagnostics.norms[0]:
                warn_once(
                    "The first gradient is 0. Check that the powers depend on the weights, and "
                    "that the objective is computed from rates, powers or efficiencies. The "
                    "answer's other fields have no gradient."
                )
            if diagnostics.status:
                warn_once(f"In training: {Status(int(diagnostics.status)).message}.")
            if progress.step % progress.curve.steps_per_point == 0:
                bar.set_postfix_str(
                    f"objective {progress.curve.means()[-1].mean():.4g}", refresh=False
                )
            bar.update()
            if checkpoint and time.monotonic() > saved_time + _CHECKPOINT_S:
                checkpoint.save(progress)
                saved_step = progress.step
                saved_time = time.monotonic()
    if checkpoint and progress.step > saved_step:
        checkpoint.save(progress)
    return progress


def _check_arguments(scenarios: list, rule: Any, optimizer: Any, **integers: Any) -> None:
    if not scenarios or not all(isinstance(scenario, Scenario) for scenario in scenarios):
        raise InputError("The first argument of train must be a cfjax.Scenario, or a list of them.")
    if not callable(rule):
        raise InputError(
            "rule must be a function, rule(weights, network). Pass the weights after it, as in "
            "train(scenario, rule, weights)."
        )
    if optimizer is not None and not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise InputError("optimizer must be one of optax's, such as optax.adam(1e-3).")
    for name, value in integers.items():
        minimum = 1 if name in ("steps", "batch") else 0
        if isinstance(value, bool) or not isinstance(value, numbers.Integral) or value < minimum:
            raise InputError(f"{name}={value} must be a whole number, at least {minimum}.")


def _split_trainable(weights: Any) -> tuple[Any, Any]:
    """Split the weights into the floating-point arrays to train, and the leaves that stay fixed.

    A Python float is trained, unless it is inside an Equinox module, where it counts as an option.
    """

    def as_array(path: Any, leaf: Any) -> Any:
        if type(leaf) is int or (eqx.is_array(leaf) and jnp.issubdtype(leaf.dtype, jnp.integer)):
            name = f"weights{jax.tree_util.keystr(path)}"
            _warn(
                f"{name} holds whole numbers, so it is not trained. To train it, write 1.0 instead "
                "of 1."
            )
        return np.asarray(leaf) if isinstance(leaf, float) else leaf

    arrays = jax.tree.map_with_path(
        as_array, weights, is_leaf=lambda node: isinstance(node, eqx.Module)
    )
    trainable, fixed = eqx.partition(arrays, eqx.is_inexact_array)
    if not jax.tree.leaves(trainable):
        raise InputError("weights holds nothing to train. Give a pytree of floating-point arrays.")
    if not ascent.all_finite(trainable):
        raise InputError("weights holds NaN or infinity. Start from finite numbers.")
    return jax.tree.map(jnp.asarray, trainable), fixed


def _not_finite_error(
    tasks: list[TrainingTask], weights: Any, network_numbers: Any, step: int, steps: int
) -> Exception:
    """Return the error for a step that gave NaN or infinity, naming the network and the cause."""
    for task, batch_numbers in zip(tasks, network_numbers, strict=True):
        for number in batch_numbers:
            if cause := task.diagnose(weights, number, step / steps):
                location = f"network {number}"
                if len(tasks) > 1:
                    location += f" of {task.title}"
                return InputError(f"Training stopped at step {step + 1}, in {location}: {cause}")
    return InputError(
        f"Training stopped at step {step + 1}, in networks {network_numbers.ravel().tolist()}: the "
        "objective and its gradient are finite on each, but the new weights are not. Lower the "
        "optimiser's learning rate."
    )
