"""The optimum of (43), where each AP's power is given."""

import jax
import jax.numpy as jnp

from cfjax.numerics import iteration
from cfjax.numerics.elementwise import divide, root
from cfjax.numerics.shapes import Count, Links, Number, PerAp, PerDevice, Scalar
from cfjax.power.downlink.certificate import Candidate
from cfjax.power.duality import updates
from cfjax.power.duality.bracket import Bracket


def link_quality(beta: Links, gamma: Links, ap_power: PerAp, rho_d: Number) -> Links:
    """Return Ã_mk = ρ_d γ_mk p_m / (1 + ρ_d Σ_m' p_m' β_m'k), [M, K].

    If AP m gives device k the share q_mk of its power, SINR_k = (Σ_m √(Ã_mk q_mk))².
    """
    return rho_d * gamma * ap_power[:, None] / (1 + ap_power @ (rho_d * beta))


def solve(
    beta: Links, gamma: Links, ap_power: PerAp, rho_d: Number, tol: Number, max_iterations: Count
) -> Candidate:
    """Iterate y ← y/SINR. The bound (Σ_m n_m / Σ_k √y_k)², n = √(Ã y), holds for any y.

    The optimum is that bound's minimum over y. So by the envelope theorem its gradient is the
    bound's at the final y, and the loop is never differentiated.
    """
    quality = link_quality(beta, gamma, ap_power, rho_d)
    total = jax.lax.stop_gradient(quality.sum(0))
    reached = total > 0
    scaled = divide(quality, total)
    A = jax.lax.stop_gradient(scaled)

    def bound(n: PerAp, y: PerDevice) -> Scalar:
        return divide(n.sum(), jnp.sqrt(divide(y, total)).sum()) ** 2

    def step(x: PerDevice, carry: tuple) -> tuple[PerDevice, tuple, Scalar]:
        bracket, dual = carry
        y = updates.weights(x, reached)
        n = jnp.sqrt(A @ y)
        sinr = total * y * (divide(1, n) @ A) ** 2
        upper = bound(n, y)
        dual = jnp.where(upper < bracket.upper, y, dual)
        bracket, gap = bracket.tighten(reached, sinr, upper, y)
        return updates.logarithms(y / sinr, reached), (bracket, dual), gap

    zeros = jnp.zeros_like(total)
    end = iteration.fixed_point(
        step,
        zeros,
        (Bracket.empty(A, zeros), zeros),
        tol=tol,
        max_iterations=max_iterations,
        memory=updates.MEMORY,
    )
    bracket, dual = end.carry
    shares = divide(A * bracket.powers, (A @ bracket.powers)[:, None])
    eta = divide(ap_power[:, None] * shares, gamma)
    return Candidate(eta, bound(root(scaled @ dual), dual), end.iterations)
