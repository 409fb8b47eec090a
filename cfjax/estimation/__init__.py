"""Channel estimation from pilots, equations (2)–(6)."""

from cfjax.estimation.linear_mmse import covariance, lmmse, lmmse_estimate
from cfjax.estimation.pilot_projection import projection, projection_estimate
from cfjax.estimation.statistics import Statistics

__all__ = [
    "Statistics",
    "covariance",
    "lmmse",
    "lmmse_estimate",
    "projection",
    "projection_estimate",
]
