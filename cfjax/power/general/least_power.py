"""The least powers for a target SINR, for either kind of coefficients."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact

from cfjax.numerics import factorisations
from cfjax.numerics.elementwise import divide
from cfjax.numerics.public_api import public
from cfjax.numerics.shapes import Count, DeviceMask, Links, Number, NumberPerDevice, PerDevice
from cfjax.power.duality import admission, least_power, responses
from cfjax.power.duality.beams import Layout, in_best_layout
from cfjax.power.duality.bracket import ROUNDING
from cfjax.power.duality.least_power import Attempt
from cfjax.power.general import device_max_min
from cfjax.power.general.results import Problem, Targeted, sound
from cfjax.processing.data.coefficients import Coefficients, LinkCoefficients

_RANKING_TOL = 1e-2  # of the max-min powers, which only say whom to drop


@public
def by_link(
    gain: Links,
    variance: Float[Array, "M K K"],
    coherent: Inexact[Array, "M K K"],
    target_sinr: NumberPerDevice,
    tol: Number,
    max_iterations: Count,
) -> Targeted:
    """The duality iteration of `downlink.target`, where each beam scatters in its own way."""
    problem = LinkCoefficients(gain, variance, coherent).without_negative_gains()
    goal = target_sinr * jnp.ones_like(gain[0])

    def solve(layout: Layout) -> tuple[DeviceMask, Attempt]:
        aps = responses.any_precoder(problem.gain, variance, layout)
        return admission.admit(lambda t: least_power.attempt(aps, t, tol, max_iterations), goal)

    admitted, last = in_best_layout(solve, problem.gain > 0, coherent)
    return _certified(problem, admitted, last, goal, tol)


@public
def by_device(
    signal: PerDevice,
    interference: Float[Array, "K K"],
    ap_share: Links | None,
    target_sinr: NumberPerDevice,
    tol: Number,
    max_iterations: Count,
) -> Targeted:
    """SINR = target is linear in the powers, and its solution is the least in every one of them.

    If that solution is not positive, or breaks a limit, no powers meet the targets.
    """
    problem = Coefficients(signal, interference, ap_share)
    margin = 4 * ROUNDING * jnp.finfo(signal.dtype).eps

    def exactly(goal: PerDevice) -> PerDevice:
        unit = divide(goal, signal)
        coupling = interference * unit
        below = factorisations.solve(jnp.eye(len(goal), dtype=goal.dtype) - coupling, 1 + 0 * goal)
        return unit * (1 + coupling @ below)  # one more step makes the small entries exact too

    def attempt(goal: PerDevice) -> Attempt:
        low, high = jax.vmap(exactly)(jnp.stack([goal * (1 - margin), goal * (1 + margin)]))
        unheard = (goal > 0) & (signal == 0)
        infeasible = unheard.any() | (low.min() < 0) | (problem.load(low).max() > 1)
        fair = device_max_min.max_min(*problem, goal, _RANKING_TOL, max_iterations)
        cost = jnp.where(unheard, jnp.inf, fair.power)
        return Attempt(jnp.maximum(high, 0), low.sum(), ~infeasible, infeasible, cost, jnp.int32(1))

    goal = target_sinr * jnp.ones_like(signal)
    return _certified(problem, *admission.admit(attempt, goal), goal, tol)


def _certified(
    problem: Problem, admitted: DeviceMask, last: Attempt, goal: PerDevice, tol: Number
) -> Targeted:
    power = problem.within_limits(last.power, 1 - ROUNDING * jnp.finfo(goal.dtype).eps)
    sinr = problem.sinr(power)
    verdict = admission.judge(admitted, last, goal, sinr, power.sum(), sound(problem), tol)
    return Targeted(power, sinr, *verdict)
