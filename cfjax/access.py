"""Public functions for grant-free access: activity detection and packet error probability.

`detect` estimates which devices are active from the received pilots. `normal_approximation` and
`rcus`, the random-coding union bound with parameter s, give the error probability of a short
packet. See docs/access.md.
"""

from cfjax.numerics.signatures import shorten_signatures
from cfjax.processing.access.detection import Detection, detect
from cfjax.processing.access.packet_error import normal_approximation, rcus

__all__ = ["Detection", "detect", "normal_approximation", "rcus"]
shorten_signatures(globals()[name] for name in __all__)
