"""Algorithms 1 and 3 under spatial correlation and clusters.

SINR/η of MMSE combining over any fixed set of antennas still falls as any power rises, which is all
that they need. `errors` is C, [M, K, N, N], and `clusters` holds ones and zeros. The options are
those of `max_min` and `target`.
"""

from cfjax.numerics.public_api import public
from cfjax.numerics.shapes import Count, Links, Matrices, Number, NumberPerDevice, Parts, PerDevice
from cfjax.power.uplink import sinr_models
from cfjax.power.uplink.max_min_control import ALGORITHM_1, balance
from cfjax.power.uplink.results import PowerControl
from cfjax.power.uplink.target_control import ALGORITHM_3, reach


@public
def max_min(
    g_hat: Parts,
    errors: Matrices,
    clusters: Links | None,
    rho_u: NumberPerDevice,
    *,
    rate_weights: PerDevice | None = None,
    power_weights: PerDevice | None = None,
    drop: int = 0,
    drop_weight: Number = 0.0,
    method: str = "fast",
    tol: Number | None = None,
    max_iterations: Count | None = None,
) -> PowerControl:
    """Algorithm 1, for one draw."""
    rho_u = sinr_models.weighted(rho_u, power_weights)
    receiver = sinr_models.exact_in_clusters(g_hat, errors, clusters, rho_u)
    stopping = sinr_models.stopping(method, tol, max_iterations, receiver.alone)
    return balance(ALGORITHM_1[method], receiver, stopping, rate_weights, drop, drop_weight)


@public
def target(
    g_hat: Parts,
    errors: Matrices,
    clusters: Links | None,
    rho_u: NumberPerDevice,
    target_sinr: NumberPerDevice,
    *,
    rate_weights: PerDevice | None = None,
    power_weights: PerDevice | None = None,
    admission: str = "paper",
    method: str = "fast",
    tol: Number | None = None,
    max_iterations: Count | None = None,
) -> PowerControl:
    """Algorithm 3, for one draw."""
    rho_u = sinr_models.weighted(rho_u, power_weights)
    receiver = sinr_models.exact_in_clusters(g_hat, errors, clusters, rho_u)
    stopping = sinr_models.stopping(method, tol, max_iterations, receiver.alone)
    return reach(ALGORITHM_3[method], receiver, stopping, target_sinr, rate_weights, admission)
