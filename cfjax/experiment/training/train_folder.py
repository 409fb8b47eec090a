"""What `cfjax.train` keeps in `out`: a checkpoint, and the learning curve."""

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
from cfjax.experiment.training.ascent import State, Step
from cfjax.experiment.training.task import HeldOut
from cfjax.files.formats import hdf5
from cfjax.files.storage import atomic_write, versions
from cfjax.numerics.random import is_key, without_key_type
from cfjax.report.tables import write_rows

FORMAT_VERSION = 1
_POINTS = 200  # of the curve, however many the steps
_HELD_OUT = "held_out.csv"
# Relative differences between a stored step and the same step computed again. Another device, or a
# GPU's next compilation, rounds differently. That shows most in float32, and in the size of Adam's
# update, which turns a gradient that is only rounding noise into a whole step.
_UNNOTICED, _FLOAT32_ROUNDING, _UPDATE_ROUNDING = 1e-4, 0.05, 0.5
_ANEW = "Choose another out, or pass overwrite=True."

Advance = Callable[[State, int], tuple[State, Step]]


class Curve(NamedTuple):
    """The objective on the training networks, over spans of steps."""

    span: int
    sums: NDArray  # [points, scenarios]
    counts: NDArray  # [points]

    @classmethod
    def empty(cls, steps: int, scenarios: int) -> "Curve":
        """Return the curve before the first step."""
        return cls(-(-steps // _POINTS), np.zeros((_POINTS, scenarios)), np.zeros(_POINTS, int))

    def with_step(self, step: int, values: Any) -> "Curve":
        """Return it with one more step's values."""
        here = np.arange(_POINTS) == step // self.span
        return Curve(self.span, self.sums + np.outer(here, values), self.counts + here)

    def means(self) -> NDArray:
        """Return the points so far."""
        return self.sums[self.counts > 0] / self.counts[self.counts > 0, None]


class Progress(NamedTuple):
    """A training after `step` steps."""

    step: int
    state: State
    curve: Curve


class Checkpoint:
    """The file `training.h5`.

    A rule, a scenario or an optimiser can depend on anything. So they are judged by what they do:
    the first step, and one from the stored state, must come out as they did.
    """

    def __init__(
        self,
        folder: Path,
        plan: dict,
        first: Progress,
        advance: Advance,
        warn: Callable[[str], None],
    ) -> None:
        self._warn = warn
        self._path = folder / "training.h5"
        self._first = first
        self._advance = advance
        shapes = [[*leaf.shape, str(leaf.dtype)] for leaf in jax.tree.leaves(first.state)]
        self._plan = plan
        self._shapes = json.dumps(shapes)

    def save(self, now: Progress) -> None:
        """Replace the file, whole or not at all."""
        buffer = io.BytesIO()
        with h5py.File(buffer, "w") as file:
            file.attrs.update(versions(), kind="cfjax training", format_version=FORMAT_VERSION)
            file.attrs.update(plan=json.dumps(self._plan), shapes=self._shapes, step=now.step)
            arrays = {"sums": now.curve.sums, "counts": now.curve.counts}
            arrays["probe"] = _probe(self._steps(now))
            for part, tree in now.state._asdict().items():
                arrays |= {f"{part}/{i}": _plain(x) for i, x in enumerate(jax.tree.leaves(tree))}
            for name, array in arrays.items():
                file.create_dataset(name, data=np.atleast_1d(array), fletcher32=array.size > 0)
        with atomic_write(self._path) as target:
            target.write(buffer.getbuffer())
            self._path.with_name(_HELD_OUT).unlink(missing_ok=True)  # it is of other weights

    def resume(self) -> Progress:
        """Return the stored progress, or the start if there is none."""
        if not self._path.exists():
            return self._first
        try:
            with hdf5.open_read_only(self._path) as file:
                self._check_plan(file)
                state = State(*(self._tree(file, part) for part in State._fields))
                curve = self._first.curve._replace(sums=file["sums"][()], counts=file["counts"][()])
                found = Progress(int(file.attrs["step"]), state, curve)
                probe = file["probe"][()]
        except InputError:
            raise
        except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
            raise InputError(f"{self._path} cannot be read ({error}). {_ANEW}") from None
        self._check_steps(found, probe)
        console.note(f"Resuming after {found.step} of {self._plan['steps']} steps.")
        return found

    def _check_steps(self, found: Progress, stored: NDArray) -> None:
        """Refuse steps that differ by more than rounding can explain, and warn where it can."""
        steps = self._steps(found)
        now = _probe(steps)
        differences = abs(now - stored).max(0) / np.maximum(abs(stored).max(0), 1e-300)
        if differences.max() <= _UNNOTICED:
            return
        numbers = [steps[0].values, *jax.tree.leaves(found.state.weights)]
        double = all(jnp.finfo(x.dtype).bits == 64 for x in numbers)
        of_gradient = differences[:-1].max()
        of_update = differences[-1]
        # If the objective and its gradient are the same to the last bit, so was the rounding.
        if not (
            0 < of_gradient <= (_UNNOTICED if double else _FLOAT32_ROUNDING)
            and of_update <= _UPDATE_ROUNDING
        ):
            raise InputError(
                f"{self._path} is of another training: the scenario, the rule, its first weights, "
                f"the objective or the optimiser has changed. {_ANEW}"
            )
        self._warn(
            f"The steps stored in {self._path} now come out {differences.max():.2%} different. "
            "Rounding on another device, or in a GPU's new compilation, can do that, so training "
            "resumes. If you have changed the training, pass overwrite=True instead."
        )

    def _check_plan(self, file: h5py.File) -> None:
        if file.attrs["format_version"] > FORMAT_VERSION:
            raise InputError(f"{self._path} comes from a newer cfjax. Upgrade to read it.")
        for name, then in json.loads(file.attrs["plan"]).items():
            if then != self._plan[name]:
                raise InputError(
                    f"{self._path} was trained with {name}={then}, not {self._plan[name]}. {_ANEW}"
                )
        if file.attrs["shapes"] != self._shapes:
            raise InputError(
                f"{self._path} has other shapes or another precision of the weights, or another "
                f"optimiser. {_ANEW}"
            )

    def _tree(self, file: h5py.File, part: str) -> Any:
        likes, structure = jax.tree.flatten(getattr(self._first.state, part))
        leaves = (_like(like, file[f"{part}/{i}"][()]) for i, like in enumerate(likes))
        return jax.tree.unflatten(structure, leaves)

    def _steps(self, now: Progress) -> list[Step]:
        """Take the training's first step, and the one after `now`."""
        return [self._advance(x.state, x.step)[1] for x in (self._first, now)]


def _probe(steps: list[Step]) -> NDArray:
    """A row a step: each scenario's objective, then the norms of the gradient and the update."""
    return np.array([[*step.values, *step.sizes] for step in steps], float)


def _plain(leaf: Any) -> NDArray:
    array = np.asarray(without_key_type(leaf))
    return array.astype(np.float32) if array.dtype.kind == "V" else array  # bfloat16


def _like(like: Any, stored: NDArray) -> Any:
    array = jnp.asarray(stored).reshape(without_key_type(like).shape)
    return jax.random.wrap_key_data(array) if is_key(like.dtype) else array.astype(like.dtype)


def report(
    folder: Path, curve: Curve, titles: list[str], label: str, scores: list[HeldOut]
) -> None:
    """Write the learning curve as a figure and a table, and each held-out network's objective."""
    from cfjax.report import style

    steps = np.cumsum(curve.counts[curve.counts > 0])
    means = curve.means()
    rows = [
        {"scenario": title, "step": step, "objective": value}
        for title, values in zip(titles, means.T, strict=True)
        for step, value in zip(steps, values, strict=True)
    ]
    write_rows(folder / "learning_curve.csv", rows)
    if scores:
        rows = [
            {"scenario": score.title, "yours": yours}
            | ({score.rival: theirs} if score.rival else {})
            for score in scores
            for yours, theirs in zip(score.yours, score.theirs, strict=True)
        ]
        write_rows(folder / _HELD_OUT, rows)

    handles = {}
    with style.context(False), style.panels(folder / "learning_curve", len(titles), "") as drawn:
        for number, axes in enumerate(drawn[1]):
            (handles["Training networks"],) = axes.plot(steps, means[:, number], color="0.75")
            (handles["Their running mean"],) = axes.plot(steps, _smooth(means[:, number]), "k")
            for score in scores[number : number + 1]:
                lines = {"Yours": score.yours} | (
                    {score.rival: score.theirs} if score.rival else {}
                )
                for place, (name, values) in enumerate(lines.items(), 1):
                    look: dict = style.line_style(place) | {"marker": ""}
                    handles[f"{name}, held out"] = axes.axhline(values.mean(), **look)
            axes.set(xlabel="Step", ylabel=label, title=titles[number])
            axes.grid()
        style.legend(drawn[0], handles)


def _smooth(values: NDArray) -> NDArray:
    """Networks differ more than steps do. The window grows, so that the early rise stays."""
    ends = np.arange(1, len(values) + 1)
    return np.array([values[2 * end // 3 : end].mean() for end in ends])
