"""The least total power that gives every device its target SINR, by uplink-downlink duality.

Device k has a price w_k for the interference that it receives, and a power y_k. The APs answer
with their beams, and each device then corrects both by how far it is from its target.
docs/energy.md has the derivation and the proofs.

Plainly, in tests/reference: `least_power.conjugate`, `least_power.by_link`.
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
    """What the APs do at given w and y. A beam's power has the price D = 1 + ν + F.

    Each device's gains are scaled to a sum of squares of 1, which keeps float32 in range.
    """

    powers: Any  # whatever rebuilds them
    ap_power: PerAp
    gain: PerDevice  # signal / y
    interference: PerDevice  # I, with the noise
    scattered: PerDevice  # Σ_m e²/D
    leaked: PerDevice  # ‖z‖². With `scattered` it makes c
    surcharge: PerAp  # ν, which holds an AP to its limit
    least_harm: PerAp  # the least F of the AP's beams
    most_harm: PerAp


class Responder(NamedTuple):
    """A network, as the iteration sees it."""

    respond: Callable[[PerDevice, PerDevice, Any], tuple[Response, Any]]  # (w, y, state)
    start: Any  # the first state
    strength: PerDevice  # Σ_m A_mk
    link_power: Callable[[Any], Links]  # from `Response.powers`


class Attempt(NamedTuple):
    """The result of trying to serve one set of devices."""

    power: Array  # within the limits, whether or not it meets the targets
    lower_bound: Scalar
    solved: Flag  # to the tolerance
    infeasible: Flag  # proved
    cost: PerDevice  # what a rise in each target would cost
    iterations: Integer


class _Best(NamedTuple):
    powers: Any
    total: Scalar  # infinite until some powers meet all targets
    lower_bound: Scalar
    infeasible: Flag
    cost: PerDevice


def attempt(problem: Responder, goal: PerDevice, tol: Number, max_iterations: Count) -> Attempt:
    """Serve the devices whose `goal` is positive, or prove that no powers can."""
    unheard = (goal > 0) & (problem.strength == 0)
    K = len(goal)
    active = (goal > 0) & ~unheard
    rounding = ROUNDING * jnp.finfo(goal.dtype).eps
    tol = jnp.asarray(tol, goal.dtype)
    # w and y are held relative to their values without interference or limits.
    alone = jnp.where(active, goal / problem.strength, 0)

    def respond(point: iteration.Point, state: Any) -> tuple[PerDevice, Response, Any]:
        w, y = alone * jnp.exp(point.reshape(2, K))
        return w, *problem.respond(w, y, state)

    def step(point: iteration.Point, carry: tuple) -> tuple[iteration.Point, tuple, Scalar]:
        best, state = carry
        w, aps, state = respond(point, state)
        total = aps.ap_power.sum()
        cost = w * aps.interference
        surplus = jnp.exp(point[K:]) * aps.gain / aps.interference  # SINR / goal
        met = (~active | (surplus >= 1 + 2 * rounding)).all()
        bound, infeasible = _bounds(jnp.exp(point[:K]), w, aps, active, rounding)
        infeasible |= unheard.any()
        keep = (met & (total < best.total)) | jnp.isinf(best.total)
        best = _Best(
            iteration.select(keep, aps.powers, best.powers),
            jnp.where(met, jnp.minimum(total, best.total), best.total),
            jnp.fmax(bound, best.lower_bound),
            infeasible,
            cost,
        )
        gap = jnp.where(infeasible | ~active.any(), 0, best.total / best.lower_bound - 1)

        # The powers aim a little above the goals and the prices a little below, so that both the
        # targets and the bound hold before the limit is reached. That costs half of `tol`.
        margin = jnp.maximum(tol / 4 * total / cost.sum(), 4 * rounding)
        image = jnp.stack(
            [
                (1 - margin) / (aps.scattered + aps.leaked),
                (1 + margin) * aps.interference / aps.gain,
            ]
        )
        sound = ~jnp.isnan(total + cost.sum())
        return (
            jnp.where(active, jnp.log(image), 0).ravel(),
            (best, state),
            jnp.where(sound, gap + 4 * rounding, jnp.nan),
        )

    origin = jnp.zeros(2 * K, goal.dtype)
    zero = jnp.zeros((), goal.dtype)
    nothing = iteration.blank(lambda: respond(origin, problem.start)[1].powers)
    end = iteration.fixed_point(
        step,
        origin,
        (_Best(nothing, zero + jnp.inf, zero, jnp.array(False), goal), problem.start),
        tol=tol,
        max_iterations=max_iterations,
        memory=updates.MEMORY,
    )
    best, _ = end.carry
    power = problem.link_power(best.powers)
    cost = jnp.where(unheard, jnp.inf, best.cost)
    solved = (end.status == 0) & ~best.infeasible
    return Attempt(power, best.lower_bound, solved, best.infeasible, cost, end.iterations)


def _bounds(
    relative: PerDevice, w: PerDevice, aps: Response, active: DeviceMask, rounding: float
) -> tuple[Scalar, Flag]:
    """Return a lower bound on the total power, and whether the targets are proved infeasible.

    Both need w c ≤ goal at every device, which prices of `rise` × D make true.
    """
    room = jnp.maximum(1 - relative * aps.leaked, 0)
    rise = jnp.where(active, relative * aps.scattered / room, 0).max() * (1 + rounding)
    up = jnp.maximum(rise, 1)
    paid = w.sum() * (1 - rounding)
    bound = (paid - up * aps.surcharge.sum()) / (up + (up - 1) * aps.most_harm.max())
    harm = jnp.where(rise > 1, aps.most_harm, aps.least_harm)
    charged = jnp.maximum(rise * (1 + aps.surcharge) + (rise - 1) * harm, 0)
    return bound, paid > charged.sum()
