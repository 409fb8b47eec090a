"""The built-in downlink power rules, under the names that configs and results files use."""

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
