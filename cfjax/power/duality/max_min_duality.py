"""Max-min with one power a link, pilot contamination included, by uplink-downlink duality.

In amplitudes x_mj = √(η_mj γ_mj), device j's beam reaches device k coherently through r_mkj.
The dual gives each beam a vector z_j, which turns its gains a_j into e_j = max(0, a_j − W_j z_j).
The bound holds for any z, so z is only improved a little in each step.

Plainly, in tests/reference: `power.link_max_min`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from cfjax.numerics import iteration
from cfjax.numerics.elementwise import divide
from cfjax.numerics.shapes import Count, Integer, Links, Number, PerDevice, Scalar
from cfjax.power.duality import updates
from cfjax.power.duality.beams import Beams, Layout, Leaks
from cfjax.power.duality.bracket import Bracket

# Conjugate-gradient steps on z. Its system has trace at most 2K + M, so few are needed.
_INNER_STEPS = 2


class Scattering(NamedTuple):
    """How beams reach the devices with no mean gain, and so what their power costs."""

    # (w, y, e, state) → s, 1/D and the state. D = ν + F, with F = Σ_k w_k variance_k and Σν = Σw.
    prices: Callable[[PerDevice, PerDevice, Beams, Any], tuple[Scalar, Beams, Any]]
    start: Any  # the first state
    received: Callable[[Beams], PerDevice]  # from the amplitudes


class Optimum(NamedTuple):
    """Where the iteration ended."""

    amplitudes: Links  # x
    upper_bound: Scalar
    steps: Integer  # each of O(MK²)
    multipliers: PerDevice  # of the constraints ln SINR_k ≥ ln t, to a common factor


class _Carry(NamedTuple):
    bracket: Bracket
    prices: Any  # the state of `Scattering.prices`
    z: Leaks
    slack: Beams
    multipliers: PerDevice


def iterate(
    A: Links, layout: Layout, scattering: Scattering, tol: Number, max_iterations: Count
) -> Optimum:
    """Maximise the least SINR.

    `A` is the squared gains. The iteration is on w and y, scaled as in `downlink.orthogonal`.
    """
    K = A.shape[1]
    total = A.sum(0)
    reached = total > 0
    inverse_total = divide(1, total)
    a = layout.packed(jnp.sqrt(divide(A, total)))

    def step(point: iteration.Point, carry: _Carry) -> tuple[iteration.Point, _Carry, Scalar]:
        bracket, state, z, slack, _ = carry
        scaled_w = updates.weights(point[:K], reached)
        y = updates.weights(point[K:], reached)
        w = scaled_w * inverse_total
        s, inverse_d, state = scattering.prices(w, y, jnp.maximum(slack, 0), state)

        z, slack, leaked = steer(layout, a, w, inverse_d, z, slack)
        v = jnp.maximum(slack, 0) * inverse_d
        c = layout.total(slack * v) + leaked

        x = s * layout.each(jnp.sqrt(y)) * v
        x = x * jax.lax.rsqrt(jnp.maximum((x**2).sum(0), 1))
        interference = 1 + scattering.received(x) + layout.by_victim(layout.gather(x) ** 2)
        sinr = total * layout.total(a * x) ** 2 / interference
        bracket, gap = bracket.tighten(reached, sinr, (scaled_w * c).max(), x)

        new_y = interference * inverse_total / (s * layout.total(a * v)) ** 2
        image = updates.logarithms(jnp.stack([1 / c, new_y]), reached)
        return image.ravel(), _Carry(bracket, state, z, slack, w * interference), gap

    empty = Bracket.empty(A, jnp.zeros_like(a))
    end = iteration.fixed_point(
        step,
        jnp.zeros(2 * K, A.dtype),
        _Carry(empty, scattering.start, jnp.zeros_like(layout.gather(a)), a, total),
        tol=tol,
        max_iterations=max_iterations,
        memory=updates.MEMORY,
    )
    bracket = end.carry.bracket
    x = layout.unpacked(bracket.powers)
    return Optimum(x, bracket.upper, end.iterations, end.carry.multipliers)


def steer(
    layout: Layout, a: Beams, w: PerDevice, inverse_d: Beams, z: Leaks, slack: Beams
) -> tuple[Leaks, Beams, PerDevice]:
    """Improve z. Return it with the new slack a − W z, and each device's ‖z‖².

    z comes and goes as √w z, so that the slack stays true when w moves.
    """
    root_w = layout.of_victims(jnp.sqrt(w))
    z = _descend(layout, root_w, divide(z, root_w), slack, jnp.where(slack > 0, inverse_d, 0))
    return root_w * z, a - layout.spread(root_w * z), (z**2).sum(1)


def _descend(layout: Layout, root_w: Leaks, z: Leaks, slack: Beams, weight: Beams) -> Leaks:
    """Lower ‖z_j‖² + Σ_m weight_jm (a_j − W_j z_j)_m² for every j, by conjugate gradients."""

    def norm(rows: Leaks) -> Float[Array, "K 1"]:
        return (rows**2).sum(1, keepdims=True)

    residual = root_w * layout.gather(weight * slack) - z
    direction = residual
    for _ in range(_INNER_STEPS):
        moved = layout.spread(root_w * direction)
        before = norm(residual)
        length = divide(before, norm(direction) + layout.total(weight * moved**2)[:, None])
        z = z + length * direction
        residual = residual - length * (direction + root_w * layout.gather(weight * moved))
        direction = residual + divide(norm(residual), before) * direction
    return z
