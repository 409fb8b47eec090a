"""Downlink max-min power control for conjugate beamforming, with an optimality certificate.

These public functions maximise min_k SINR_k over η ≥ 0, subject to a power limit at each AP. They
cover the paper's problems with pilot contamination, (41), with orthogonal pilots, (42), and with
given AP powers, (43). Each chooses a solver, and passes its output to `certify`.
"""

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
    """Maximise the minimum SINR, subject to Σ_k η_mk γ_mk ≤ 1 at every AP.

    With a `covariance` this is the problem with pilot contamination, (41). Without one it is the
    problem with orthogonal pilots, (42).

    Args:
        beta: The large-scale fading coefficients, [M, K], linear.
        gamma: The variances of the channel estimates, [M, K], linear.
        rho_d: An AP's maximum power divided by the noise power.
        covariance: The covariance of the estimates, [M, K, K], from `estimation.covariance`.
        method: "fast" for a fixed-point iteration based on uplink-downlink duality, or "paper"
            for bisection over second-order cone programs, which runs as plain Python.
        tol: The relative optimality gap at which to stop. Float32 can reach 1e-4, and float64
            1e-6 or less.

    Returns:
        The powers, their SINRs and an upper bound on the optimum. The powers are feasible and the
        bound is valid even if the iteration stops early.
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
    """Maximise the minimum SINR when each AP's total power is given, problem (43).

    The SINR is that with orthogonal pilots, equation (38). The arguments that are not listed here
    are those of `max_min`.

    Args:
        ap_power: p, the fraction of its maximum power that each AP spends, [M]. An AP whose γ is
            0 for every device does not transmit.
        method: "fast" for a fixed-point iteration, or "paper" for a single cone program.

    Returns:
        The powers, their SINRs and an upper bound on the optimum. With the fast method,
        `upper_bound` and `sinr` have the gradient of the optimum, and the other fields have no
        gradient. At p_m = 0 the true derivative is infinite, and the returned one counts only the
        interference that the AP would add.
    """
    check_choice("method", method, ("fast", "paper"))
    ap_power = ap_power * (gamma != 0).any(1)
    if method == "paper":
        candidate = cone_program.fixed_power(beta, gamma, ap_power, rho_d)
    else:
        candidate = fixed_power.solve(beta, gamma, ap_power, rho_d, tol, max_iterations)
    constant = jax.lax.stop_gradient
    result = certify(*constant((candidate, beta, gamma, rho_d)), tol, budget=constant(ap_power))
    # This term is 0 in value. It only carries the optimum's gradient, which all the SINRs share.
    gradient_term = (candidate.upper_bound - constant(candidate.upper_bound)) * (result.sinr > 0)
    return result._replace(
        sinr=result.sinr + gradient_term, upper_bound=result.upper_bound + gradient_term.min()
    )
