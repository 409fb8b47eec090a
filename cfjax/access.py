"""Grant-free access: who is active, and which packets are lost. See docs/access.md."""

from cfjax.processing.access.detection import Detection, detect
from cfjax.processing.access.packet_error import normal_approximation, rcus

__all__ = ["Detection", "detect", "normal_approximation", "rcus"]
