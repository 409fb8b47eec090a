"""Downlink max-min SINR under conjugate beamforming with orthogonal pilots, problem (42).

The solver uses uplink-downlink duality, at a cost of O(MK) per step. It iterates on the dual
variables w, which are the virtual uplink powers, and on the downlink power variables y. With
A = ρ_d γ and B = ρ_d β, a step is:

1. Compute f = B w, the virtual uplink interference at each AP, and n = √(A y).
2. Find the water level s for which Σ_m max(0, s n_m − f_m) = Σ_k w_k.
3. Compute D = max(f, s n) and c = Aᵀ(1/D).
4. The powers η_mk = ρ_d s² y_k / D_m² are feasible, so their minimum SINR is a lower bound on the
   optimum. The largest virtual uplink SINR, max_k w_k c_k, is an upper bound.
5. Update w ← 1/c and y ← y/SINR.

docs/downlink.md proves the upper bound.
"""

import jax.numpy as jnp

from cfjax.numerics import iteration
from cfjax.numerics.elementwise import safe_divide
from cfjax.numerics.shapes import Count, Links, Number, Scalar
from cfjax.power.downlink.certificate import Candidate
from cfjax.power.duality import updates
from cfjax.power.duality.bracket import Bracket


def solve(
    beta: Links, gamma: Links, rho_d: Number, tol: Number, max_iterations: Count
) -> Candidate:
    """Maximise the minimum SINR with orthogonal pilots, until the relative gap is `tol`."""
    M, K = beta.shape
    total_gain = (rho_d * gamma).sum(0)
    reachable = total_gain > 0
    # To stay within the range of float32, each column of A is divided by its sum, and the iterates
    # `scaled_w` and `y` are held multiplied by that sum.
    A = safe_divide(rho_d * gamma, total_gain)
    B = rho_d * beta
    inverse_total_gain = safe_divide(1, total_gain)

    def step(point: iteration.Point, carry: tuple) -> tuple[iteration.Point, tuple, Scalar]:
        bracket, at_full_power = carry
        scaled_w = updates.from_logarithms(point[:K], reachable)
        y = updates.from_logarithms(point[K:], reachable)
        w = scaled_w * inverse_total_gain
        f = B @ w
        n = jnp.sqrt(A @ y)
        level, at_full_power = updates.water_level(n, f, w.sum(), at_full_power)
        ap_scale = jnp.where(n > 0, level / jnp.maximum(f, level * n), 0)  # s / D
        c = ap_scale @ A  # includes the factor s
        interference = 1 + (ap_scale * n) ** 2 @ B

        sinr = total_gain * y * c**2 / interference
        bracket, gap = bracket.tighten(reachable, sinr, (scaled_w * c).max() / level, (ap_scale, y))
        next_point = updates.to_logarithms(jnp.stack([1 / c, y / sinr]), reachable)
        return next_point.ravel(), (bracket, at_full_power), gap

    initial_bracket = Bracket.empty(beta, (jnp.zeros_like(beta[:, 0]), jnp.zeros_like(total_gain)))
    result = iteration.fixed_point(
        step,
        jnp.zeros(2 * K, beta.dtype),
        (initial_bracket, jnp.ones(M, bool)),
        tol=tol,
        max_iterations=max_iterations,
        memory=updates.ANDERSON_MEMORY,
    )
    bracket, _ = result.carry
    ap_scale, y = bracket.powers
    eta = safe_divide(ap_scale[:, None] ** 2 * y * A, gamma)
    return Candidate(eta, bracket.upper, result.iterations)
