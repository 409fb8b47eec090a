"""What the iterative uplink functions return."""

from typing import NamedTuple

from cfjax.numerics.shapes import DeviceMask, Integer, PerDevice, Scalar


class PowerControl(NamedTuple):
    """Powers η in [0, 1], the SINRs that they give, and who is served; each [K].

    `residual` is the largest relative miss of the SINR goals. For max-min with equal weights it
    is max SINR / min SINR − 1 or more, and the optimum lies between those two SINRs.
    """

    eta: PerDevice
    sinr: PerDevice
    served: DeviceMask
    status: Integer
    iterations: Integer
    residual: Scalar
