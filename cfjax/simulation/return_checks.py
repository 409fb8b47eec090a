"""The shapes that a stage must return. These checks work on NumPy and on traced arrays."""

from typing import Any, NamedTuple

import numpy as np

from cfjax.processing.access.detection import Detection
from cfjax.processing.data.answers import Outcome


class WrongAnswerError(Exception):
    """The message completes a sentence that starts with the stage's title."""


def as_numpy(value: Any) -> Any:
    """Return a host function's list or tensor as an array, and anything else as it is."""
    if hasattr(value, "detach"):  # a PyTorch tensor, perhaps with a gradient or on a GPU
        value = value.detach().cpu()
    convertible = isinstance(value, list) or hasattr(value, "__array__")
    return np.asarray(value) if convertible else value


class ArrayOf(NamedTuple):
    """One array, of any of `shapes`."""

    name: str
    shapes: list[tuple[int, ...]]
    dtype: Any

    def check(self, value: Any) -> Any:
        """Return `value` as an array of `dtype`."""
        numeric = isinstance(value, int | float) or hasattr(value, "astype")
        if numeric and not hasattr(value, "astype"):
            value = np.asarray(value)
        may_be_complex = np.dtype(self.dtype).kind == "c"
        kinds = "biufV" + "c" * may_be_complex  # NumPy files bfloat16 under V
        if numeric and value.dtype.kind in kinds and value.shape in self.shapes:
            return value.astype(self.dtype)
        found = f"{value.dtype} of shape {list(value.shape)}" if numeric else type(value).__name__
        shapes = " or ".join(str(list(shape)) for shape in dict.fromkeys(self.shapes))
        raise WrongAnswerError(
            f"must return {self.name} as {'an' if may_be_complex else 'a real'} array of shape "
            f"{shapes}, but returned {found}"
        )

    def example(self) -> Any:
        """Return an answer of the right shape."""
        return np.zeros(self.shapes[0], self.dtype)


class OutcomeOf(NamedTuple):
    """An `Outcome`, or its powers alone."""

    powers: tuple[int, ...]
    draws: tuple[int, ...]  # the leading axis that each field may have
    dtype: Any
    aps: int | None = None  # their number, if they may sleep

    def check(self, answer: Any) -> Outcome:
        """Return the outcome, with arrays of the network's precision."""
        outcome = answer if isinstance(answer, Outcome) else Outcome(answer)
        if outcome.awake is not None and self.aps is None:
            raise WrongAnswerError("returned awake, but APs can sleep only in the downlink")
        layout: dict[str, tuple[tuple[int, ...], Any]] = {
            "eta": (self.powers, self.dtype),
            "sinr": (self.powers[-1:], self.dtype),
            "status": ((), np.int8),
            "served": (self.powers[-1:], bool),
            "gap": ((), self.dtype),
            "unfamiliar": ((), self.dtype),
            "awake": ((self.aps or 0,), bool),
            "rounds": ((), np.int32),
        }
        fields = {
            name: ArrayOf(name, [shape, (*self.draws, *shape)], dtype).check(value)
            for (name, (shape, dtype)), value in zip(layout.items(), outcome, strict=True)
            if value is not None or name in ("eta", "status")
        }
        return Outcome(**fields)

    def example(self) -> Outcome:
        """Return an answer of the right shape."""
        return self.check(np.zeros(self.powers))


class DetectionOf(NamedTuple):
    """A `Detection`, or its probabilities alone."""

    shape: tuple[int, ...]
    dtype: Any

    def check(self, answer: Any) -> Detection:
        """Return the detection. Bare probabilities also rank the devices, by their log-odds."""
        given = answer if isinstance(answer, Detection) else Detection(answer, None, 0)  # type: ignore[arg-type]
        chance = ArrayOf("each device's probability", [self.shape], self.dtype)
        p = chance.check(given.probability)
        tiny = np.finfo(self.dtype).tiny
        xp = p.__array_namespace__()
        odds = xp.log(xp.abs(p) + tiny) - xp.log(xp.abs(1 - p) + tiny)
        return Detection(
            p,
            chance._replace(name="log_ratio").check(
                odds if given.log_ratio is None else given.log_ratio
            ),
            ArrayOf("status", [self.shape[:-1]], np.int8).check(given.status),
        )

    def example(self) -> Detection:
        """Return an answer of the right shape."""
        zeros: Any = np.zeros(self.shape)
        return self.check(Detection(zeros, zeros, zeros[..., 0]))


Expectation = ArrayOf | OutcomeOf | DetectionOf
