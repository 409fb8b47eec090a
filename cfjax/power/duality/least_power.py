"""The minimum total downlink power that meets target SINRs, by uplink-downlink duality.

The problem is to minimise Σ_m p_m, subject to SINR_k ≥ t_k and p_m ≤ 1. Device k has a dual
variable w_k and a power variable y_k. Each step has two parts:

1. The APs compute their best response to w and y: the beams that minimise the Lagrangian. A
   `Responder` does this for a particular kind of precoding.
2. Each device rescales w_k by t_k over its virtual uplink SINR, and y_k by t_k over its downlink
   SINR.

Every step also gives a lower bound on the optimum, and may prove the targets infeasible.
`cfjax.power.duality` defines the symbols, and docs/energy.md has the derivation and the proofs.

Reference implementations in tests/reference: `least_power.conjugate`, `least_power.by_link`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from cfjax.numerics import iteration
from cfjax.numerics.shapes import (
    Count,
    DeviceMask,
    Flag,
    Integer,
    Links,
    Number,
    PerAp,
    PerDevice,
    Scalar,
)
from cfjax.power.duality import updates
from cfjax.power.duality.bracket import ROUNDING


class Response(NamedTuple):
    """The APs' best response to given w and y, when a beam's power costs D = 1 + ν + F.

    Each device's gains a are normalised to Σ_m a_mk² = 1, to stay within the range of float32.
    """

    powers: Any  # arrays from which `Responder.link_power` rebuilds the link powers
    ap_power: PerAp  # p, as a fraction of an AP's maximum power
    gain: PerDevice  # the desired signal power per unit of y, with the normalised gains
    interference: PerDevice  # I, the interference plus noise
    noncoherent_term: PerDevice  # Σ_m e²/D, the first term of c
    coherent_term: PerDevice  # ‖z‖², the second term of c
    ap_multipliers: PerAp  # ν, the Lagrange multiplier of the AP's power limit
    min_interference_cost: PerAp  # the smallest interference cost F among the AP's beams
    max_interference_cost: PerAp  # the largest one


class Responder(NamedTuple):
    """A network and its precoding, in the form that the minimum-power iteration needs."""

    # Maps (w, y, state) to the APs' best response and the next state.
    respond: Callable[[PerDevice, PerDevice, Any], tuple[Response, Any]]
    initial_state: Any  # the initial state
    total_gain: PerDevice  # Σ_m A_mk, each device's total gain before normalisation
    link_power: Callable[[Any], Links]  # converts `Response.powers` to the power of each link


class Attempt(NamedTuple):
    """The result of solving the minimum-power problem for one set of devices."""

    power: Array  # per link or per device; within the limits, but it may miss the targets
    lower_bound: Scalar  # on the optimal total power
    solved: Flag  # whether the targets are met and the gap is within the tolerance
    infeasible: Flag  # whether the targets are proved infeasible
    cost: PerDevice  # the marginal cost of raising each target; the costliest is dropped first
    iterations: Integer


class _Progress(NamedTuple):
    """The best powers and lower bound so far, with the latest infeasibility test and costs."""

    powers: Any
    total_power: Scalar  # infinite until some powers meet all targets
    lower_bound: Scalar
    infeasible: Flag
    cost: PerDevice


def attempt(
    problem: Responder, target_sinr: PerDevice, tol: Number, max_iterations: Count
) -> Attempt:
    """Meet the targets with the minimum total power, or prove that they are infeasible.

    Args:
        target_sinr: The linear targets. A device whose target is 0 gets no power.
        tol: The relative gap between the total power and its lower bound at which to stop.
    """
    unreachable = (target_sinr > 0) & (problem.total_gain == 0)
    K = len(target_sinr)
    active = (target_sinr > 0) & ~unreachable
    rounding = ROUNDING * jnp.finfo(target_sinr.dtype).eps
    tol = jnp.asarray(tol, target_sinr.dtype)
    # Without interference or power limits, both w and y would have this value. The iterate holds
    # their logarithms relative to it.
    noise_limited_power = jnp.where(active, target_sinr / problem.total_gain, 0)

    def respond_at(point: iteration.Point, state: Any) -> tuple[PerDevice, Response, Any]:
        w, y = noise_limited_power * jnp.exp(point.reshape(2, K))
        return w, *problem.respond(w, y, state)

    def step(point: iteration.Point, carry: tuple) -> tuple[iteration.Point, tuple, Scalar]:
        best, state = carry
        w, response, state = respond_at(point, state)
        total_power = response.ap_power.sum()
        cost = w * response.interference
        sinr_over_target = jnp.exp(point[K:]) * response.gain / response.interference
        targets_met = (~active | (sinr_over_target >= 1 + 2 * rounding)).all()
        bound, infeasible = _dual_certificates(jnp.exp(point[:K]), w, response, active, rounding)
        infeasible |= unreachable.any()
        accept = (targets_met & (total_power < best.total_power)) | jnp.isinf(best.total_power)
        best = _Progress(
            iteration.select(accept, response.powers, best.powers),
            jnp.where(targets_met, jnp.minimum(total_power, best.total_power), best.total_power),
            jnp.fmax(bound, best.lower_bound),
            infeasible,
            cost,
        )
        gap = jnp.where(infeasible | ~active.any(), 0, best.total_power / best.lower_bound - 1)

        # y aims slightly above the targets and w slightly below, so that the iterates become primal
        # and dual feasible before they have fully converged. This uses up half of `tol`.
        margin = jnp.maximum(tol / 4 * total_power / cost.sum(), 4 * rounding)
        next_w_and_y = jnp.stack(
            [
                (1 - margin) / (response.noncoherent_term + response.coherent_term),
                (1 + margin) * response.interference / response.gain,
            ]
        )
        valid = ~jnp.isnan(total_power + cost.sum())
        return (
            jnp.where(active, jnp.log(next_w_and_y), 0).ravel(),
            (best, state),
            jnp.where(valid, gap + 4 * rounding, jnp.nan),
        )

    origin = jnp.zeros(2 * K, target_sinr.dtype)
    zero = jnp.zeros((), target_sinr.dtype)
    zero_powers = iteration.zeros_shaped_like(
        lambda: respond_at(origin, problem.initial_state)[1].powers
    )
    result = iteration.fixed_point(
        step,
        origin,
        (
            _Progress(zero_powers, zero + jnp.inf, zero, jnp.array(False), target_sinr),
            problem.initial_state,
        ),
        tol=tol,
        max_iterations=max_iterations,
        memory=updates.ANDERSON_MEMORY,
    )
    best, _ = result.carry
    power = problem.link_power(best.powers)
    cost = jnp.where(unreachable, jnp.inf, best.cost)
    solved = (result.status == 0) & ~best.infeasible
    return Attempt(power, best.lower_bound, solved, best.infeasible, cost, result.iterations)


def _dual_certificates(
    relative_w: PerDevice, w: PerDevice, response: Response, active: DeviceMask, rounding: float
) -> tuple[Scalar, Flag]:
    """Return a lower bound on the total power, and whether the targets are proved infeasible.

    Both need dual feasibility, w_k c_k ≤ t_k at every device. Multiplying all costs D by a common
    factor U ensures it. With U raised to at least 1, the total power is then at least
    (Σw − U Σν) / (U + (U − 1) max F). The targets are infeasible if Σw exceeds the sum over the
    APs of max(0, U D − F), each at the beam where that is largest.

    `relative_w` is w divided by its value without interference or power limits.
    """
    headroom = jnp.maximum(1 - relative_w * response.coherent_term, 0)
    U = jnp.where(active, relative_w * response.noncoherent_term / headroom, 0).max() * (
        1 + rounding
    )
    U_clipped = jnp.maximum(U, 1)
    total_w = w.sum() * (1 - rounding)
    bound = (total_w - U_clipped * response.ap_multipliers.sum()) / (
        U_clipped + (U_clipped - 1) * response.max_interference_cost.max()
    )
    F = jnp.where(U > 1, response.max_interference_cost, response.min_interference_cost)
    virtual_noise = jnp.maximum(U * (1 + response.ap_multipliers) + (U - 1) * F, 0)
    return bound, total_w > virtual_noise.sum()
