"""Public functions for the downlink SINR and power control under conjugate beamforming.

They implement Sections VI and VII of the paper, whose APs have one antenna. For APs with N
antennas, pass N·gamma and N·covariance, and every formula holds unchanged.
"""

from cfjax.numerics.signatures import shorten_signatures
from cfjax.power.downlink.certificate import Allocation
from cfjax.power.downlink.heuristics import fractional, uniform
from cfjax.power.downlink.max_min_control import max_min, max_min_fixed_power
from cfjax.power.downlink.target_control import LeastPower, target
from cfjax.processing.sinr.conjugate_beamforming import sinr, sinr_from_pilots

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
shorten_signatures(globals()[name] for name in __all__)
