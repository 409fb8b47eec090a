"""Maximisation of the sum rate or of proportional fairness, with one power per link.

The variables are the amplitudes x = √p. Each step, at a cost of O(MK²), maximises a surrogate that
has the objective's gradient and separates over the APs. Its maximiser is

    x_mi ← max(0, h_mi x_mi − g_mi + θ_i a_mi / Σ_l a_li x_li) / (F_mi + h_mi + ν_m).

Here a is the signal gain, and θ_i is the utility's slope in ln SINR_i. F and g are the costs of
the non-coherent and the coherent interference, h is a curvature that damps the step, and ν_m is the
Lagrange multiplier of AP m's power limit. docs/power.md has their formulas.

Momentum accelerates the iteration. A trial point is accepted only if it is no worse than the best
so far, so the objective never falls.

Reference implementation in tests/reference: `power.link_wmmse`.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact

from cfjax.numerics import iteration
from cfjax.numerics.elementwise import safe_divide
from cfjax.numerics.public_api import public
from cfjax.numerics.shapes import Count, Links, Number, PerDevice, Scalar
from cfjax.power.duality.beams import Beams, Layout, solve_in_best_layout
from cfjax.power.general.results import Stationary, active_devices
from cfjax.power.general.utilities import Objective, sinr_objective, stationary_result, tolerance
from cfjax.processing.data.coefficients import LinkCoefficients

_NEWTON_STEPS = 6  # on the multipliers ν, per iteration
# A device's beams are also coupled through its desired signal. Without damping, their common scale
# would oscillate.
_DAMPING = 0.5
# The steps are multiplicative, so a link whose amplitude reached 0 could never recover.
_MIN_AMPLITUDE = 1e-9


class _Iterate(NamedTuple):
    x: Beams  # the amplitudes
    value: Scalar  # the objective at x
    proposal: Beams  # the maximiser of the surrogate at x
    predicted_gain: Scalar  # the first-order gain from x to `proposal`, over the objective's scale


class _State(NamedTuple):
    best: _Iterate
    streak: Scalar  # the number of accepted steps in a row; the momentum grows with it
    step_size: Scalar  # it is halved whenever a step without momentum is rejected


@public
def maximise(
    gain: Links,
    variance: Float[Array, "M K K"],
    coherent: Inexact[Array, "M K K"],
    weights: PerDevice | None,
    objective: str,
    tol: Number | None,
    max_iterations: Count,
    distortion: Scalar | None = None,
) -> Stationary:
    """Maximise a weighted utility of the SINRs locally, starting at `gain_proportional_powers`.

    The first three arguments are the fields of `LinkCoefficients`. `objective` is "sum_rate" or
    "proportional_fair", and the other arguments are those of `cfjax.power.sum_rate`. With the
    devices' `distortion`, the utility is that of the SINRs under their ceiling.
    """
    problem = LinkCoefficients(gain, variance, coherent).without_negative_gains()
    gain, tol = problem.gain, tolerance(tol, gain)
    weights = jnp.ones_like(gain[0]) if weights is None else weights
    active = active_devices(problem, weights)

    def solve(layout: Layout) -> iteration.FixedPoint:
        utility = sinr_objective(objective, weights * active, distortion)
        a = gain * active
        return ascend(
            layout, a, variance, utility, gain_proportional_powers(a), tol, max_iterations
        )

    result = solve_in_best_layout(solve, gain > 0, coherent)
    power, value = result.carry
    return stationary_result(problem, weights, power, value, result)


def gain_proportional_powers(gain: Links) -> Links:
    """Return the link powers that divide each AP's full power in proportion to its gains."""
    return safe_divide(gain, gain.sum(1, keepdims=True))


def ascend(
    layout: Layout,
    gain: Links,
    variance: Float[Array, "M K K"],
    objective: Objective,
    start: Links,
    tol: Number,
    max_iterations: Count,
) -> iteration.FixedPoint:
    """Run the ascent from `start` to a stationary point of `objective`.

    Args:
        layout: The layout of the beams, which holds the coherent interference gains.
        gain: As in `LinkCoefficients`. A link whose gain is 0 gets no power.
        variance: As in `LinkCoefficients`.
        start: The initial link powers.
        tol: The iteration stops when the predicted gain of a step is at most this fraction of the
            objective's scale.

    Returns:
        The iteration's result, whose `carry` holds the best powers and their objective value.
    """
    a = layout.pack(gain)
    magnitude_layout = layout.magnitudes()
    # The variances V as a matrix, with a row per receiving device and a column per beam.
    variance_matrix = layout.pack(variance.swapaxes(0, 1)).reshape(gain.shape[1], -1)

    def evaluate_at(x: Beams) -> _Iterate:
        """Evaluate the objective at x, and maximise the surrogate there."""
        leaks = layout.leakage(x)
        signal = layout.sum_per_device(a * x)
        interference = 1 + variance_matrix @ (x**2).ravel() + layout.sum_per_victim(leaks**2)
        utility = objective(signal**2 / interference, layout.sum_per_device(x**2))
        w = utility.slope / interference  # the utility lost per unit of interference
        F = (w @ variance_matrix).reshape(a.shape)
        victim_w = layout.expand_to_victims(w)
        damping: Number = _DAMPING
        if utility.power_cost is not None:
            F += layout.expand_to_beams(utility.power_cost)
            # Such an objective may include steep penalty terms, which need more damping.
            damping += layout.expand_to_beams(
                2 * safe_divide(jnp.maximum(-utility.curvature, 0), utility.slope)
            )
        signal_term = a * layout.expand_to_beams(safe_divide(utility.slope, signal))
        linear_term = signal_term - layout.leakage_adjoint(victim_w * leaks)
        # Coherent interference couples the APs. The curvature h bounds that coupling link by link.
        h_times_x = magnitude_layout.leakage_adjoint(
            victim_w[..., : victim_w.shape[-1] // 2] * magnitude_layout.leakage(x)
        )
        h_times_x += damping * signal_term
        proposal = _maximise_surrogate(
            jnp.where(a > 0, jnp.maximum(linear_term + h_times_x, 0), 0),
            F + safe_divide(h_times_x, x),
        )
        # The objective's gradient with respect to x is 2 (linear_term − F x).
        predicted_gain = 2 * ((linear_term - F * x) * (proposal - x)).sum()
        return _Iterate(x, utility.value, proposal, safe_divide(predicted_gain, utility.scale))

    def make_feasible(x: Beams) -> Beams:
        x = jnp.where(a > 0, jnp.maximum(x, _MIN_AMPLITUDE), 0)
        return x / jnp.sqrt(jnp.maximum((x**2).sum(0), 1))

    def step(trial: iteration.Point, state: _State) -> tuple[iteration.Point, _State, Scalar]:
        new = evaluate_at(trial.reshape(a.shape))
        old = state.best
        accepted = ~(new.value < old.value) & (jnp.isfinite(new.value) | ~jnp.isfinite(old.value))
        best = iteration.select(accepted, new, old)
        streak = jnp.where(accepted, state.streak + 1, 0)
        step_size = jnp.where(accepted, 1, jnp.where(state.streak > 1, 1, state.step_size / 2))
        momentum = jnp.maximum(streak - 1, 0) / (streak + 2)
        extrapolation = jnp.clip(safe_divide(best.proposal, old.proposal), 0.25, 4) ** momentum
        trial = make_feasible(best.x + step_size * (best.proposal * extrapolation - best.x))
        return (
            trial.ravel(),
            _State(best, streak, step_size),
            jnp.abs(best.predicted_gain) * step_size,
        )

    x = make_feasible(jnp.sqrt(layout.pack(start)))
    zero = jnp.zeros((), gain.dtype)
    state = _State(_Iterate(x, zero - jnp.inf, x, zero), zero, zero + 1)
    result = iteration.fixed_point(step, x.ravel(), state, tol=tol, max_iterations=max_iterations)
    return result._replace(carry=(layout.unpack(result.carry.best.x**2), result.carry.best.value))


def _maximise_surrogate(linear_term: Beams, curvature: Beams) -> Beams:
    """Return x = linear_term / (curvature + ν), with the smallest ν ≥ 0 that meets each AP's limit.

    1/‖x‖ is concave and nearly linear in ν, so Newton's method approaches the root from below.
    """
    nu = jnp.maximum((linear_term - curvature).max(0), 0)
    for _ in range(_NEWTON_STEPS):
        inverse = jnp.where(linear_term > 0, 1 / (curvature + nu), 0)
        beam_power = (linear_term * inverse) ** 2
        ap_power = beam_power.sum(0)
        nu += safe_divide(
            ap_power * jnp.maximum(jnp.sqrt(ap_power) - 1, 0), (beam_power * inverse).sum(0)
        )
    return safe_divide(linear_term, curvature + nu)
