"""Downlink max-min SINR when each AP's total power is given, problem (43).

With orthogonal pilots and fixed AP powers, the interference is fixed too. If AP m gives device k
the share q_mk of its power, then SINR_k = (Σ_m √(Ã_mk q_mk))², with Ã from `link_quality`.

The dual problem has one variable y_k per device. With n = √(Ã y), any positive y gives the shares
q_mk = y_k Ã_mk / n_m² and the upper bound (Σ_m n_m / Σ_k √y_k)² on the optimum. docs/downlink.md
has the proof.
"""

import jax
import jax.numpy as jnp

from cfjax.numerics import iteration
from cfjax.numerics.elementwise import safe_divide, safe_sqrt
from cfjax.numerics.shapes import Count, Links, Number, PerAp, PerDevice, Scalar
from cfjax.power.downlink.certificate import Candidate
from cfjax.power.duality import updates
from cfjax.power.duality.bracket import Bracket


def link_quality(beta: Links, gamma: Links, ap_power: PerAp, rho_d: Number) -> Links:
    """Return Ã_mk = ρ_d γ_mk p_m / (1 + ρ_d Σ_m' p_m' β_m'k), [M, K].

    This is the SINR that device k would get from AP m's signal alone, if that AP gave it all of
    its power. `ap_power` is p, as a fraction of an AP's maximum power.
    """
    return rho_d * gamma * ap_power[:, None] / (1 + ap_power @ (rho_d * beta))


def solve(
    beta: Links, gamma: Links, ap_power: PerAp, rho_d: Number, tol: Number, max_iterations: Count
) -> Candidate:
    """Maximise the minimum SINR by iterating y ← y/SINR, until the relative gap is `tol`.

    The returned upper bound is differentiable. The optimum is the bound's minimum over y, so by
    the envelope theorem its gradient is that of the bound at the final y. The loop itself is
    never differentiated.
    """
    quality = link_quality(beta, gamma, ap_power, rho_d)
    total_quality = jax.lax.stop_gradient(quality.sum(0))
    reachable = total_quality > 0
    # Each column of Ã is divided by its sum, and y_k is held multiplied by that sum.
    scaled_quality = safe_divide(quality, total_quality)
    A = jax.lax.stop_gradient(scaled_quality)

    def dual_bound(n: PerAp, y: PerDevice) -> Scalar:
        return safe_divide(n.sum(), jnp.sqrt(safe_divide(y, total_quality)).sum()) ** 2

    def step(log_y: PerDevice, carry: tuple) -> tuple[PerDevice, tuple, Scalar]:
        bracket, tightest_y = carry
        y = updates.from_logarithms(log_y, reachable)
        n = jnp.sqrt(A @ y)
        sinr = total_quality * y * (safe_divide(1, n) @ A) ** 2
        upper_bound = dual_bound(n, y)
        tightest_y = jnp.where(upper_bound < bracket.upper, y, tightest_y)
        bracket, gap = bracket.tighten(reachable, sinr, upper_bound, y)
        return updates.to_logarithms(y / sinr, reachable), (bracket, tightest_y), gap

    zeros = jnp.zeros_like(total_quality)
    result = iteration.fixed_point(
        step,
        zeros,
        (Bracket.empty(A, zeros), zeros),
        tol=tol,
        max_iterations=max_iterations,
        memory=updates.ANDERSON_MEMORY,
    )
    bracket, tightest_y = result.carry
    shares = safe_divide(A * bracket.powers, (A @ bracket.powers)[:, None])
    eta = safe_divide(ap_power[:, None] * shares, gamma)
    return Candidate(
        eta, dual_bound(safe_sqrt(scaled_quality @ tightest_y), tightest_y), result.iterations
    )
