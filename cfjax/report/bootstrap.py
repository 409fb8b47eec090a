"""Bootstrap confidence intervals of quantiles and means, by resampling whole networks.

The devices of one network share its APs, and under max-min power control they even have the same
rate, so they are not independent samples. Each resample therefore draws networks with replacement,
and keeps all of their devices. Every statistic uses the same resamples, so the ratio of two
schemes' statistics is a paired comparison.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cfjax.report.series import Series

RESAMPLES = 1000
CONFIDENCE = 0.95

# These two limit the memory in use.
_CHUNK_ELEMENTS = 2**20  # in an array for one chunk of resamples
_HELD_NETWORKS = 2**24  # networks times the number of quantiles that are resampled together
_WINDOW_SIGMAS = 7  # the half-width of a `_Window`, in standard errors of the quantile's level


class Estimate(NamedTuple):
    """A statistic and its bootstrap distribution."""

    value: float
    resampled: NDArray  # the statistic in each resample, [RESAMPLES]

    def interval(self) -> tuple[float, float]:
        """Return the percentile confidence interval, widened if need be to contain `value`.

        Both ends are NaN if the interval is undefined, as it is for a single network.
        """
        if not np.isfinite([self.value, *self.resampled]).all():
            return np.nan, np.nan
        low, high = np.quantile(self.resampled, [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2])
        return min(float(low), self.value), max(float(high), self.value)

    def ratio_to(self, other: "Estimate") -> "Estimate":
        """Return the ratio to another statistic of the same networks, or NaN if that one is 0."""
        with np.errstate(divide="ignore", invalid="ignore"):
            value = self.value / other.value if other.value else np.nan
            return Estimate(value, self.resampled / other.resampled)

    def scaled(self, factor: float) -> "Estimate":
        """Return the statistic multiplied by a constant, for example to change its unit."""
        return Estimate(self.value * factor, self.resampled * factor)


def quantiles(requests: Sequence[tuple[NDArray | Series, float]]) -> list[Estimate]:
    """Estimate a quantile for each request, ignoring NaN and infinite values.

    Args:
        requests: pairs of values, [network, ...], and a probability. All must have the same number
            of networks. The quantile is taken over all axes.
    """
    series = [
        (data if isinstance(data, Series) else Series.from_array(data), level)
        for data, level in requests
    ]
    networks = series[0][0].networks
    estimates = []
    group_size = max(1, _HELD_NETWORKS // networks)
    for first in range(0, len(series), group_size):
        windows = [_Window.around(*request) for request in series[first : first + group_size]]
        chunks = _resample_weights(networks, max(len(window.values) for window in windows))
        by_chunk = [[window.resampled(weights) for window in windows] for weights in chunks]
        resampled = np.concatenate(by_chunk, axis=1) * (1 if networks > 1 else np.nan)
        estimates += [
            Estimate(window.quantile(window.level), row)
            for window, row in zip(windows, resampled, strict=True)
        ]
    return estimates


def means(requests: Sequence[NDArray | Series]) -> list[Estimate]:
    """Estimate the mean over all axes of each array, [network, ...], ignoring NaN and infinity."""

    def sum_and_count(rows: NDArray) -> NDArray:
        rows = rows.reshape(len(rows), -1)
        finite = np.isfinite(rows)
        return np.stack([np.where(finite, rows, 0).sum(1, dtype=float), finite.sum(1)], axis=1)

    all_series = (
        data if isinstance(data, Series) else Series.from_array(data) for data in requests
    )
    sums, counts = np.stack([series.map_rows(sum_and_count).to_array() for series in all_series]).T
    with np.errstate(invalid="ignore"):
        values = sums.sum(0) / counts.sum(0)
        resampled = np.concatenate(
            [weights @ sums / (weights @ counts) for weights in _resample_weights(len(sums))]
        )
    resampled *= 1 if len(sums) > 1 else np.nan
    return [Estimate(float(mean), row) for mean, row in zip(values, resampled.T, strict=True)]


def _resample_weights(networks: int, width: int = 0) -> Iterator[NDArray]:
    """Yield how often each resample contains each network, in chunks of [resample, network].

    The seed is fixed, so every call yields the same resamples. `width` is the number of elements
    that the caller allocates per resample. It affects only the size of the chunks.
    """
    rng = np.random.default_rng(0)
    chunk = max(1, _CHUNK_ELEMENTS // max(networks, width))
    for start in range(0, RESAMPLES, chunk):
        picks = (
            rng.integers(networks, size=networks) for _ in range(min(chunk, RESAMPLES - start))
        )
        yield np.array([np.bincount(pick, minlength=networks) for pick in picks], float)


class _Window(NamedTuple):
    """The sorted values near a quantile. Values outside the window need only be counted.

    The window is wide enough to contain every resample's quantile, even if all the devices of a
    network had the same value.
    """

    level: float  # the quantile's probability
    values: NDArray  # the lower edge, the sorted values strictly inside, and the upper edge
    owners: NDArray  # the network of each value strictly inside
    rank_terms: (
        NDArray  # per network: `level` × its count of values − its count up to the lower edge
    )
    below: int  # the number of finite values at or below the lower edge
    total: int  # the number of finite values

    @classmethod
    def around(cls, series: Series, level: float) -> "_Window":
        """Return the window around the quantile `level`, placing its edges from a subsample."""

        def edge_levels(networks: int) -> NDArray:
            half_width = _WINDOW_SIGMAS * (np.sqrt(level * (1 - level) / networks) + 1 / networks)
            return np.clip([level - half_width, level + half_width], 0, 1)

        sample = series.sample()
        finite = sample[np.isfinite(sample)]
        if not finite.size:
            return cls(level, np.full(2, np.nan), np.zeros(0, int), np.zeros(series.networks), 0, 1)
        window = cls._between(series, level, *np.quantile(finite, edge_levels(len(sample))))
        if len(sample) < series.networks:  # a subsample gives a wider window than is needed
            window = cls._between(
                series, level, *map(window.quantile, edge_levels(series.networks))
            )
        return window

    @classmethod
    def _between(cls, series: Series, level: float, low: float, high: float) -> "_Window":
        """Return the window with the edges `low` and `high`, in one pass over the series."""
        values = []
        owners = []
        counts = []
        counts_below = []
        start = 0
        for piece in series.pieces():
            piece = piece.reshape(len(piece), -1)
            inside = (piece > low) & (piece < high)
            values.append(piece[inside])
            owners.append(np.nonzero(inside)[0] + start)
            start += len(piece)
            counts.append(np.isfinite(piece).sum(1))
            counts_below.append((np.isfinite(piece) & (piece <= low)).sum(1))
        inner, owner, count, below = map(np.concatenate, (values, owners, counts, counts_below))
        order = np.argsort(inner)
        with_edges = np.concatenate([[low], inner[order], [high]])
        return cls(level, with_edges, owner[order], level * count - below, below.sum(), count.sum())

    def quantile(self, level: float) -> float:
        """Return a quantile of the whole series, as `np.quantile` does. It must lie inside."""
        position = level * (self.total - 1) - self.below + 1
        return float(np.interp(position, np.arange(len(self.values)), self.values))

    def resampled(self, weights: NDArray) -> NDArray:
        """Return the quantile of each resample, given its `weights`, [resample, network]."""
        rank = weights @ self.rank_terms  # of the quantile, counted from the lower edge
        counts = np.take(weights.astype(np.int32), self.owners, axis=1)
        too_low = np.cumsum(counts, axis=1, out=counts) < np.ceil(rank).astype(np.int32)[:, None]
        return self.values[np.count_nonzero(too_low, axis=1) + (rank > 0)]
