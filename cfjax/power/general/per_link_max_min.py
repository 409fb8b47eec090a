"""Max-min SINR with one power per link, for any precoding in the distributed downlink.

The solver is the uplink-downlink duality iteration that also solves the paper's problem with pilot
contamination, (41). Here each beam has its own interference cost F, so the multipliers ν of the AP
power limits have no closed form, and Newton's method improves them in each step. The upper bound
holds however inexact they are. `cfjax.power.duality` defines the symbols.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact

from cfjax.numerics import iteration, jax_settings
from cfjax.numerics.elementwise import safe_divide, safe_sqrt
from cfjax.numerics.public_api import public
from cfjax.numerics.shapes import Count, Links, Number, PerAp, PerDevice, Scalar
from cfjax.power.duality import max_min_duality, updates
from cfjax.power.duality.beams import Beams, Layout, solve_in_best_layout
from cfjax.power.duality.max_min_duality import NoncoherentModel, Optimum
from cfjax.power.general.results import MaxMin, certify_max_min
from cfjax.processing.data.coefficients import LinkCoefficients

_NEWTON_STEPS = 2  # on the multipliers ν, per iteration
# The limits for the solution on which a gradient is based. With a wider gap, the gradient is NaN.
_GRADIENT_MAX_ITERATIONS, _GRADIENT_MAX_GAP = 2000, 1e-3


@public
def max_min(
    gain: Links,
    variance: Float[Array, "M K K"],
    coherent: Inexact[Array, "M K K"],
    weights: PerDevice | None,
    tol: Number,
    max_iterations: Count,
) -> MaxMin:
    """Maximise min_k SINR_k / weights_k, until the relative duality gap is `tol`.

    The first three arguments are the fields of `LinkCoefficients`. Without `weights`, all are 1.
    """
    problem = LinkCoefficients(gain, variance, coherent).without_negative_gains()
    weights = jnp.ones_like(gain[0]) if weights is None else weights
    x, upper_bound, steps, _ = _solve_by_duality(problem, weights, tol, max_iterations)
    return certify_max_min(problem, weights, x**2, upper_bound, steps, tol)


@jax.custom_jvp
def log_optimum_gradient_term(problem: LinkCoefficients, weights: PerDevice) -> Scalar:
    """Return 0, but with the gradient of ln t, where t is the optimal min_k SINR_k / weights_k.

    A caller uses this to attach a gradient to a max-min solution that was computed without one.
    The gradient is with respect to the coefficients in `problem`, not the weights.

    By the envelope theorem, d ln t = Σ_k λ_k ∂ ln SINR_k at the optimal powers, where the Lagrange
    multipliers λ sum to 1. The power limits add no term, since they do not depend on the
    coefficients.
    """
    return jnp.zeros_like(weights[0])


@log_optimum_gradient_term.defjvp
def _envelope_jvp(primals: tuple, tangents: tuple) -> tuple[Scalar, Scalar]:
    """Solve the max-min problem, and return 0 and the directional derivative of ln t."""
    problem, weights = primals
    # The objective is flat at the optimum, so the powers and λ are only as accurate as the square
    # root of the gap. The tolerance is therefore tight.
    tol = iteration.tolerance(None, weights.dtype, 1e-9, 3e-5)
    with jax_settings.standard_options():
        x, upper_bound, _, multipliers = _solve_by_duality(
            problem.without_negative_gains(), weights, tol, _GRADIENT_MAX_ITERATIONS
        )
        sinr, sinr_tangent = jax.jvp(
            lambda coefficients: coefficients.sinr(x**2), (problem,), tangents[:1]
        )
    lower_bound = jnp.where(multipliers > 0, safe_divide(sinr, weights), jnp.inf).min()
    sensitivity = safe_divide(multipliers, multipliers.sum() * sinr)  # λ_k / SINR_k
    checked_sensitivity = jnp.where(
        upper_bound <= lower_bound * (1 + _GRADIENT_MAX_GAP), sensitivity, jnp.nan
    )
    return log_optimum_gradient_term(*primals), (checked_sensitivity * sinr_tangent).sum()


def _solve_by_duality(
    problem: LinkCoefficients, weights: PerDevice, tol: Number, max_iterations: Count
) -> Optimum:
    """Run `max_min_duality.iterate`, with the weights absorbed into the signal gains."""
    M, K = problem.gain.shape
    _, variance, coherent = problem
    gain = safe_divide(problem.gain, safe_sqrt(weights))

    def solve(layout: Layout) -> Optimum:
        # The variances V as a matrix, with a row per receiving device and a column per beam.
        variance_matrix = layout.pack(variance.swapaxes(0, 1)).reshape(K, -1)

        def inverse_power_costs(w: PerDevice, y: PerDevice, e: Beams, state: tuple) -> tuple:
            F = (w @ variance_matrix).reshape(e.shape)
            demand = layout.expand_to_beams(y) * e**2
            normalised_nu, at_full_power = state
            nu = normalised_nu * w.sum()
            for _ in range(_NEWTON_STEPS):
                level, nu, at_full_power = _newton_step(F, demand, nu, w.sum(), at_full_power)
            return level, 1 / (F + nu), (nu / w.sum(), at_full_power)

        start = jnp.full(M, 1 / M, gain.dtype), jnp.ones(M, bool)
        noncoherent = NoncoherentModel(
            inverse_power_costs, start, lambda x: variance_matrix @ (x**2).ravel()
        )
        return max_min_duality.iterate(gain**2, layout, noncoherent, tol, max_iterations)

    return solve_in_best_layout(solve, gain > 0, coherent)


def _newton_step(
    F: Beams, demand: Beams, nu: PerAp, total_w: Scalar, at_full_power: Array
) -> tuple[Scalar, PerAp, Array]:
    """Improve the multipliers ν of the AP power limits, subject to Σν = `total_w`.

    At the water level s, AP m transmits the power s² q(ν), with q = Σ_i demand_i / (F_i + ν)².
    The function 1/√q is nearly linear in ν. Replacing it by its tangent (f + ν)/n gives the same
    water-filling equation as in the problem with orthogonal pilots, (42).

    Returns:
        The water level s, the new ν, and the mask of the APs at full power.
    """
    D = F + nu
    min_cost = jnp.where(demand > 0, D, D.max()).min(0)  # a scale, to stay within float32's range
    ratio = jnp.minimum(min_cost / D, 1)
    second_moment = (demand * ratio**2).sum(0)
    third_moment = (demand * ratio**3).sum(0)
    mean_relative_cost = safe_divide(second_moment, third_moment)
    n = jnp.sqrt(second_moment) * mean_relative_cost
    f = jnp.maximum(min_cost * mean_relative_cost - nu, 0)
    level, at_full_power = updates.water_level(n, f, total_w, at_full_power)
    # A beam that causes no interference still needs a positive cost, or the bound is infinite.
    nu = jnp.maximum(level * n - f, 0) + total_w * jnp.finfo(total_w.dtype).eps / len(nu)
    return level, nu * (total_w / nu.sum()), at_full_power
