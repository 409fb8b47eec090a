"""Whom to serve when the targets are infeasible, and the verdict on the final powers."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from cfjax.numerics import iteration
from cfjax.numerics.elementwise import divide
from cfjax.numerics.shapes import DeviceMask, Flag, Integer, Number, PerDevice, Scalar
from cfjax.power.duality.least_power import Attempt
from cfjax.status import Status


class Admission(NamedTuple):
    """Who is left."""

    admitted: DeviceMask
    last: Attempt  # with the iterations of all


def admit(attempt: Callable[[PerDevice], Attempt], goal: PerDevice) -> Admission:
    """Drop the costliest device until `attempt(goal)` is no longer proved infeasible."""

    def try_next(state: Admission) -> Admission:
        admitted, before = state
        result = attempt(jnp.where(admitted, goal, 0))
        costliest = jnp.where(admitted & (goal > 0), result.cost, -1).argmax()
        admitted &= ~(result.infeasible & (jnp.arange(len(goal)) == costliest))
        return Admission(
            admitted, result._replace(iterations=before.iterations + result.iterations)
        )

    first = iteration.blank(lambda: attempt(goal))._replace(infeasible=jnp.array(True))
    return jax.lax.while_loop(
        lambda state: state.last.infeasible, try_next, Admission(jnp.ones(len(goal), bool), first)
    )


class Verdict(NamedTuple):
    """What the final powers achieve, measured afresh."""

    served: DeviceMask
    lower_bound: Scalar
    gap: Scalar
    status: Integer
    infeasible: Flag
    iterations: Integer


def judge(
    admitted: DeviceMask,
    last: Attempt,
    goal: PerDevice,
    sinr: PerDevice,
    total: Scalar,
    sound: Flag,
    tol: Number,
) -> Verdict:
    """Compare the SINRs with the goals, and the `total` power with its bound."""
    sound &= jnp.isfinite(sinr.sum() + goal.sum()) & (goal.min() >= 0)
    served = admitted & (sinr >= goal) & sound
    gap = jnp.where(total == 0, 0, divide(total, last.lower_bound) - 1)
    gap = jnp.where((served == admitted).all() & (gap >= 0), gap, jnp.inf)
    status = iteration.flag(iteration.status_of(gap, tol), ~sound, Status.NOT_FINITE)
    bound = jnp.where(sound, last.lower_bound, jnp.nan)
    return Verdict(served, bound, gap, status, ~admitted.all() & sound, last.iterations)
