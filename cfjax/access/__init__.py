"""Grant-free access: who is active, and which packets are lost. See docs/access.md."""

from cfjax.access.covariance import covariance_ml
from cfjax.access.detection import Detection, detect, genie
from cfjax.access.packets import normal_approximation, rcus

__all__ = ["Detection", "covariance_ml", "detect", "genie", "normal_approximation", "rcus"]
