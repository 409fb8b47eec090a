"""Random networks: positions, large-scale fading and pilots."""

from cfjax.network.geometry import positions
from cfjax.network.large_scale import gains
from cfjax.network.pilots import orthogonal_pilots, random_pilots
from cfjax.settings import Propagation, Radio

__all__ = ["Propagation", "Radio", "gains", "orthogonal_pilots", "positions", "random_pilots"]
