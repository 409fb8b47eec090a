"""Channel estimation from uplink pilots, equations (2)–(6).

This stage follows pilot assignment and clustering. It gives the combiners, precoders and power
rules the channel estimates ĝ and the statistics of the estimation error.

These modules hold formulas on plain arrays:

- `pilot_signal` forms the received pilot signal.
- `linear_mmse` is the linear MMSE (LMMSE) estimator for arbitrary pilots. It uses the per-AP filter
  of `ap_filter`, which `ap_signals` applies to many realisations at once.
- `pilot_projection` is the simpler estimator that correlates with each device's own pilot.
- `statistics` defines the records that the estimators return.

A simulation uses the interface in `estimator`, which has one implementation per channel model:

- `uncorrelated` covers i.i.d. Rayleigh fading, and is built on `pilot_phase`.
- `correlated` covers spatially correlated Rayleigh fading.
- `known_phase` covers Rician fading with a known line-of-sight component.
- `simulated` covers any other channel or estimator, by simulating the pilot transmission.
- `distorted` wraps one of the first three, and adds hardware impairments and channel aging.
"""

from cfjax.estimation.linear_mmse import covariance, lmmse, lmmse_estimate
from cfjax.estimation.pilot_projection import projection, projection_estimate
from cfjax.estimation.statistics import Statistics
from cfjax.numerics.signatures import shorten_signatures

__all__ = [
    "Statistics",
    "covariance",
    "lmmse",
    "lmmse_estimate",
    "projection",
    "projection_estimate",
]
shorten_signatures(globals()[name] for name in __all__)
