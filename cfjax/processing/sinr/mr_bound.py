"""Maximum-ratio combining under the use-and-then-forget bound, in closed form."""

import jax.numpy as jnp

from cfjax.numerics.elementwise import divide, root, squared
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
    """Return the SINR, [K], of MR when the decoder knows only channel statistics.

    SINR_k = ρ_u η_k (Σ_m γ_mk)² / (Σ_m γ_mk (1 + ρ_u Σ_j η_j β_mj) + ρ_u Σ_{j≠k} η_j |S_kj|²).
    S = `summed_covariance` is `estimation.covariance(...).sum(0)`, [K, K]; leave it out when no
    two pilots overlap. `beta` and `gamma` are [M, K], one row an antenna.
    """
    return mr_coefficients(beta, gamma, rho_u, summed_covariance).sinr(eta)


def mr_coefficients(
    beta: Links, gamma: Links, rho_u: NumberPerDevice, summed_covariance: Pairs | None
) -> Coefficients:
    """Return the coefficients of `sinr_mr_bound`."""
    total = gamma.sum(0)
    coupling = divide(gamma, total).T @ (rho_u * beta)
    if summed_covariance is not None:
        coherent = squared(divide(summed_covariance, root(total)[:, None]) * root(rho_u))
        coupling += jnp.where(jnp.eye(len(total), dtype=bool), 0, coherent)
    return Coefficients(rho_u * total, coupling)
