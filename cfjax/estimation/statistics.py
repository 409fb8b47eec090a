"""The records that channel estimators return: variances, and realisations of the estimates.

Projection estimates come from correlating the received pilots with each device's own pilot; see the
module `cfjax.estimation.pilot_projection`.
"""

from typing import NamedTuple

from cfjax.numerics.shapes import Links, Samples


class Statistics(NamedTuple):
    """The variances of the channel estimate and of its error, equations (5) and (6).

    Both are on a linear scale, with one row per AP, [M, K], or one row per antenna, [M·N, K]. Under
    MMSE or linear MMSE estimation they add up to β; under an estimator such as least squares they
    do not. Even where they do, computing one by subtraction would lose its precision in float32.
    """

    gamma: Links  # γ = E|ĝ|²
    error: Links  # E|g − ĝ|²


class DrawnEstimates(NamedTuple):
    """Random realisations of the channel estimates at each AP, with the estimator's variances."""

    statistics: Statistics
    g_hat: Samples  # the channel estimates
    # The projection estimates from the same received pilots; only under i.i.d. Rayleigh fading.
    g_hat_projection: Samples | None
    g: Samples | None = None  # the true channels, if they were simulated
