"""Grant-free access: who is active, and which packets are lost. See docs/access.md."""

from cfjax.access.detection import Detection, detect
from cfjax.access.packets import normal_approximation, rcus

__all__ = ["Detection", "detect", "normal_approximation", "rcus"]
