"""The optimum of (41): conjugate beamforming with pilot contamination."""

from typing import Any

import jax.numpy as jnp

from cfjax.numerics.elementwise import divide
from cfjax.numerics.shapes import Count, Covariance, Links, Number, PerDevice, Scalar
from cfjax.power.downlink.certificate import Candidate
from cfjax.power.duality import updates
from cfjax.power.duality.beams import AllLinks, Beams
from cfjax.power.duality.max_min_duality import Scattering, iterate


def solve(
    beta: Links,
    gamma: Links,
    rho_d: Number,
    covariance: Covariance,
    tol: Number,
    max_iterations: Count,
) -> Candidate:
    """Solve (41). An AP's beams all scatter alike, so its power's price is in closed form."""
    B = rho_d * beta

    def prices(w: PerDevice, y: PerDevice, e: Beams, full: Any) -> tuple[Scalar, Beams, Any]:
        f = B @ w
        n = jnp.sqrt(y @ e**2)
        s, full = updates.water_level(n, f, w.sum(), full)
        return s, divide(1, jnp.maximum(f, s * n)), full

    scattering = Scattering(prices, jnp.ones(len(beta), bool), lambda x: (x**2).sum(0) @ B)
    layout = conjugate_beams(gamma, rho_d, covariance)
    x, upper, steps, _ = iterate(rho_d * gamma, layout, scattering, tol, max_iterations)
    return Candidate(divide(x**2, gamma), upper, steps)


def conjugate_beams(gamma: Links, rho_d: Number, covariance: Covariance) -> AllLinks:
    """Return the leaks r_mkj = √ρ_d R_m[k, j] / √γ_mj of conjugate beamforming."""
    return AllLinks.of(divide(covariance * rho_d**0.5, jnp.sqrt(gamma)[:, None, :]))
