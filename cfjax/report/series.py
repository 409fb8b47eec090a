"""One dataset over all of a run's networks, read a piece at a time."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

_SAMPLE_NUMBERS = 2**21


class Series(NamedTuple):
    """Rows are networks. `pieces` yields consecutive ones, anew at each call."""

    networks: int
    pieces: Callable[[], Iterator[NDArray]]

    @classmethod
    def of(cls, values: NDArray) -> "Series":
        """Return the series of an array in memory."""
        return cls(len(values), lambda: iter([values]))

    def whole(self) -> NDArray:
        """Return all rows at once."""
        return np.concatenate(list(self.pieces()))

    def mapped(self, function: Callable[[NDArray], NDArray]) -> "Series":
        """Return the series of `function`, which maps rows to as many."""
        return Series(self.networks, lambda: map(function, self.pieces()))

    def sample(self) -> NDArray:
        """Return evenly spaced rows: all of them, up to two million numbers."""
        rows = []
        start = 0
        for piece in self.pieces():
            step = -(-self.networks * piece[0].size // _SAMPLE_NUMBERS)
            rows.append(piece[-start % step :: step].copy())
            start += len(piece)
        return np.concatenate(rows)
