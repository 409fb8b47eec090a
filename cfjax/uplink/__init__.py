"""Uplink SINRs and power control, Sections III and IV of the paper."""

from cfjax.uplink.combining import combiner_mmse, sinr_combiner, sinr_mmse, sinr_mr
from cfjax.uplink.distributed import sinr_local_mmse, sinr_local_mr
from cfjax.uplink.fractional_power import fractional
from cfjax.uplink.max_min_control import max_min, max_min_rm
from cfjax.uplink.mr_bound import max_min_mr_bound, sinr_mr_bound
from cfjax.uplink.random_matrix import sinr_rm1, sinr_rm2
from cfjax.uplink.results import Approximation, PowerControl
from cfjax.uplink.target_control import target, target_rm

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
