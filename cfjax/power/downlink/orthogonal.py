"""The optimum of (42) by uplink-downlink duality, in O(MK) a step."""

import jax.numpy as jnp

from cfjax.numerics import iteration
from cfjax.numerics.elementwise import divide
from cfjax.numerics.shapes import Count, Links, Number, Scalar
from cfjax.power.downlink.certificate import Candidate
from cfjax.power.duality import updates
from cfjax.power.duality.bracket import Bracket


def solve(
    beta: Links, gamma: Links, rho_d: Number, tol: Number, max_iterations: Count
) -> Candidate:
    """Iterate on w, the devices' dual weights, and y, their powers."""
    M, K = beta.shape
    total = (rho_d * gamma).sum(0)
    reached = total > 0
    # Columns are scaled to sum 1, and w and y by the inverse, to keep float32 in range.
    A = divide(rho_d * gamma, total)
    B = rho_d * beta
    inverse_total = divide(1, total)

    def step(x: iteration.Point, carry: tuple) -> tuple[iteration.Point, tuple, Scalar]:
        bracket, full = carry
        scaled_w = updates.weights(x[:K], reached)
        y = updates.weights(x[K:], reached)
        w = scaled_w * inverse_total
        f = B @ w
        n = jnp.sqrt(A @ y)
        s, full = updates.water_level(n, f, w.sum(), full)
        share = jnp.where(n > 0, s / jnp.maximum(f, s * n), 0)  # s / D
        c = share @ A
        interference = 1 + (share * n) ** 2 @ B

        sinr = total * y * c**2 / interference
        bracket, gap = bracket.tighten(reached, sinr, (scaled_w * c).max() / s, (share, y))
        image = updates.logarithms(jnp.stack([1 / c, y / sinr]), reached)
        return image.ravel(), (bracket, full), gap

    empty = Bracket.empty(beta, (jnp.zeros_like(beta[:, 0]), jnp.zeros_like(total)))
    end = iteration.fixed_point(
        step,
        jnp.zeros(2 * K, beta.dtype),
        (empty, jnp.ones(M, bool)),
        tol=tol,
        max_iterations=max_iterations,
        memory=updates.MEMORY,
    )
    bracket, _ = end.carry
    share, y = bracket.powers
    eta = divide(share[:, None] ** 2 * y * A, gamma)
    return Candidate(eta, bracket.upper, end.iterations)
