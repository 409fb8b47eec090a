"""Public functions for uplink combining, SINRs and power control.

They implement Sections III and IV of the paper, and local combining at each AP. In their names,
`mr` is maximum ratio combining, and `rm` is the paper's random-matrix approximation of the SINR.
"""

from cfjax.numerics.signatures import shorten_signatures
from cfjax.power.uplink.fractional_power import fractional
from cfjax.power.uplink.max_min_control import max_min, max_min_rm
from cfjax.power.uplink.mr_max_min import max_min_mr_bound
from cfjax.power.uplink.results import PowerControl
from cfjax.power.uplink.target_control import target, target_rm
from cfjax.processing.sinr.approximations import Approximation, sinr_rm1, sinr_rm2
from cfjax.processing.sinr.centralized_combining import (
    combiner_mmse,
    sinr_combiner,
    sinr_mmse,
    sinr_mr,
)
from cfjax.processing.sinr.distributed_combining import sinr_local_mmse, sinr_local_mr
from cfjax.processing.sinr.mr_bound import sinr_mr_bound

__all__ = [
    "Approximation",
    "PowerControl",
    "combiner_mmse",
    "fractional",
    "max_min",
    "max_min_mr_bound",
    "max_min_rm",
    "sinr_combiner",
    "sinr_local_mmse",
    "sinr_local_mr",
    "sinr_mmse",
    "sinr_mr",
    "sinr_mr_bound",
    "sinr_rm1",
    "sinr_rm2",
    "target",
    "target_rm",
]
shorten_signatures(globals()[name] for name in __all__)
