"""Max-min with one power a link: the duality of (41), where each beam scatters in its own way."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact

from cfjax.numerics import iteration, jax_settings
from cfjax.numerics.elementwise import divide, root
from cfjax.numerics.public_api import public
from cfjax.numerics.shapes import Count, Links, Number, PerAp, PerDevice, Scalar
from cfjax.power.duality import max_min_duality, updates
from cfjax.power.duality.beams import Beams, Layout, in_best_layout
from cfjax.power.duality.max_min_duality import Optimum, Scattering
from cfjax.power.general.results import MaxMin, certified
from cfjax.processing.data.coefficients import LinkCoefficients

_NEWTON_STEPS = 2
_MOST_STEPS, _WIDEST_GAP = 2000, 1e-3  # of the solution behind a gradient, which is else NaN


@public
def max_min(
    gain: Links,
    variance: Float[Array, "M K K"],
    coherent: Inexact[Array, "M K K"],
    weights: PerDevice | None,
    tol: Number,
    max_iterations: Count,
) -> MaxMin:
    """Solve by `steering.iterate`, whose bound holds for any prices of the APs' powers."""
    problem = LinkCoefficients(gain, variance, coherent).without_negative_gains()
    weights = jnp.ones_like(gain[0]) if weights is None else weights
    x, upper, steps, _ = _optimum(problem, weights, tol, max_iterations)
    return certified(problem, weights, x**2, upper, steps, tol)


@jax.custom_jvp
def growth_of_optimum(problem: LinkCoefficients, weights: PerDevice) -> Scalar:
    """Return 0, with the gradient of ln t, where t is the optimum.

    By the envelope theorem, d ln t = Σ_k λ_k ∂ ln SINR_k at the optimal powers, where the
    multipliers λ add up to 1. The power limits do not depend on the coefficients.
    """
    return jnp.zeros_like(weights[0])


@growth_of_optimum.defjvp
def _envelope(point: tuple, change: tuple) -> tuple[Scalar, Scalar]:
    problem, weights = point
    # The optimum is flat, so the powers and λ are only as exact as the root of the gap.
    tol = iteration.tolerance(None, weights.dtype, 1e-9, 3e-5)
    with jax_settings.usual():
        x, upper, _, multipliers = _optimum(
            problem.without_negative_gains(), weights, tol, _MOST_STEPS
        )
        sinr, moved = jax.jvp(lambda c: c.sinr(x**2), (problem,), change[:1])
    least = jnp.where(multipliers > 0, divide(sinr, weights), jnp.inf).min()
    shares = divide(multipliers, multipliers.sum() * sinr)
    found = jnp.where(upper <= least * (1 + _WIDEST_GAP), shares, jnp.nan)
    return growth_of_optimum(*point), (found * moved).sum()


def _optimum(
    problem: LinkCoefficients, weights: PerDevice, tol: Number, max_iterations: Count
) -> Optimum:
    M, K = problem.gain.shape
    _, variance, coherent = problem
    gain = divide(problem.gain, root(weights))

    def solve(layout: Layout) -> Optimum:
        by_victim = layout.packed(variance.swapaxes(0, 1)).reshape(K, -1)

        def prices(w: PerDevice, y: PerDevice, e: Beams, state: tuple) -> tuple:
            costs = (w @ by_victim).reshape(e.shape)
            demand = layout.each(y) * e**2
            shares, full = state
            nu = shares * w.sum()
            for _ in range(_NEWTON_STEPS):
                s, nu, full = _newton(costs, demand, nu, w.sum(), full)
            return s, 1 / (costs + nu), (nu / w.sum(), full)

        start = jnp.full(M, 1 / M, gain.dtype), jnp.ones(M, bool)
        scattering = Scattering(prices, start, lambda x: by_victim @ (x**2).ravel())
        return max_min_duality.iterate(gain**2, layout, scattering, tol, max_iterations)

    return in_best_layout(solve, gain > 0, coherent)


def _newton(
    costs: Beams, demand: Beams, nu: PerAp, total: Scalar, full: Array
) -> tuple[Scalar, PerAp, Array]:
    """Improve the prices ν, whose sum is `total`, that hold each AP to its power.

    AP m spends s² q(ν), with q = Σ_i demand_i / (costs_i + ν)². 1/√q is nearly linear in ν, and its
    tangent (f + ν)/n turns the problem into the water-filling of (42).
    """
    d = costs + nu
    least = jnp.where(demand > 0, d, d.max()).min(0)  # a scale, to stay within float32
    ratio = jnp.minimum(least / d, 1)
    second = (demand * ratio**2).sum(0)
    third = (demand * ratio**3).sum(0)
    mean = divide(second, third)
    n = jnp.sqrt(second) * mean
    f = jnp.maximum(least * mean - nu, 0)
    s, full = updates.water_level(n, f, total, full)
    # A beam that disturbs nobody must still have a price, or the bound would be infinite.
    nu = jnp.maximum(s * n - f, 0) + total * jnp.finfo(total.dtype).eps / len(nu)
    return s, nu * (total / nu.sum()), full
