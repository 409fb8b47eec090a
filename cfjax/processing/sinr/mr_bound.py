"""The use-and-then-forget (hardening) bound of uplink maximum-ratio (MR) combining.

The combiner is v_k = ĝ_k over all APs, and the decoder knows only the mean gain. Under i.i.d.
Rayleigh fading the SINR has the closed form that `sinr_mr_bound` states, so it needs no draws.
"""

import jax.numpy as jnp

from cfjax.numerics.elementwise import abs_squared, safe_divide, safe_sqrt
from cfjax.numerics.public_api import public
from cfjax.numerics.shapes import Links, NumberPerDevice, Pairs, PerDevice
from cfjax.processing.data.coefficients import Coefficients


@public
def sinr_mr_bound(
    beta: Links,
    gamma: Links,
    eta: PerDevice,
    rho_u: NumberPerDevice,
    summed_covariance: Pairs | None = None,
) -> PerDevice:
    """Return the SINR of maximum-ratio combining when the decoder knows only statistics, [K].

        SINR_k = ρ_u η_k (Σ_m γ_mk)² / (Σ_m γ_mk (1 + ρ_u Σ_j η_j β_mj) + ρ_u Σ_{j≠k} η_j |S_kj|²)

    Args:
        beta: the large-scale fading gains, [M, K], with one row per antenna.
        gamma: the variances of the channel estimates, in the same shape.
        eta: the power coefficients, [K], from 0 to 1.
        rho_u: the maximum data power over the noise power; one number, or one per device.
        summed_covariance: S = `estimation.covariance(...).sum(0)`, [K, K], which describes pilot
            contamination. Leave it out if no two pilots overlap.
    """
    return mr_coefficients(beta, gamma, rho_u, summed_covariance).sinr(eta)


def mr_coefficients(
    beta: Links, gamma: Links, rho_u: NumberPerDevice, summed_covariance: Pairs | None
) -> Coefficients:
    """Return the SINR of `sinr_mr_bound` as `Coefficients`, which hold for any η."""
    gamma_sum = gamma.sum(0)
    interference = safe_divide(gamma, gamma_sum).T @ (rho_u * beta)
    if summed_covariance is not None:
        contamination = abs_squared(
            safe_divide(summed_covariance, safe_sqrt(gamma_sum)[:, None]) * safe_sqrt(rho_u)
        )
        interference += jnp.where(jnp.eye(len(gamma_sum), dtype=bool), 0, contamination)
    return Coefficients(rho_u * gamma_sum, interference)
