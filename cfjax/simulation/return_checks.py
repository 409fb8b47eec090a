"""Checks on the type and shape of what a stage's function returns.

Each call of such a function comes with an `Expectation`. Its `check` method validates the returned
value and converts it to the pipeline's dtype, and its `example` method gives a placeholder to trace
with. The checks work on NumPy arrays and on traced JAX arrays.

A "host function" is a user's plain Python, which runs between compiled programs; see the module
`cfjax.simulation.user_code.host`.
"""

from typing import Any, NamedTuple

import numpy as np

from cfjax.processing.access.detection import Detection
from cfjax.processing.data.answers import Outcome


class InvalidReturnError(Exception):
    """A stage's function returned a value of the wrong type or shape.

    The message completes a sentence that starts with the stage's title, as in "must return ...".
    """


def as_numpy(value: Any) -> Any:
    """Convert a list or tensor from a host function to a NumPy array, and leave anything else."""
    if hasattr(value, "detach"):  # a PyTorch tensor, perhaps with a gradient or on a GPU
        value = value.detach().cpu()
    convertible = isinstance(value, list) or hasattr(value, "__array__")
    return np.asarray(value) if convertible else value


class ExpectedArray(NamedTuple):
    """The expectation that a function returns one array, with any of the allowed `shapes`."""

    name: str  # what an error message calls the array
    shapes: list[tuple[int, ...]]
    dtype: Any  # the array is cast to it; complex values are allowed only if it is complex

    def check(self, value: Any) -> Any:
        """Return `value` as an array of `dtype`, or raise `InvalidReturnError`."""
        is_numeric = isinstance(value, int | float) or hasattr(value, "astype")
        if is_numeric and not hasattr(value, "astype"):
            value = np.asarray(value)
        may_be_complex = np.dtype(self.dtype).kind == "c"
        allowed_kinds = "biufVc" if may_be_complex else "biufV"  # NumPy gives bfloat16 the kind V
        if is_numeric and value.dtype.kind in allowed_kinds and value.shape in self.shapes:
            return value.astype(self.dtype)
        actual = (
            f"{value.dtype} of shape {list(value.shape)}" if is_numeric else type(value).__name__
        )
        shapes = " or ".join(str(list(shape)) for shape in dict.fromkeys(self.shapes))
        raise InvalidReturnError(
            f"must return {self.name} as {'an' if may_be_complex else 'a real'} array of shape "
            f"{shapes}, but returned {actual}"
        )

    def example(self) -> Any:
        """Return zeros of the first allowed shape."""
        return np.zeros(self.shapes[0], self.dtype)


class ExpectedOutcome(NamedTuple):
    """The expectation that a power rule returns an `Outcome`, or only its powers η."""

    eta_shape: tuple[int, ...]  # the shape of η: (K,) or (M, K)
    draws_shape: tuple[
        int, ...
    ]  # (draws,) if each field may have a leading axis of draws, or else ()
    dtype: Any  # the network's real dtype
    ap_count: int | None = None  # the number of APs if the rule may put them to sleep, or else None

    def check(self, value: Any) -> Outcome:
        """Return `value` as an `Outcome` of checked arrays, or raise `InvalidReturnError`."""
        outcome = value if isinstance(value, Outcome) else Outcome(value)
        if outcome.awake is not None and self.ap_count is None:
            raise InvalidReturnError("returned awake, but APs can sleep only in the downlink")
        layout: dict[str, tuple[tuple[int, ...], Any]] = {
            "eta": (self.eta_shape, self.dtype),
            "sinr": (self.eta_shape[-1:], self.dtype),
            "status": ((), np.int8),
            "served": (self.eta_shape[-1:], bool),
            "gap": ((), self.dtype),
            "unfamiliar": ((), self.dtype),
            "awake": ((self.ap_count or 0,), bool),
            "rounds": ((), np.int32),
        }
        fields = {
            name: ExpectedArray(name, [shape, (*self.draws_shape, *shape)], dtype).check(field)
            for (name, (shape, dtype)), field in zip(layout.items(), outcome, strict=True)
            if field is not None or name in ("eta", "status")
        }
        return Outcome(**fields)

    def example(self) -> Outcome:
        """Return an `Outcome` whose powers are all zero."""
        return self.check(np.zeros(self.eta_shape))


class ExpectedDetection(NamedTuple):
    """The expectation that a detector returns a `Detection`, or only its probabilities."""

    shape: tuple[int, ...]  # of the probabilities: (population,) or (draws, population)
    dtype: Any

    def check(self, value: Any) -> Detection:
        """Return `value` as a `Detection` of checked arrays, or raise `InvalidReturnError`.

        If it has no `log_ratio` to rank the devices by, the log-odds ln(p/(1 − p)) are used.
        """
        detection = value if isinstance(value, Detection) else Detection(value, None, 0)  # type: ignore[arg-type]
        per_device = ExpectedArray("each device's probability", [self.shape], self.dtype)
        p = per_device.check(detection.probability)
        tiny = np.finfo(self.dtype).tiny
        xp = p.__array_namespace__()
        log_odds = xp.log(xp.abs(p) + tiny) - xp.log(xp.abs(1 - p) + tiny)
        return Detection(
            p,
            per_device._replace(name="log_ratio").check(
                log_odds if detection.log_ratio is None else detection.log_ratio
            ),
            ExpectedArray("status", [self.shape[:-1]], np.int8).check(detection.status),
        )

    def example(self) -> Detection:
        """Return a `Detection` whose fields are all zero."""
        zeros: Any = np.zeros(self.shape)
        return self.check(Detection(zeros, zeros, zeros[..., 0]))


Expectation = ExpectedArray | ExpectedOutcome | ExpectedDetection
