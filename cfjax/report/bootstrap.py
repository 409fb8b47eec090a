"""Confidence intervals of quantiles and means, by resampling whole networks.

The devices of one network share its APs, and under max-min its very rate, so they are not
independent samples. All statistics use the same resamples, which pairs the schemes in a ratio.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cfjax.report.series import Series

RESAMPLES = 1000
CONFIDENCE = 0.95

_CHUNK_NUMBERS = 2**20
_HELD_NETWORKS = 2**24  # over all the quantiles that are resampled together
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


def quantiles(requests: Sequence[tuple[NDArray | Series, float]]) -> list[Estimate]:
    """Estimate each (values [network, ...], probability). NaN and infinity are left out."""
    series = [(x if isinstance(x, Series) else Series.of(x), level) for x, level in requests]
    count = series[0][0].networks
    estimates = []
    together = max(1, _HELD_NETWORKS // count)
    for first in range(0, len(series), together):
        windows = [_Window.around(*request) for request in series[first : first + together]]
        chunks = _resamples(count, max(len(window.values) for window in windows))
        columns = [[window.resampled(weights) for window in windows] for weights in chunks]
        resampled = np.concatenate(columns, axis=1) * (1 if count > 1 else np.nan)
        estimates += [
            Estimate(one.at(one.level), row) for one, row in zip(windows, resampled, strict=True)
        ]
    return estimates


def means(requests: Sequence[NDArray | Series]) -> list[Estimate]:
    """Estimate the mean of each array [network, ...]. NaN and infinity are left out."""

    def sum_and_count(rows: NDArray) -> NDArray:
        rows = rows.reshape(len(rows), -1)
        finite = np.isfinite(rows)
        return np.stack([np.where(finite, rows, 0).sum(1, dtype=float), finite.sum(1)], axis=1)

    series = (x if isinstance(x, Series) else Series.of(x) for x in requests)
    sums, counts = np.stack([one.mapped(sum_and_count).whole() for one in series]).T
    with np.errstate(invalid="ignore"):
        values = sums.sum(0) / counts.sum(0)
        resampled = np.concatenate([w @ sums / (w @ counts) for w in _resamples(len(sums))])
    resampled *= 1 if len(sums) > 1 else np.nan
    return [Estimate(float(x), row) for x, row in zip(values, resampled.T, strict=True)]


def _resamples(count: int, width: int = 0) -> Iterator[NDArray]:
    """Yield how often each resample takes each of `count` networks, some resamples at a time."""
    rng = np.random.default_rng(0)
    chunk = max(1, _CHUNK_NUMBERS // max(count, width))
    for start in range(0, RESAMPLES, chunk):
        picks = (rng.integers(count, size=count) for _ in range(min(chunk, RESAMPLES - start)))
        yield np.array([np.bincount(pick, minlength=count) for pick in picks], float)


class _Window(NamedTuple):
    """The sorted values near a quantile. The rest need only be counted.

    Even if a network's devices were all alike, a resample's quantile would stay within them.
    """

    level: float
    values: NDArray  # strictly between the first and the last, which are its edges
    owners: NDArray  # the network of each, but for the edges
    wanted: NDArray  # by network: `level` of its values, less those at or below the lower edge
    below: int
    total: int

    @classmethod
    def around(cls, series: Series, level: float) -> "_Window":
        def levels(networks: int) -> NDArray:
            reach = _WINDOW_SIGMAS * (np.sqrt(level * (1 - level) / networks) + 1 / networks)
            return np.clip([level - reach, level + reach], 0, 1)

        sample = series.sample()
        if not (finite := sample[np.isfinite(sample)]).size:
            return cls(level, np.full(2, np.nan), np.zeros(0, int), np.zeros(series.networks), 0, 1)
        window = cls._between(series, level, *np.quantile(finite, levels(len(sample))))
        if len(sample) < series.networks:  # a sample's window is wider than need be
            window = cls._between(series, level, *map(window.at, levels(series.networks)))
        return window

    @classmethod
    def _between(cls, series: Series, level: float, low: float, high: float) -> "_Window":
        values = []
        owners = []
        counts = []
        lows = []
        start = 0
        for piece in series.pieces():
            piece = piece.reshape(len(piece), -1)
            inside = (piece > low) & (piece < high)
            values.append(piece[inside])
            owners.append(np.nonzero(inside)[0] + start)
            start += len(piece)
            counts.append(np.isfinite(piece).sum(1))
            lows.append((np.isfinite(piece) & (piece <= low)).sum(1))
        inner, owner, count, below = map(np.concatenate, (values, owners, counts, lows))
        order = np.argsort(inner)
        edged = np.concatenate([[low], inner[order], [high]])
        return cls(level, edged, owner[order], level * count - below, below.sum(), count.sum())

    def at(self, level: float) -> float:
        """Return a quantile of all values, as `np.quantile` does."""
        place = level * (self.total - 1) - self.below + 1
        return float(np.interp(place, np.arange(len(self.values)), self.values))

    def resampled(self, weights: NDArray) -> NDArray:
        """Return the quantile for each row of `weights`, [resample, network]."""
        wanted = weights @ self.wanted
        counts = np.take(weights.astype(np.int32), self.owners, axis=1)
        short = np.cumsum(counts, axis=1, out=counts) < np.ceil(wanted).astype(np.int32)[:, None]
        return self.values[np.count_nonzero(short, axis=1) + (wanted > 0)]
