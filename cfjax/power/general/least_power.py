"""The minimum total power that meets target SINRs, for either form of SINR coefficients.

These are the solvers behind `cfjax.power.target`. They minimise the sum of the powers, subject to
SINR_k ≥ t_k and the power limits, and drop devices if that is proved infeasible.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact

from cfjax.numerics import factorisations
from cfjax.numerics.elementwise import safe_divide
from cfjax.numerics.public_api import public
from cfjax.numerics.shapes import Count, DeviceMask, Links, Number, NumberPerDevice, PerDevice
from cfjax.power.duality import admission, least_power, responses
from cfjax.power.duality.beams import Layout, solve_in_best_layout
from cfjax.power.duality.bracket import ROUNDING
from cfjax.power.duality.least_power import Attempt
from cfjax.power.general import per_device_max_min
from cfjax.power.general.results import Problem, Targeted, inputs_are_valid
from cfjax.processing.data.coefficients import Coefficients, LinkCoefficients

_RANKING_TOL = 1e-2  # the tolerance of the max-min powers, which only decide which device to drop


@public
def by_link(
    gain: Links,
    variance: Float[Array, "M K K"],
    coherent: Inexact[Array, "M K K"],
    target_sinr: NumberPerDevice,
    tol: Number,
    max_iterations: Count,
) -> Targeted:
    """Minimise the total power with one power per link, by uplink-downlink duality.

    This is the iteration of `cfjax.downlink.target`, except that each beam has its own
    interference cost. The first three arguments are the fields of `LinkCoefficients`.
    """
    problem = LinkCoefficients(gain, variance, coherent).without_negative_gains()
    targets = target_sinr * jnp.ones_like(gain[0])

    def solve(layout: Layout) -> tuple[DeviceMask, Attempt]:
        ap_responder = responses.general_responder(problem.gain, variance, layout)
        return admission.admit(
            lambda trial_targets: least_power.attempt(
                ap_responder, trial_targets, tol, max_iterations
            ),
            targets,
        )

    admitted, solution = solve_in_best_layout(solve, problem.gain > 0, coherent)
    return _certify(problem, admitted, solution, targets, tol)


@public
def by_device(
    signal: PerDevice,
    interference: Float[Array, "K K"],
    ap_share: Links | None,
    target_sinr: NumberPerDevice,
    tol: Number,
    max_iterations: Count,
) -> Targeted:
    """Minimise the total power with one power per device, by solving a linear system.

    The equations SINR = target are linear in the powers, and their solution minimises every power
    at once. If it has a negative entry or exceeds a limit, the targets are infeasible. The device
    with the most power under max-min control, weighted by the targets, is then dropped.

    The first three arguments are the fields of `Coefficients`.
    """
    problem = Coefficients(signal, interference, ap_share)
    margin = 4 * ROUNDING * jnp.finfo(signal.dtype).eps

    def exact_powers(targets: PerDevice) -> PerDevice:
        noise_limited_power = safe_divide(targets, signal)
        coupling = interference * noise_limited_power
        # The unknowns are the SINRs' denominators, the interference plus noise.
        denominator = factorisations.solve(
            jnp.eye(len(targets), dtype=targets.dtype) - coupling, 1 + 0 * targets
        )
        # One more fixed-point step makes the small entries accurate too.
        return noise_limited_power * (1 + coupling @ denominator)

    def solve(targets: PerDevice) -> Attempt:
        # To allow for rounding, slightly lower targets give the lower bound and the test of
        # feasibility, and slightly higher targets give the powers.
        low, high = jax.vmap(exact_powers)(
            jnp.stack([targets * (1 - margin), targets * (1 + margin)])
        )
        unreachable = (targets > 0) & (signal == 0)
        infeasible = unreachable.any() | (low.min() < 0) | (problem.load(low).max() > 1)
        max_min_solution = per_device_max_min.max_min(
            *problem, targets, _RANKING_TOL, max_iterations
        )
        cost = jnp.where(unreachable, jnp.inf, max_min_solution.power)
        return Attempt(jnp.maximum(high, 0), low.sum(), ~infeasible, infeasible, cost, jnp.int32(1))

    targets = target_sinr * jnp.ones_like(signal)
    return _certify(problem, *admission.admit(solve, targets), targets, tol)


def _certify(
    problem: Problem, admitted: DeviceMask, solution: Attempt, targets: PerDevice, tol: Number
) -> Targeted:
    """Enforce the power limits on `solution`, and recompute the SINRs and the gap."""
    power = problem.within_limits(solution.power, 1 - ROUNDING * jnp.finfo(targets.dtype).eps)
    sinr = problem.sinr(power)
    evaluation = admission.evaluate(
        admitted, solution, targets, sinr, power.sum(), inputs_are_valid(problem), tol
    )
    return Targeted(power, sinr, *evaluation)
