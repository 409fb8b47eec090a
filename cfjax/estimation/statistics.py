"""What every estimator reports."""

from typing import NamedTuple

from cfjax.numerics.shapes import Links, Samples


class Statistics(NamedTuple):
    """Variances of the estimate (5) and of its error (6), [M, K], linear. They add up to β.

    Both are carried because subtracting one from β loses the other in float32.
    """

    gamma: Links
    error: Links


class Drawn(NamedTuple):
    """Independent realisations of the estimates at each AP, with the LMMSE statistics."""

    statistics: Statistics
    g_hat: Samples
    g_hat_projection: Samples | None  # from the same received pilots; None under correlation
    g: Samples | None = None  # the true channels, if they were simulated
