"""The result that the iterative uplink power control functions return."""

from typing import NamedTuple

from cfjax.numerics.shapes import DeviceMask, Integer, PerDevice, Scalar


class PowerControl(NamedTuple):
    """The powers that an uplink algorithm chose, the SINRs that they give, and how it ended.

    For max-min control with equal weights, `residual` is at least max SINR / min SINR − 1, and the
    optimal SINR lies between those two.
    """

    eta: PerDevice  # [K], fractions of the maximum power, in [0, 1]
    sinr: PerDevice  # [K], linear
    served: DeviceMask  # [K], false for a device that was dropped
    status: Integer  # a `cfjax.Status`
    iterations: Integer
    residual: Scalar  # the largest relative difference between an SINR and its target
