"""Power control for any combiner or precoder, given its SINR coefficients. See docs/power.md.

This package exports the solvers for four problems: `max_min`, `sum_rate`, `proportional_fair` and
`target`. Each takes `Coefficients` (one power per device) or `LinkCoefficients` (one power per
link). It also holds the rest of the pipeline's power control:

- `rules/` has the power rules that schemes name. They apply the solvers to a network.
- `general/` has the solvers that work on SINR coefficients.
- `uplink/` has the paper's uplink algorithms, which `cfjax.uplink` exports.
- `downlink/` has the solvers for conjugate beamforming, which `cfjax.downlink` exports.
- `duality/` has the Lagrangian duality methods that `general/` and `downlink/` share.
- `learned/` has the neural networks that choose powers.
- `consumption.py` models the total power that a network consumes.
"""

from cfjax.numerics.signatures import shorten_signatures
from cfjax.power.general.results import MaxMin, Stationary, Targeted
from cfjax.power.general.solvers import max_min, proportional_fair, sum_rate, target
from cfjax.processing.data.coefficients import Coefficients, LinkCoefficients

__all__ = [
    "Coefficients",
    "LinkCoefficients",
    "MaxMin",
    "Stationary",
    "Targeted",
    "max_min",
    "proportional_fair",
    "sum_rate",
    "target",
]
shorten_signatures(globals()[name] for name in __all__)
