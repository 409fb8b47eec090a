"""Max-min and target power control for MMSE combining with clusters and spatial correlation.

The paper's Algorithms 1 and 3 need only that SINR_k/η_k falls when any power rises. That still
holds for MMSE combining over any fixed set of antennas, so the same iterations apply. The uplink
power rules use this module when a network has clusters or correlated antennas.
"""

from cfjax.numerics.public_api import public
from cfjax.numerics.shapes import Count, Links, Matrices, Number, NumberPerDevice, Parts, PerDevice
from cfjax.power.uplink import sinr_models
from cfjax.power.uplink.max_min_control import ALGORITHM_1, solve_max_min
from cfjax.power.uplink.results import PowerControl
from cfjax.power.uplink.target_control import ALGORITHM_3, solve_target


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
    """Maximise the minimum MMSE SINR in one fading draw, by Algorithm 1.

    The options are those of `cfjax.uplink.max_min`.

    Args:
        g_hat: the channel estimates, as real and imaginary parts.
        errors: the covariances C_mk of the estimation errors.
        clusters: 1 where the AP serves the device and 0 elsewhere, or None if all APs serve all.
        rho_u: the maximum data power over the noise power.
    """
    rho_u = sinr_models.weighted_rho(rho_u, power_weights)
    model = sinr_models.clustered_mmse(g_hat, errors, clusters, rho_u)
    stopping = sinr_models.stopping_rule(method, tol, max_iterations, model.interference_free_snr)
    return solve_max_min(ALGORITHM_1[method], model, stopping, rate_weights, drop, drop_weight)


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
    """Find the least powers that give the MMSE SINR `target_sinr` in one draw, by Algorithm 3.

    The arrays are those of `max_min`, and the options are those of `cfjax.uplink.target`.
    """
    rho_u = sinr_models.weighted_rho(rho_u, power_weights)
    model = sinr_models.clustered_mmse(g_hat, errors, clusters, rho_u)
    stopping = sinr_models.stopping_rule(method, tol, max_iterations, model.interference_free_snr)
    return solve_target(ALGORITHM_3[method], model, stopping, target_sinr, rate_weights, admission)
