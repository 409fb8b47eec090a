"""The types for writing your own stages of the pipeline, such as a power rule or a combiner.

A stage receives a `Site`, an `Uplink` or a `Downlink`, and a power rule may return an `Outcome`.
`on_host` marks a function that must run as ordinary Python, outside JAX's tracing. docs/schemes.md
shows how to write stages. The modules `uplink` and `downlink` hold the built-in power rules.
"""

from cfjax.numerics.signatures import shorten_signatures
from cfjax.processing.data.answers import Outcome
from cfjax.processing.data.networks import Downlink, Uplink
from cfjax.processing.data.site import Site
from cfjax.processing.data.traits import on_host

__all__ = ["Downlink", "Outcome", "Site", "Uplink", "on_host"]
shorten_signatures(globals()[name] for name in __all__)
