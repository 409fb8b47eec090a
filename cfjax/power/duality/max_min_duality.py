"""Downlink max-min SINR with one power per link, by uplink-downlink duality.

This extends the iteration of `cfjax.power.downlink.orthogonal` to coherent interference, such as
pilot contamination. `cfjax.power.duality` defines the symbols. Under conjugate beamforming, the
amplitudes are x_mj = √(η_mj γ_mj).

Device j's beams leak coherently to device k through the gains r_mkj. The dual problem accounts
for this with a vector z_j, which replaces the gains a_j by e_j = max(0, a_j − W_j z_j). The upper
bound max_j w_j c_j holds for any z, so each step improves z only slightly.

Reference implementation in tests/reference: `power.link_max_min`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from cfjax.numerics import iteration
from cfjax.numerics.elementwise import safe_divide
from cfjax.numerics.shapes import Count, Integer, Links, Number, PerDevice, Scalar
from cfjax.power.duality import updates
from cfjax.power.duality.beams import Beams, Layout, Leaks
from cfjax.power.duality.bracket import Bracket

# The number of conjugate-gradient steps on z per iteration. The matrix of its linear system has a
# trace of at most 2K + M, so few steps are needed.
_CONJUGATE_GRADIENT_STEPS = 2


class NoncoherentModel(NamedTuple):
    """A model of the non-coherent interference, and of the cost of power that results from it."""

    # Maps (w, y, e, state) to the water level s, each beam's 1/D, and the next state. The cost is
    # D = ν + F, with F = Σ_k w_k V_k, and the multipliers ν must satisfy Σν = Σw.
    inverse_power_costs: Callable[[PerDevice, PerDevice, Beams, Any], tuple[Scalar, Beams, Any]]
    initial_state: Any  # the initial state
    interference: Callable[
        [Beams], PerDevice
    ]  # maps the amplitudes to the non-coherent interference


class Optimum(NamedTuple):
    """The result of the max-min iteration."""

    amplitudes: Links  # x, the best feasible point
    upper_bound: Scalar  # on the max-min SINR of the reachable devices
    steps: Integer  # each costs O(MK²)
    multipliers: PerDevice  # of the constraints ln SINR_k ≥ ln t, up to a common factor


class _Carry(NamedTuple):
    bracket: Bracket
    cost_state: Any  # the state of `NoncoherentModel.inverse_power_costs`
    z: Leaks  # stored as √w z; see `update_leakage_duals`
    net_gain: Beams  # a − W z
    multipliers: PerDevice


def iterate(
    A: Links, layout: Layout, noncoherent: NoncoherentModel, tol: Number, max_iterations: Count
) -> Optimum:
    """Maximise the minimum SINR by a fixed-point iteration on the logarithms of w and y.

    A, w and y are scaled as in `cfjax.power.downlink.orthogonal`, to stay within float32's range.

    Args:
        A: The squared mean gains a² of the desired signals, [M, K].
        layout: The layout of the beams, which holds the coherent interference gains r.
        tol: The relative duality gap at which to stop.
    """
    K = A.shape[1]
    total_gain = A.sum(0)
    reachable = total_gain > 0
    inverse_total_gain = safe_divide(1, total_gain)
    a = layout.pack(jnp.sqrt(safe_divide(A, total_gain)))

    def step(point: iteration.Point, carry: _Carry) -> tuple[iteration.Point, _Carry, Scalar]:
        bracket, cost_state, z, net_gain, _ = carry
        scaled_w = updates.from_logarithms(point[:K], reachable)
        y = updates.from_logarithms(point[K:], reachable)
        w = scaled_w * inverse_total_gain
        level, inverse_cost, cost_state = noncoherent.inverse_power_costs(
            w, y, jnp.maximum(net_gain, 0), cost_state
        )

        # The virtual uplink gives the combining weights e/D and the upper bound.
        z, net_gain, z_squared_norm = update_leakage_duals(layout, a, w, inverse_cost, z, net_gain)
        combiner = jnp.maximum(net_gain, 0) * inverse_cost
        c = layout.sum_per_device(net_gain * combiner) + z_squared_norm

        # The downlink transmits with those weights, within the limits, and gives the lower bound.
        x = level * layout.expand_to_beams(jnp.sqrt(y)) * combiner
        x = x * jax.lax.rsqrt(jnp.maximum((x**2).sum(0), 1))
        interference = (
            1 + noncoherent.interference(x) + layout.sum_per_victim(layout.leakage(x) ** 2)
        )
        sinr = total_gain * layout.sum_per_device(a * x) ** 2 / interference
        bracket, gap = bracket.tighten(reachable, sinr, (scaled_w * c).max(), x)

        next_y = (
            interference * inverse_total_gain / (level * layout.sum_per_device(a * combiner)) ** 2
        )
        next_point = updates.to_logarithms(jnp.stack([1 / c, next_y]), reachable)
        return next_point.ravel(), _Carry(bracket, cost_state, z, net_gain, w * interference), gap

    initial_bracket = Bracket.empty(A, jnp.zeros_like(a))
    result = iteration.fixed_point(
        step,
        jnp.zeros(2 * K, A.dtype),
        _Carry(
            initial_bracket,
            noncoherent.initial_state,
            jnp.zeros_like(layout.leakage(a)),
            a,
            total_gain,
        ),
        tol=tol,
        max_iterations=max_iterations,
        memory=updates.ANDERSON_MEMORY,
    )
    bracket = result.carry.bracket
    x = layout.unpack(bracket.powers)
    return Optimum(x, bracket.upper, result.iterations, result.carry.multipliers)


def update_leakage_duals(
    layout: Layout, a: Beams, w: PerDevice, inverse_cost: Beams, z: Leaks, net_gain: Beams
) -> tuple[Leaks, Beams, PerDevice]:
    """Improve the dual vectors z, which steer each device's beams away from their victims.

    Args:
        a: The mean gains of the desired signals.
        inverse_cost: Each beam's 1/D.
        z: The current vectors, multiplied by their victims' √w. In this form W z does not depend
            on w, so `net_gain` stays valid when w changes between calls.
        net_gain: The current a − W z.

    Returns:
        The new √w z, the new net gains, and each device's ‖z‖².
    """
    root_w = layout.expand_to_victims(jnp.sqrt(w))
    z = _conjugate_gradient(
        layout, root_w, safe_divide(z, root_w), net_gain, jnp.where(net_gain > 0, inverse_cost, 0)
    )
    return root_w * z, a - layout.leakage_adjoint(root_w * z), (z**2).sum(1)


def _conjugate_gradient(
    layout: Layout, root_w: Leaks, z: Leaks, net_gain: Beams, weight: Beams
) -> Leaks:
    """Return z after a few steps that lower ‖z_j‖² + Σ_m weight_mj (a_j − W_j z_j)_m² for all j."""

    def squared_norm(rows: Leaks) -> Float[Array, "K 1"]:
        return (rows**2).sum(1, keepdims=True)

    residual = root_w * layout.leakage(weight * net_gain) - z
    direction = residual
    for _ in range(_CONJUGATE_GRADIENT_STEPS):
        gain_change = layout.leakage_adjoint(root_w * direction)
        previous_squared_norm = squared_norm(residual)
        step_size = safe_divide(
            previous_squared_norm,
            squared_norm(direction) + layout.sum_per_device(weight * gain_change**2)[:, None],
        )
        z = z + step_size * direction
        residual = residual - step_size * (
            direction + root_w * layout.leakage(weight * gain_change)
        )
        direction = (
            residual + safe_divide(squared_norm(residual), previous_squared_norm) * direction
        )
    return z
