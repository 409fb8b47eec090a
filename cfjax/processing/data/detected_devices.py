"""The devices of a grant-free network that may be active, and those that were detected."""

from typing import NamedTuple

from jaxtyping import Array, Int

from cfjax.numerics.shapes import Integer
from cfjax.processing.data.site import Site


class Access(NamedTuple):
    """Devices are given by their places in `everyone`, whose order says nothing of activity."""

    everyone: Site
    active: Int[Array, "K"]
    detected: Int[Array, "draws slots"]  # −1 in a slot that stays empty
    status: Integer  # the detector's worst
    record: dict[str, Array]  # its errors, by their datasets' names
