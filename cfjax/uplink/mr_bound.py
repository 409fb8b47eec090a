"""Maximum-ratio combining under the use-and-then-forget bound, in closed form."""

import jax.numpy as jnp

from cfjax.numerics.contract import public
from cfjax.numerics.elementwise import divide, squared
from cfjax.numerics.shapes import Count, Links, Number, NumberPerDevice, Pairs, PerDevice
from cfjax.uplink import receivers
from cfjax.uplink.max_min_control import balance
from cfjax.uplink.results import PowerControl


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
    return _receiver(beta, gamma, rho_u, summed_covariance).sinr(eta)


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
    receiver = _receiver(beta, gamma, rho_u, summed_covariance)
    return balance(receiver, receivers.stopping("fast", tol, max_iterations, beta))


def _receiver(
    beta: Links, gamma: Links, rho_u: NumberPerDevice, summed_covariance: Pairs | None
) -> receivers.Receiver:
    total = gamma.sum(0)
    coupling = divide(gamma, total).T @ (rho_u * beta)
    if summed_covariance is not None:
        coherent = squared(divide(summed_covariance, jnp.sqrt(total)[:, None]) * rho_u**0.5)
        coupling += jnp.where(jnp.eye(len(total), dtype=bool), 0, coherent)
    alone = rho_u * total

    def gains(eta: PerDevice) -> PerDevice:
        return alone / (1 + coupling @ eta)

    return receivers.Receiver(lambda eta, _: gains(eta), alone, lambda eta: eta * gains(eta))
