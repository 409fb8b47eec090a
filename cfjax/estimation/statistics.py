"""What every estimator reports."""

from typing import NamedTuple

from cfjax.numerics.shapes import Links


class Statistics(NamedTuple):
    """Variances of the estimate (5) and of its error (6), [M, K], linear. They add up to β.

    Both are carried because subtracting one from β loses the other in float32.
    """

    gamma: Links
    error: Links
