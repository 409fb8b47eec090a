"""Stopping a run once its results have the accuracy that the keys `until` ask for.

The accuracy is tested only at fixed numbers of networks, and the run is cut off at the first that
passes. So its length does not depend on the batches, on the machine, or on being resumed.
"""

import math
from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from cfjax.errors import InputError
from cfjax.files.results import Batch
from cfjax.report.accuracy import Target

# With fewer networks, the interval of a tail percentile is itself too uncertain to stop by.
_FIRST_TEST = 100
_GROWTH = 1.25  # of the number of networks from one test to the next


def counts_to_test() -> Iterator[int]:
    """Yield the numbers of networks at which the accuracy is tested, without end."""
    count = _FIRST_TEST
    while True:
        yield count
        count = math.ceil(count * _GROWTH)


class StoppingRule:
    """The test of one run's accuracy, which is shown the run's batches in order.

    Args:
        target: the accuracy to reach.
        stored: the batches that an earlier process has stored. The run is never cut off within
            them, since that would lose results.

    Attributes:
        networks: how many the run has so far or, once `is_met`, in all.
    """

    def __init__(self, target: Target, stored: Iterable[Batch] = ()) -> None:
        self.target = target
        self.networks = 0
        self.is_met = False
        self._values: dict[str, list[NDArray]] = {}  # by the path of the scheme's dataset
        for batch in stored:
            self._append(batch)
        if self.networks:
            self._test_from(self.networks)

    def keep(self, batch: Batch) -> Batch:
        """Return the part of the next batch that the run needs: all of it, unless `is_met`."""
        start = self.networks
        self._append(batch)
        if not self._values:
            raise InputError(
                f"until.quantity={self.target.quantity} is not among the results of this run. Set "
                "the keys that turn it on, or choose another."
            )
        self._test_from(start + 1)
        return {key: rows[: self.networks - start] for key, rows in batch.items()}

    def _append(self, batch: Batch) -> None:
        for key, rows in batch.items():
            if key.startswith("schemes/") and key.split("/", 2)[2] == self.target.dataset:
                self._values.setdefault(key, []).append(self.target.reduce(rows))
        self.networks += len(next(iter(batch.values())))

    def _test_from(self, first_count: int) -> None:
        """Make the tests that are due from `first_count` networks on, until one passes."""
        for count in counts_to_test():
            if count > self.networks:
                return
            if count >= first_count and self._values and self._passes(count):
                self.networks, self.is_met = count, True
                return

    def _passes(self, count: int) -> bool:
        return all(
            self.target.error_of(np.concatenate(pieces)[:count]) <= self.target.error
            for pieces in self._values.values()
        )
