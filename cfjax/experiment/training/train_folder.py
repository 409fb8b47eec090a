"""The files that `cfjax.train` writes to its folder `out`.

`training.h5` is the checkpoint, from which an interrupted training resumes. `learning_curve.csv`
and its figure show the objective during the training, and `held_out.csv` lists it for each
held-out network. docs/training.md describes them.
"""

import io
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from cfjax import console
from cfjax.errors import InputError
from cfjax.experiment.training.ascent import State, StepDiagnostics
from cfjax.experiment.training.task import HeldOutResult
from cfjax.files.formats import hdf5
from cfjax.files.storage import atomic_write, versions
from cfjax.numerics.random import is_key, without_key_type
from cfjax.report.tables import write_rows

FORMAT_VERSION = 1
_CURVE_POINTS = 200  # the most points that a learning curve has, for any number of steps
_HELD_OUT_FILE = "held_out.csv"
# Limits on the relative difference between a stored step and the same step computed again. Another
# CPU or GPU rounds differently, and so may a new compilation on a GPU. The effect is largest in
# float32, and in the norm of Adam's update, because Adam scales a gradient that is only rounding
# noise up to a full step.
_NEGLIGIBLE_DIFFERENCE, _FLOAT32_TOLERANCE, _UPDATE_TOLERANCE = 1e-4, 0.05, 0.5
_RESTART_ADVICE = "Set out to another folder, or pass overwrite=True."

# A function that takes one training step, given the state and the step's index, counted from 0.
StepFunction = Callable[[State, int], tuple[State, StepDiagnostics]]


class LearningCurve(NamedTuple):
    """The learning curve: the objective on the training networks, averaged over groups of steps."""

    steps_per_point: int  # the number of consecutive steps that each point averages
    sums: NDArray  # [points, scenarios], the objective summed over each point's steps so far
    counts: NDArray  # [points], the number of those steps

    @classmethod
    def empty(cls, steps: int, scenario_count: int) -> "LearningCurve":
        """Return the curve of a training of `steps` steps, before the first is taken."""
        return cls(
            -(-steps // _CURVE_POINTS),
            np.zeros((_CURVE_POINTS, scenario_count)),
            np.zeros(_CURVE_POINTS, int),
        )

    def with_step(self, step: int, values: Any) -> "LearningCurve":
        """Return the curve with the objective `values`, [scenarios], of step `step` added."""
        point_mask = np.arange(_CURVE_POINTS) == step // self.steps_per_point
        return LearningCurve(
            self.steps_per_point, self.sums + np.outer(point_mask, values), self.counts + point_mask
        )

    def means(self) -> NDArray:
        """Return the mean objective at each point reached so far, [points, scenarios]."""
        return self.sums[self.counts > 0] / self.counts[self.counts > 0, None]


class TrainingProgress(NamedTuple):
    """A snapshot of a training, which holds all that is needed to resume it."""

    step: int  # the number of steps taken, which is also the index of the next one
    state: State
    curve: LearningCurve


class Checkpoint:
    """The file `training.h5`, which only the training that wrote it may resume.

    A rule, a scenario or an optimiser can depend on arbitrary code and data, so they are compared
    by their behaviour. The file stores a probe: the results of the training's first step, and of
    one step from the stored state. On resuming, both steps are computed again and must agree.

    Args:
        plan: the arguments of `cfjax.train` that can be compared directly, by name.
        initial: the training before its first step.
        advance: computes the probe's steps.
    """

    def __init__(
        self,
        folder: Path,
        plan: dict,
        initial: TrainingProgress,
        advance: StepFunction,
        warn: Callable[[str], None],
    ) -> None:
        self._warn = warn
        self._path = folder / "training.h5"
        self._initial = initial
        self._advance = advance
        shapes = [[*leaf.shape, str(leaf.dtype)] for leaf in jax.tree.leaves(initial.state)]
        self._plan = plan
        self._shapes = json.dumps(shapes)

    def save(self, progress: TrainingProgress) -> None:
        """Replace the file atomically, and delete the held-out results of any earlier weights."""
        buffer = io.BytesIO()
        with h5py.File(buffer, "w") as file:
            file.attrs.update(versions(), kind="cfjax training", format_version=FORMAT_VERSION)
            file.attrs.update(plan=json.dumps(self._plan), shapes=self._shapes, step=progress.step)
            arrays = {"sums": progress.curve.sums, "counts": progress.curve.counts}
            arrays["probe"] = _probe_array(self._take_probe_steps(progress))
            for field, tree in progress.state._asdict().items():
                arrays |= {
                    f"{field}/{i}": _to_storable(leaf)
                    for i, leaf in enumerate(jax.tree.leaves(tree))
                }
            for name, array in arrays.items():
                file.create_dataset(name, data=np.atleast_1d(array), fletcher32=array.size > 0)
        with atomic_write(self._path) as target:
            target.write(buffer.getbuffer())
            self._path.with_name(_HELD_OUT_FILE).unlink(missing_ok=True)

    def resume(self) -> TrainingProgress:
        """Return the stored progress, or the initial progress if there is no file.

        Raises:
            InputError: if the file is damaged, or comes from another training or a newer cfjax.
        """
        if not self._path.exists():
            return self._initial
        try:
            with hdf5.open_read_only(self._path) as file:
                self._check_plan(file)
                state = State(*(self._read_tree(file, field) for field in State._fields))
                curve = self._initial.curve._replace(
                    sums=file["sums"][()], counts=file["counts"][()]
                )
                progress = TrainingProgress(int(file.attrs["step"]), state, curve)
                stored_probe = file["probe"][()]
        except InputError:
            raise
        except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
            raise InputError(f"{self._path} cannot be read ({error}). {_RESTART_ADVICE}") from None
        self._check_probe(progress, stored_probe)
        console.note(f"Resuming after {progress.step} of {self._plan['steps']} steps.")
        return progress

    def _check_probe(self, progress: TrainingProgress, stored_probe: NDArray) -> None:
        """Compute the probe again. Warn if rounding can explain a difference, and raise if not."""
        steps = self._take_probe_steps(progress)
        probe = _probe_array(steps)
        differences = abs(probe - stored_probe).max(0) / np.maximum(
            abs(stored_probe).max(0), 1e-300
        )
        if differences.max() <= _NEGLIGIBLE_DIFFERENCE:
            return
        arrays = [steps[0].values, *jax.tree.leaves(progress.state.weights)]
        is_float64 = all(jnp.finfo(array.dtype).bits == 64 for array in arrays)
        score_difference = differences[:-1].max()  # in the objectives and the gradient's norm
        update_difference = differences[-1]
        score_tolerance = _NEGLIGIBLE_DIFFERENCE if is_float64 else _FLOAT32_TOLERANCE
        # If the objectives and the gradient agree to the last bit, the rounding has not changed. A
        # different update must then come from a different optimiser.
        is_only_rounding = (
            0 < score_difference <= score_tolerance and update_difference <= _UPDATE_TOLERANCE
        )
        if not is_only_rounding:
            raise InputError(
                f"The checkpoint {self._path} is of another training: the scenario, the rule, its "
                f"initial weights, the objective or the optimiser has changed. {_RESTART_ADVICE}"
            )
        self._warn(
            f"The steps stored in {self._path} come out {differences.max():.2%} different when "
            "computed again. Rounding on other hardware, or after a new compilation on a GPU, can "
            "explain that, so training resumes. If you have changed the training, pass "
            "overwrite=True instead."
        )

    def _check_plan(self, file: h5py.File) -> None:
        """Raise unless the file's format is known, and its plan and shapes match this training."""
        if file.attrs["format_version"] > FORMAT_VERSION:
            raise InputError(f"{self._path} comes from a newer cfjax. Upgrade to read it.")
        for name, stored_value in json.loads(file.attrs["plan"]).items():
            if stored_value != self._plan[name]:
                raise InputError(
                    f"{self._path} was trained with {name}={stored_value}, not {self._plan[name]}. "
                    f"{_RESTART_ADVICE}"
                )
        if file.attrs["shapes"] != self._shapes:
            raise InputError(
                f"{self._path} was trained with weights of a different shape or precision, or with "
                f"a different optimiser. {_RESTART_ADVICE}"
            )

    def _read_tree(self, file: h5py.File, field: str) -> Any:
        """Read one field of the `State`, as a pytree with the structure of the initial state's."""
        templates, structure = jax.tree.flatten(getattr(self._initial.state, field))
        leaves = (
            _from_stored(template, file[f"{field}/{i}"][()]) for i, template in enumerate(templates)
        )
        return jax.tree.unflatten(structure, leaves)

    def _take_probe_steps(self, progress: TrainingProgress) -> list[StepDiagnostics]:
        """Return the diagnostics of the training's first step, and of the step after `progress`."""
        return [self._advance(start.state, start.step)[1] for start in (self._initial, progress)]


def _probe_array(steps: list[StepDiagnostics]) -> NDArray:
    """Return a row per step: each scenario's objective, then the gradient's and update's norms."""
    return np.array([[*step.values, *step.norms] for step in steps], float)


def _to_storable(leaf: Any) -> NDArray:
    """Return an array that HDF5 can store. Random keys become integers, and bfloat16 float32."""
    array = np.asarray(without_key_type(leaf))
    return array.astype(np.float32) if array.dtype.kind == "V" else array


def _from_stored(template: Any, stored: NDArray) -> Any:
    """Undo `_to_storable`, restoring the shape and type of `template`."""
    array = jnp.asarray(stored).reshape(without_key_type(template).shape)
    return (
        jax.random.wrap_key_data(array) if is_key(template.dtype) else array.astype(template.dtype)
    )


def write_report(
    folder: Path,
    curve: LearningCurve,
    titles: list[str],
    objective_label: str,
    results: list[HeldOutResult],
) -> None:
    """Write the learning curve as a table and a figure, and the held-out results as a table.

    Args:
        titles: one per scenario. The figure has a panel for each.
        results: one per scenario, or an empty list if no networks were held out.
    """
    from cfjax.report import style

    steps = np.cumsum(curve.counts[curve.counts > 0])
    means = curve.means()
    rows = [
        {"scenario": title, "step": step, "objective": value}
        for title, values in zip(titles, means.T, strict=True)
        for step, value in zip(steps, values, strict=True)
    ]
    write_rows(folder / "learning_curve.csv", rows)
    if results:
        rows = [
            {"scenario": result.title, "yours": trained_value}
            | ({result.baseline_name: baseline_value} if result.baseline_name else {})
            for result in results
            for trained_value, baseline_value in zip(
                result.trained_values, result.baseline_values, strict=True
            )
        ]
        write_rows(folder / _HELD_OUT_FILE, rows)

    handles = {}
    with (
        style.context(False),
        style.panels(folder / "learning_curve", len(titles), "") as figure_and_axes,
    ):
        for panel, axes in enumerate(figure_and_axes[1]):
            (handles["Training networks"],) = axes.plot(steps, means[:, panel], color="0.75")
            (handles["Their running mean"],) = axes.plot(steps, _running_mean(means[:, panel]), "k")
            for result in results[panel : panel + 1]:  # this scenario's result, if there is one
                held_out_values = {"Yours": result.trained_values} | (
                    {result.baseline_name: result.baseline_values} if result.baseline_name else {}
                )
                for style_index, (name, values) in enumerate(held_out_values.items(), 1):
                    line_style: dict = style.line_style(style_index) | {"marker": ""}
                    handles[f"{name}, held out"] = axes.axhline(values.mean(), **line_style)
            axes.set(xlabel="Step", ylabel=objective_label, title=titles[panel])
            axes.grid()
        style.legend(figure_and_axes[0], handles)


def _running_mean(values: NDArray) -> NDArray:
    """Return at each point the mean of the latest third of the values up to that point.

    The raw curve is noisy, because the objective varies more between networks than between steps.
    The window starts short, so that the quick rise at the start stays visible.
    """
    ends = np.arange(1, len(values) + 1)
    return np.array([values[2 * end // 3 : end].mean() for end in ends])
