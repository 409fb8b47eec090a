"""The optimum of (41), pilot contamination included, by the duality of `orthogonal`.

In amplitudes x_mj = √(η_mj γ_mj), device j's beam reaches device k coherently through r_mkj.
The dual gives each beam a vector z_j, which turns its gains a_j into e_j = max(0, a_j − W_j z_j).
The bound holds for any z, so z is only improved a little in each step.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from cfjax import iteration
from cfjax.downlink import duality
from cfjax.downlink.certificate import Bracket, Candidate
from cfjax.numerics.elementwise import divide
from cfjax.numerics.shapes import Count, Covariance, Links, Number, Scalar

Beams = Float[Array, "K M"]
Leaks = Float[Array, "K 2*K"]  # row j: real, then imaginary parts towards each device k
Leakage = Float[Array, "K 2*K M"]

# Conjugate-gradient steps on z. Its system has trace at most 2K + M, so few are needed.
_INNER_STEPS = 2


def solve(
    beta: Links,
    gamma: Links,
    rho_d: Number,
    covariance: Covariance,
    tol: Number,
    max_iterations: Count,
) -> Candidate:
    """Iterate on w and y, scaled as in `orthogonal.solve`, in O(MK²) a step."""
    M, K = beta.shape
    total = (rho_d * gamma).sum(0)
    reached, inverse_total = total > 0, divide(1, total)
    a, B = jnp.sqrt(divide(rho_d * gamma, total)).T, rho_d * beta
    leak = divide(covariance * rho_d**0.5, jnp.sqrt(gamma)[:, None, :])
    leak = jnp.where(jnp.eye(K, dtype=bool), 0, leak).transpose(2, 1, 0)
    r = jnp.concatenate([leak.real, leak.imag], axis=1)

    def step(point: iteration.Point, carry: tuple) -> tuple[iteration.Point, tuple, Scalar]:
        bracket, full, z, slack = carry
        scaled_w, y = duality.weights(point[:K], reached), duality.weights(point[K:], reached)
        w = scaled_w * inverse_total
        f, n = B @ w, jnp.sqrt(y @ jnp.maximum(slack, 0) ** 2)
        s, full = duality.water_level(n, f, w.sum(), full)
        inverse_d = divide(1, jnp.maximum(f, s * n))

        # z is carried as √w z, so that the slack a − W z stays true when w moves.
        root_w = jnp.tile(jnp.sqrt(w), 2)
        z = _descend(r, root_w, divide(z, root_w), slack, jnp.where(slack > 0, inverse_d, 0))
        slack = a - _spread(r, root_w * z)
        v = jnp.maximum(slack, 0) * inverse_d
        c = (slack * v).sum(1) + (z**2).sum(1)

        x = s * jnp.sqrt(y)[:, None] * v
        power = (x**2).sum(0)
        x = x * jax.lax.rsqrt(jnp.maximum(power, 1))
        coherent = (_gather(r, x) ** 2).sum(0)
        interference = 1 + jnp.minimum(power, 1) @ B + coherent[:K] + coherent[K:]
        sinr = total * (a * x).sum(1) ** 2 / interference
        bracket, gap = bracket.tighten(reached, sinr, (scaled_w * c).max(), x)

        new_y = interference * inverse_total / (s * (a * v).sum(1)) ** 2
        image = duality.logarithms(jnp.stack([1 / c, new_y]), reached)
        return image.ravel(), (bracket, full, root_w * z, slack), gap

    empty = Bracket.empty(beta, jnp.zeros_like(a))
    end = iteration.fixed_point(
        step,
        jnp.zeros(2 * K, beta.dtype),
        (empty, jnp.ones(M, bool), jnp.zeros((K, 2 * K), beta.dtype), a),
        tol=tol,
        max_iterations=max_iterations,
        memory=duality.MEMORY,
    )
    bracket = end.carry[0]
    return Candidate(divide(bracket.powers.T**2, gamma), bracket.upper, end.iterations)


def _spread(r: Leakage, leaks: Leaks) -> Beams:
    return jnp.einsum("jkm,jk->jm", r, leaks)


def _gather(r: Leakage, beams: Beams) -> Leaks:
    return jnp.einsum("jkm,jm->jk", r, beams)


def _descend(
    r: Leakage, root_w: Float[Array, "2*K"], z: Leaks, slack: Beams, weight: Beams
) -> Leaks:
    """Lower ‖z_j‖² + Σ_m weight_jm (a_j − W_j z_j)_m² for every j, by conjugate gradients."""

    def norm(rows: Float[Array, "K _"]) -> Float[Array, "K 1"]:
        return (rows**2).sum(1, keepdims=True)

    residual = root_w * _gather(r, weight * slack) - z
    direction = residual
    for _ in range(_INNER_STEPS):
        moved = _spread(r, root_w * direction)
        before = norm(residual)
        length = divide(before, norm(direction) + (weight * moved**2).sum(1, keepdims=True))
        z = z + length * direction
        residual = residual - length * (direction + root_w * _gather(r, weight * moved))
        direction = residual + divide(norm(residual), before) * direction
    return z
