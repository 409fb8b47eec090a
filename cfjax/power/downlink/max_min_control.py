"""Certified downlink max-min power control: problems (41), (42) and (43)."""

import jax

from cfjax.errors import check_choice
from cfjax.numerics.public_api import public
from cfjax.numerics.shapes import Count, Covariance, Links, Number, PerAp
from cfjax.power.downlink import cone_program, contaminated, fixed_power, orthogonal
from cfjax.power.downlink.certificate import Allocation, certify


@public
def max_min(
    beta: Links,
    gamma: Links,
    rho_d: Number,
    covariance: Covariance | None = None,
    *,
    method: str = "fast",
    tol: Number = 1e-3,
    max_iterations: Count = 2000,
) -> Allocation:
    """Maximise the least SINR subject to Σ_k η_mk γ_mk ≤ 1: (41) with a `covariance`, else (42).

    The powers are feasible and the bound is valid even when the iteration is stopped early.

    Args:
        beta, gamma: [M, K], linear.
        rho_d: an AP's maximum power over the noise power.
        covariance: [M, K, K], from `estimation.covariance`.
        method: "fast", or "paper" for bisection over a cone program, on the host.
        tol: the gap to reach. Float32 reaches 1e-4, and float64 1e-6 or less.
    """
    check_choice("method", method, ("fast", "paper"))
    if method == "paper":
        candidate = cone_program.bisection(beta, gamma, rho_d, covariance, tol, max_iterations)
    elif covariance is None:
        candidate = orthogonal.solve(beta, gamma, rho_d, tol, max_iterations)
    else:
        candidate = contaminated.solve(beta, gamma, rho_d, covariance, tol, max_iterations)
    return certify(candidate, beta, gamma, rho_d, tol, covariance=covariance)


@public
def max_min_fixed_power(
    beta: Links,
    gamma: Links,
    ap_power: PerAp,
    rho_d: Number,
    *,
    method: str = "fast",
    tol: Number = 1e-3,
    max_iterations: Count = 2000,
) -> Allocation:
    """Solve (43): maximise the least SINR (38) when AP m spends the fraction `ap_power[m]`, [M].

    The other arguments are those of `max_min`. An AP that hears nobody stays silent.

    With the fast method, `upper_bound` and `sinr` have the gradient of the optimum, and the other
    fields have none. At p_m = 0 the true derivative is infinite; there it counts interference only.
    """
    check_choice("method", method, ("fast", "paper"))
    ap_power = ap_power * (gamma != 0).any(1)
    if method == "paper":
        candidate = cone_program.fixed_power(beta, gamma, ap_power, rho_d)
    else:
        candidate = fixed_power.solve(beta, gamma, ap_power, rho_d, tol, max_iterations)
    constant = jax.lax.stop_gradient
    result = certify(*constant((candidate, beta, gamma, rho_d)), tol, budget=constant(ap_power))
    # Zero in value: it only lends the optimum's gradient, which every device's SINR shares.
    slope = (candidate.upper_bound - constant(candidate.upper_bound)) * (result.sinr > 0)
    return result._replace(sinr=result.sinr + slope, upper_bound=result.upper_bound + slope.min())
