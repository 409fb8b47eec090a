"""Your own stages: what they receive and return. docs/schemes.md shows how to write them."""

from cfjax.interface.answers import Outcome
from cfjax.interface.markers import on_host
from cfjax.interface.networks import Downlink, Uplink
from cfjax.interface.site import Site

__all__ = ["Downlink", "Outcome", "Site", "Uplink", "on_host"]
