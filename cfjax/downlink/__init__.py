"""Downlink SINR and power control under conjugate beamforming, Sections VI and VII of the paper.

For APs of N antennas, pass N·gamma and N·covariance; every formula then holds as it stands.
"""

from cfjax.downlink.certificate import Allocation
from cfjax.downlink.closed_form import sinr, sinr_from_pilots
from cfjax.downlink.heuristics import fractional, uniform
from cfjax.downlink.optimum import max_min, max_min_fixed_power
from cfjax.downlink.target_control import LeastPower, target

__all__ = [
    "Allocation",
    "LeastPower",
    "fractional",
    "max_min",
    "max_min_fixed_power",
    "sinr",
    "sinr_from_pilots",
    "target",
    "uniform",
]
