"""Pilot powers that minimise the devices' energy for a target SINR, counting pilots and data.

Device k sends τ pilot symbols at the power p_k, and n data symbols at the power x_k. The problem is

    minimise Σ_k (τ p_k + n x_k)    subject to SINR_k = x_k h_k ≥ S_k, p_k ≤ ρ_p and x_k ≤ ρ_u.

The SINR is the paper's first random-matrix approximation of MMSE combining, equation (13):

    h_k = N Σ_m T_m γ_mk,    T_m = 1 / (1 + Σ_j x_j (β_mj − γ_mj S_j/(1 + S_j))),
    γ_mk = β_mk τ p_k β_mk / (τ p_k β_mk + c_mk),

where c_mk is the noise and the contamination on k's pilot. In each step, every device minimises its
own energy with c and T held fixed. This best response ignores the harm that a device does to the
others, so the result has no certificate, and convergence is observed but not proved.

Reference implementation in tests/reference: `pilot_power.by_scipy`.
"""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from cfjax.estimation import linear_mmse, pilot_projection
from cfjax.numerics import implicit_gradients, iteration, loops
from cfjax.numerics.elementwise import at_least, at_most, safe_divide
from cfjax.numerics.shapes import DeviceMask, Flag, Integer, Links, Number, PerDevice, Pilots

_START, _LOWEST = 1e-6, 1e-15  # pilot powers, as shares of the maximum
_BISECTIONS = 36
_TOLERANCE = 1e-4  # on the relative change of every power in one step
_MAX_STEPS = 500  # for each set of admitted devices
# The pilots leave the data power this far below its limit, so that a power rule with a tolerance of
# its own still finds the target feasible.
_HEADROOM = 1e-3


class Problem(NamedTuple):
    """The data of the problem. All powers are relative to the maximum pilot power."""

    snr: Links  # ρ_p β
    weights: Links  # N where the AP serves the device, and 0 elsewhere
    pilots: Pilots
    data_symbols: Number
    max_data_power: PerDevice  # ρ_u / ρ_p
    target_sinr: PerDevice


class PilotPowers(NamedTuple):
    """The result. A device that cannot reach its target is dropped, and both its powers are 0."""

    pilot: PerDevice  # as a share of its maximum
    data: PerDevice  # relative to the maximum pilot power
    status: Integer


class _Interference(NamedTuple):
    """What a device's best response holds fixed."""

    contamination: Links  # c
    weights: Links  # N T_m over the device's cluster


class _State(NamedTuple):
    pilot: PerDevice
    data: PerDevice
    admitted: DeviceMask
    change: Array  # the largest relative change of a power in the last step
    steps: Integer  # since a device was last dropped


def least_energy(problem: Problem, orthogonal: bool) -> PilotPowers:
    """Return the pilot and data powers of least energy.

    While some devices miss their targets at full power, the one that is furthest from its target
    is dropped. Set `orthogonal` if the pilots are columns of the identity matrix.
    """
    constant = jax.lax.stop_gradient(problem)

    def step(state: _State) -> _State:
        interference = _interference(constant, state.pilot, state.data, orthogonal)
        pilot = _best_pilot_power(constant, interference) * state.admitted
        needed = safe_divide(constant.target_sinr, _gain(constant, interference, pilot)[0])
        data = jnp.minimum(needed, constant.max_data_power)
        change = jnp.maximum(_change(state.pilot, pilot), _change(state.data, data))

        shortfall = safe_divide(needed, constant.max_data_power)
        has_settled = (change <= _TOLERANCE) | (state.steps + 1 >= _MAX_STEPS)
        drops = has_settled & (shortfall.max() > 1)
        admitted = state.admitted & ~(drops & (jnp.arange(len(pilot)) == shortfall.argmax()))
        return _State(
            pilot * admitted,
            data * admitted,
            admitted,
            jnp.where(drops, jnp.inf, change),
            jnp.where(drops, 0, state.steps + 1),
        )

    def is_running(state: _State) -> Flag:
        return (state.change > _TOLERANCE) & (state.steps < _MAX_STEPS)

    is_received = (constant.snr * constant.weights).any(0)
    admitted = is_received & (constant.target_sinr > 0) & (constant.max_data_power > 0)
    zeros = jnp.zeros_like(constant.snr[0])
    start = _State(zeros + _START * admitted, zeros, admitted, zeros[0] + jnp.inf, jnp.int32(0))
    end = jax.lax.while_loop(is_running, step, start)

    powers = jnp.concatenate([end.pilot, end.data])
    if loops.are_differentiable():
        conditions = functools.partial(_optimality_conditions, orthogonal=orthogonal)
        powers = implicit_gradients.fixed_point(conditions, problem, powers)
    pilot, data = jnp.split(powers, 2)
    return PilotPowers(pilot, data, iteration.status_of(end.change, _TOLERANCE))


def _change(old: PerDevice, new: PerDevice) -> Array:
    return safe_divide(jnp.abs(new - old), jnp.maximum(new, old)).max()


def _interference(
    problem: Problem, pilot: PerDevice, data: PerDevice, orthogonal: bool
) -> _Interference:
    estimate = pilot_projection.projection if orthogonal else linear_mmse.lmmse
    gamma, error = estimate(problem.snr, problem.pilots, pilot)
    received = len(problem.pilots) * pilot * problem.snr
    contamination = jnp.where(gamma > 0, received * safe_divide(error, gamma), 1)
    T = 1 / (1 + (error + gamma / (1 + problem.target_sinr)) @ data)
    return _Interference(contamination, problem.weights * T[:, None])


def _gain(
    problem: Problem, interference: _Interference, pilot: PerDevice
) -> tuple[PerDevice, PerDevice]:
    """Return h and its derivative with respect to each device's own pilot power."""
    full_pilot = len(problem.pilots) * problem.snr
    total = pilot * full_pilot + interference.contamination
    per_power = interference.weights * problem.snr * (full_pilot / total)
    return pilot * per_power.sum(0), (per_power * (interference.contamination / total)).sum(0)


def _urge(problem: Problem, interference: _Interference, pilot: PerDevice) -> PerDevice:
    """Return a ratio that exceeds 1 exactly where a device should raise its pilot power.

    It should if that saves more data energy than it costs, or if the data power is over its limit.
    """
    h, slope = _gain(problem, interference, pilot)
    data = safe_divide(problem.target_sinr, h)
    saving = problem.data_symbols * data * safe_divide(slope, h) / len(problem.pilots)
    return at_least(saving, safe_divide(data, (1 - _HEADROOM) * problem.max_data_power))


def _best_pilot_power(problem: Problem, interference: _Interference) -> PerDevice:
    """Return each device's best response. Its energy is convex in p, so bisection finds it."""

    def bisect(_: int, bracket: tuple[PerDevice, PerDevice]) -> tuple[PerDevice, PerDevice]:
        middle = (bracket[0] + bracket[1]) / 2
        should_rise = _urge(problem, interference, jnp.exp(middle)) > 1
        return jnp.where(should_rise, middle, bracket[0]), jnp.where(
            should_rise, bracket[1], middle
        )

    highest = jnp.zeros_like(problem.snr[0])
    bracket = highest + math.log(_LOWEST), highest
    return jnp.exp(jax.lax.fori_loop(0, _BISECTIONS, bisect, bracket)[1])


def _optimality_conditions(
    problem: Problem, powers: Float[Array, "2*K"], orthogonal: bool
) -> Float[Array, "2*K"]:
    """Return a differentiable update of both powers, which leaves the solution as it is."""
    pilot, data = jnp.split(powers, 2)
    interference = _interference(problem, pilot, data, orthogonal)
    needed = safe_divide(problem.target_sinr, _gain(problem, interference, pilot)[0])
    return jnp.concatenate([at_most(pilot * _urge(problem, interference, pilot), 1), needed])
