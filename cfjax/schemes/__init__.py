"""Your own stages: what they receive and return. docs/schemes.md shows how to write them."""

from cfjax.processing.data.answers import Outcome
from cfjax.processing.data.markers import on_host
from cfjax.processing.data.networks import Downlink, Uplink
from cfjax.processing.data.site import Site

__all__ = ["Downlink", "Outcome", "Site", "Uplink", "on_host"]
