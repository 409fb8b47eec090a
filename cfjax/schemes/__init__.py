"""Your own stages: what they receive and return. docs/schemes.md shows how to write them."""

from cfjax.processing.data.answers import Outcome
from cfjax.processing.data.networks import Downlink, Uplink
from cfjax.processing.data.site import Site
from cfjax.processing.data.traits import on_host

__all__ = ["Downlink", "Outcome", "Site", "Uplink", "on_host"]
