"""Power control for any combiner or precoder, given its SINR coefficients. See docs/power.md."""

from cfjax.coefficients import Coefficients, LinkCoefficients
from cfjax.power.results import MaxMin, Stationary, Targeted
from cfjax.power.solvers import max_min, proportional_fair, sum_rate, target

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
