"""Batched Monte Carlo simulation and certified power control for cell-free massive MIMO.

Equation and algorithm numbers are those of H. Yan, A. Ashikhmin and H. Yang, "A Scalable and
Energy Efficient IoT System Supported by Cell-Free Massive MIMO".
"""

from cfjax.errors import InputError
from cfjax.status import Status

__all__ = ["InputError", "Status", "__version__"]
__version__ = "0.1.0"
