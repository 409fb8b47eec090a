"""The result of activity detection in grant-free access, which later stages read."""

from typing import NamedTuple

from jaxtyping import Array, Int

from cfjax.numerics.shapes import Integer
from cfjax.processing.data.site import Site


class Access(NamedTuple):
    """The devices that may be active, those that are, and those detected in each draw.

    A device is identified by its index in `everyone`, whose order reveals nothing about activity.
    """

    everyone: Site  # the whole population of devices, active or idle
    active: Int[Array, "K"]  # the indices of the active devices
    detected: Int[Array, "draws slots"]  # the indices of the detected devices, padded with −1
    status: Integer  # the detector's worst `cfjax.Status` over the draws
    record: dict[str, Array]  # the rates of missed detection and false alarm, by dataset name
