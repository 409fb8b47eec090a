"""Max-min power control for maximum-ratio combining under the hardening bound."""

from cfjax.numerics.public_api import public
from cfjax.numerics.shapes import Count, Links, Number, NumberPerDevice, Pairs
from cfjax.power.uplink import fixed_receiver
from cfjax.power.uplink.results import PowerControl
from cfjax.processing.sinr.mr_bound import mr_coefficients


@public
def max_min_mr_bound(
    beta: Links,
    gamma: Links,
    rho_u: NumberPerDevice,
    summed_covariance: Pairs | None = None,
    *,
    tol: Number | None = None,
    max_iterations: Count | None = None,
) -> PowerControl:
    """Maximise the least `sinr_mr_bound` over 0 ≤ η ≤ 1, by the iteration of `max_min`."""
    coefficients = mr_coefficients(beta, gamma, rho_u, summed_covariance)
    return fixed_receiver.max_min(*coefficients[:2], tol=tol, max_iterations=max_iterations)
