"""Power control for any combiner or precoder, given its SINR coefficients. See docs/power.md."""

from cfjax.power.general.results import MaxMin, Stationary, Targeted
from cfjax.power.general.solvers import max_min, proportional_fair, sum_rate, target
from cfjax.processing.data.coefficients import Coefficients, LinkCoefficients

__all__ = [
    "Coefficients",
    "LinkCoefficients",
    "MaxMin",
    "Stationary",
    "Targeted",
    "max_min",
    "proportional_fair",
    "sum_rate",
    "target",
]
