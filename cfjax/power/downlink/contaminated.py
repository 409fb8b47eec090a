"""Downlink max-min SINR under conjugate beamforming with pilot contamination, problem (41).

This is the special case of `cfjax.power.duality.max_min_duality` in which the non-coherent
interference from AP m at device k is ρ_d β_mk p_m, however the AP divides its power p_m. The
multipliers of the AP power limits then follow exactly from water-filling, as in the module
`orthogonal`.
"""

from typing import Any

import jax.numpy as jnp

from cfjax.numerics.elementwise import safe_divide
from cfjax.numerics.shapes import Count, Covariance, Links, Number, PerDevice, Scalar
from cfjax.power.downlink.certificate import Candidate
from cfjax.power.duality import updates
from cfjax.power.duality.beams import AllLinks, Beams
from cfjax.power.duality.max_min_duality import NoncoherentModel, iterate


def solve(
    beta: Links,
    gamma: Links,
    rho_d: Number,
    covariance: Covariance,
    tol: Number,
    max_iterations: Count,
) -> Candidate:
    """Maximise the minimum SINR with pilot contamination, until the relative gap is `tol`."""
    B = rho_d * beta

    def inverse_power_costs(
        w: PerDevice, y: PerDevice, e: Beams, at_full_power: Any
    ) -> tuple[Scalar, Beams, Any]:
        f = B @ w
        n = jnp.sqrt(y @ e**2)
        level, at_full_power = updates.water_level(n, f, w.sum(), at_full_power)
        return level, safe_divide(1, jnp.maximum(f, level * n)), at_full_power

    noncoherent = NoncoherentModel(
        inverse_power_costs, jnp.ones(len(beta), bool), lambda x: (x**2).sum(0) @ B
    )
    layout = conjugate_layout(gamma, rho_d, covariance)
    x, upper_bound, steps, _ = iterate(rho_d * gamma, layout, noncoherent, tol, max_iterations)
    return Candidate(safe_divide(x**2, gamma), upper_bound, steps)


def conjugate_layout(gamma: Links, rho_d: Number, covariance: Covariance) -> AllLinks:
    """Return the beam layout of conjugate beamforming.

    It holds the coherent interference gains r_mkj = √ρ_d R_m[k, j] / √γ_mj, where R_m is the
    `covariance` of AP m's channel estimates.
    """
    return AllLinks.from_coherent_gains(
        safe_divide(covariance * rho_d**0.5, jnp.sqrt(gamma)[:, None, :])
    )
