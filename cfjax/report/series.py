"""One dataset over all of a run's networks, read in pieces so that it need not fit in memory."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

_SAMPLE_NUMBERS = 2**21  # about the most array elements that `Series.sample` returns


class Series(NamedTuple):
    """A lazily read array, [network, ...], with one row per network."""

    networks: int  # the number of rows
    pieces: Callable[[], Iterator[NDArray]]  # yields consecutive blocks of rows, anew at each call

    @classmethod
    def from_array(cls, values: NDArray) -> "Series":
        """Return the series of an array in memory."""
        return cls(len(values), lambda: iter([values]))

    def to_array(self) -> NDArray:
        """Return all rows as one array."""
        return np.concatenate(list(self.pieces()))

    def map_rows(self, function: Callable[[NDArray], NDArray]) -> "Series":
        """Apply `function` lazily to each piece. It must keep the number of rows."""
        return Series(self.networks, lambda: map(function, self.pieces()))

    def sample(self) -> NDArray:
        """Return all rows, or evenly spaced ones if there are over two million elements in all."""
        rows = []
        start = 0
        for piece in self.pieces():
            step = -(-self.networks * piece[0].size // _SAMPLE_NUMBERS)
            rows.append(piece[-start % step :: step].copy())
            start += len(piece)
        return np.concatenate(rows)
