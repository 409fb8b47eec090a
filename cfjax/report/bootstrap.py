"""Confidence intervals of quantiles, by resampling whole networks.

The devices of one network share its APs, and under max-min its very rate, so they are not
independent samples. All quantiles use the same resamples, which pairs the schemes in a ratio.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

RESAMPLES = 1000
CONFIDENCE = 0.95

_CHUNK_NUMBERS = 2**20
_WINDOW_SIGMAS = 7


class Estimate(NamedTuple):
    """A statistic, and its value in each resample."""

    value: float
    resampled: NDArray

    def interval(self) -> tuple[float, float]:
        """Return the percentile interval; NaN if it is undefined, as for a single network."""
        if not np.isfinite([self.value, *self.resampled]).all():
            return np.nan, np.nan
        low, high = np.quantile(self.resampled, [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2])
        return min(float(low), self.value), max(float(high), self.value)

    def over(self, other: "Estimate") -> "Estimate":
        """Return the ratio to a statistic of the same networks; NaN where that is 0."""
        with np.errstate(divide="ignore", invalid="ignore"):
            value = self.value / other.value if other.value else np.nan
            return Estimate(value, self.resampled / other.resampled)

    def times(self, factor: float) -> "Estimate":
        """Return the statistic in other units."""
        return Estimate(self.value * factor, self.resampled * factor)


def quantiles(requests: list[tuple[NDArray, float]]) -> list[Estimate]:
    """Estimate each (values [network, ...], probability). NaN and infinity are left out."""
    count = len(requests[0][0])
    points, solvers = zip(*(_prepare(*request) for request in requests), strict=True)
    rng, columns = np.random.default_rng(0), []
    chunk = max(1, _CHUNK_NUMBERS // max(values.size for values, _ in requests))
    for start in range(0, RESAMPLES, chunk):
        picks = (rng.integers(count, size=count) for _ in range(min(chunk, RESAMPLES - start)))
        weights = np.array([np.bincount(pick, minlength=count) for pick in picks], float)
        columns.append([solver(weights) for solver in solvers])
    resampled = np.concatenate(columns, axis=1) * (1 if count > 1 else np.nan)
    return [Estimate(point, row) for point, row in zip(points, resampled, strict=True)]


def _prepare(values: NDArray, probability: float) -> tuple[float, Callable[[NDArray], NDArray]]:
    """Return the quantile, and a function from weights [resample, network] to its resamples."""
    values = values.reshape(len(values), -1)
    finite = np.isfinite(values)
    if not finite.any():
        return np.nan, lambda weights: np.full(len(weights), np.nan)
    flat = values[finite]
    # Even if a network's devices were all alike, a resample's quantile would stay in this window,
    # so only the window has to be searched.
    reach = _WINDOW_SIGMAS * (
        np.sqrt(probability * (1 - probability) / len(values)) + 1 / len(values)
    )
    low, point, high = np.quantile(flat, np.clip(probability + np.array([-reach, 0, reach]), 0, 1))
    inside = finite & (values >= low) & (values <= high)
    order = np.argsort(values[inside])
    window, owners = values[inside][order], np.nonzero(inside)[0][order]
    wanted = probability * finite.sum(1) - (finite & (values < low)).sum(1)

    def solve(weights: NDArray) -> NDArray:
        short = np.cumsum(weights[:, owners], axis=1) < (weights @ wanted)[:, None]
        return window[np.minimum(short.sum(1), len(window) - 1)]

    return float(point), solve
