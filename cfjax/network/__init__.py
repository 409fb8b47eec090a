"""Models of a random network: positions, large-scale fading, pilots and small-scale fading.

These are the first stages of the pipeline, before channel estimation. The names in `__all__` are
public, and the files are not.

Files:
    geometry: positions, distances and angles on a square, which may wrap around.
    large_scale: the gains β, which combine `path_loss` or `tr38901` with `shadowing`.
    line_of_sight: which links have one, their Rician factors, and steering vectors.
    correlation: the spatial correlation between an AP's antennas.
    pilots: pilot matrices and pilot assignment.
    clusters: which APs serve which devices.
    groups: which APs share a processor.
    fading: the small-scale fading models.
"""

from cfjax.network.geometry import positions
from cfjax.network.large_scale import gains
from cfjax.network.pilots import orthogonal_pilots, random_pilots
from cfjax.numerics.signatures import shorten_signatures
from cfjax.settings import Propagation, Radio

__all__ = ["Propagation", "Radio", "gains", "orthogonal_pilots", "positions", "random_pilots"]
shorten_signatures(globals()[name] for name in __all__)
