"""The built-in downlink power rules, under the names that configs and result files use.

They are implemented in `cfjax.power.rules.downlink`.
"""

from cfjax.power.rules.downlink import (
    equal,
    fractional,
    full_power,
    graph_nn,
    max_min,
    max_min_learned,
    uniform_nn,
    uniform_opt,
)

__all__ = [
    "equal",
    "fractional",
    "full_power",
    "graph_nn",
    "max_min",
    "max_min_learned",
    "uniform_nn",
    "uniform_opt",
]
