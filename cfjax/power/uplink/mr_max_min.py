"""Max-min uplink power control for maximum-ratio (MR) combining under the hardening bound.

The bound's SINR coefficients are in closed form, so the powers depend only on large-scale
statistics.
"""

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
    """Maximise the minimum of `sinr_mr_bound` over 0 ≤ η ≤ 1, by the iteration of `max_min`.

    The arrays are those of `sinr_mr_bound`, and the options are those of `max_min`.
    """
    coefficients = mr_coefficients(beta, gamma, rho_u, summed_covariance)
    return fixed_receiver.max_min(*coefficients[:2], tol=tol, max_iterations=max_iterations)
