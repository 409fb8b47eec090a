"""Bootstrap confidence intervals of quantiles and means, by resampling whole networks.

The devices of one network share its APs, and under max-min power control they even have the same
rate, so they are not independent samples. Each resample therefore draws networks with replacement,
and keeps all of their devices. Every statistic uses the same resamples, so the ratio of two
schemes' statistics is a paired comparison.

A large run is resampled in blocks of consecutive networks. The networks are independent, so the
blocks are too, and the intervals are the same. Their cost then no longer grows with the run.
"""

import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cfjax.report.series import Series

RESAMPLES = 1000
CONFIDENCE = 0.95

_MAX_UNITS = 2000  # a run with more networks is resampled in this many blocks
_KNOTS = 400  # in such a run, the values at which a resample's distribution function is computed
# These two limit the memory in use.
_CHUNK_ELEMENTS = 2**20  # in an array for one chunk of resamples
_HELD_NETWORKS = 2**24  # networks times the number of quantiles that are resampled together
# A subsample gives a wider window than is needed. Beyond this ratio, a second pass narrows it.
_MAX_SUBSAMPLING = 16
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

    def margin(self) -> float:
        """Return the distance from the value to the further end of its interval."""
        low, high = self.interval()
        return max(high - self.value, self.value - low)

    def ratio_to(self, other: "Estimate") -> "Estimate":
        """Return the ratio to another statistic of the same networks, or NaN if that one is 0."""
        with np.errstate(divide="ignore", invalid="ignore"):
            value = self.value / other.value if other.value else np.nan
            return Estimate(value, self.resampled / other.resampled)

    def scaled(self, factor: float) -> "Estimate":
        """Return the statistic multiplied by a constant, for example to change its unit."""
        return Estimate(self.value * factor, self.resampled * factor)


def sample_quantiles(values: NDArray, levels: ArrayLike) -> NDArray:
    """Return `np.quantile(values, levels)`, by a sort, which is several times faster."""
    ordered = np.sort(values, axis=None)
    position = np.asarray(levels) * (len(ordered) - 1)
    below, above = (ordered[rounded(position).astype(int)] for rounded in (np.floor, np.ceil))
    return below + position % 1 * (above - below)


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
        if networks > _MAX_UNITS:
            resampled = np.array([window.resampled_in_blocks() for window in windows])
        else:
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
    by_network = np.stack([series.map_rows(sum_and_count).to_array() for series in all_series], 2)
    sums, counts = _sum_blocks(by_network).swapaxes(0, 1)
    with np.errstate(invalid="ignore"):
        values = sums.sum(0) / counts.sum(0)
        resampled = np.concatenate(
            [weights @ sums / (weights @ counts) for weights in _resample_weights(len(sums))]
        )
    resampled *= 1 if len(sums) > 1 else np.nan
    return [Estimate(float(mean), row) for mean, row in zip(values, resampled.T, strict=True)]


def _block_of(network: NDArray, networks: int) -> NDArray:
    """Return the block that each of these networks is resampled in. Small runs have one each."""
    return network * min(networks, _MAX_UNITS) // networks


def _sum_blocks(by_network: NDArray) -> NDArray:
    """Sum an array, [network, ...], over each block."""
    blocks = _block_of(np.arange(len(by_network)), len(by_network))
    return np.add.reduceat(by_network, np.flatnonzero(np.diff(blocks, prepend=-1)))


@functools.lru_cache(maxsize=2)
def _all_weights(units: int) -> NDArray:
    """Return how often each resample contains each network or block, [resample, unit]."""
    rng = np.random.default_rng(0)
    picks = (rng.integers(units, size=units) for _ in range(RESAMPLES))
    return np.array([np.bincount(pick, minlength=units) for pick in picks], float)


def _resample_weights(units: int, width: int = 0) -> Iterator[NDArray]:
    """Yield `_all_weights` in chunks of resamples, for a caller that needs `width` numbers each."""
    chunk = max(1, _CHUNK_ELEMENTS // max(units, width))
    for start in range(0, RESAMPLES, chunk):
        yield _all_weights(units)[start : start + chunk]


def _count_by_row(mask: NDArray) -> NDArray:
    """Return the number of true entries in each row. For short rows a product beats a sum."""
    return (mask.astype(np.float32) @ np.ones(mask.shape[1], np.float32)).astype(int)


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
        window = cls._between(series, level, *sample_quantiles(finite, edge_levels(len(sample))))
        if series.networks > _MAX_SUBSAMPLING * len(sample):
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
            is_finite, is_above = np.isfinite(piece), piece > low
            inside = np.flatnonzero(is_above & (piece < high))
            values.append(piece.ravel()[inside])
            owners.append(inside // piece.shape[1] + start)
            start += len(piece)
            counts.append(_count_by_row(is_finite))
            counts_below.append(_count_by_row(is_finite & ~is_above))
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

    def resampled_in_blocks(self) -> NDArray:
        """Return the quantile of each resample of whole blocks of networks.

        Each block's values are counted up to evenly spaced ranks in the window, the knots. One
        matrix product then gives every resample's counts, between which the rank is interpolated.
        """
        inside = len(self.owners)
        knots = np.unique(np.linspace(0, inside, _KNOTS).astype(int))
        cells = _block_of(self.owners, len(self.rank_terms)) * len(knots)
        cells += np.searchsorted(knots, np.arange(inside), "right")
        up_to_knot = np.bincount(cells, minlength=_MAX_UNITS * len(knots)).reshape(_MAX_UNITS, -1)
        weights = _all_weights(_MAX_UNITS)
        counts = (weights.astype(np.float32) @ up_to_knot.astype(np.float32)).cumsum(1, float)
        ranks = weights @ _sum_blocks(self.rank_terms)
        positions = [
            np.interp(rank, row, knots, left=0, right=inside + 1)
            for rank, row in zip(ranks, counts, strict=True)
        ]
        return self.values[np.ceil(positions).astype(int)]
