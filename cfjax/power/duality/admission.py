"""Admission control for the minimum-power problem, and the evaluation of its final powers.

If the target SINRs are proved infeasible, `admit` drops one device at a time and solves again.
This is greedy, so it need not serve the largest possible number of devices.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from cfjax.numerics import iteration
from cfjax.numerics.elementwise import safe_divide
from cfjax.numerics.shapes import DeviceMask, Flag, Integer, Number, PerDevice, Scalar
from cfjax.power.duality.least_power import Attempt
from cfjax.status import Status


class Admission(NamedTuple):
    """The devices that remain after admission control, and the solution for them."""

    admitted: DeviceMask
    last_attempt: Attempt  # the final attempt, with `iterations` summed over all attempts


def admit(solve: Callable[[PerDevice], Attempt], target_sinr: PerDevice) -> Admission:
    """Drop the device with the highest `Attempt.cost` until infeasibility is no longer proved.

    Args:
        solve: Solves the minimum-power problem for given targets. A dropped device's target is 0.
        target_sinr: The linear targets of all devices.
    """

    def solve_and_drop(state: Admission) -> Admission:
        admitted, previous = state
        result = solve(jnp.where(admitted, target_sinr, 0))
        costliest = jnp.where(admitted & (target_sinr > 0), result.cost, -1).argmax()
        admitted &= ~(result.infeasible & (jnp.arange(len(target_sinr)) == costliest))
        return Admission(
            admitted, result._replace(iterations=previous.iterations + result.iterations)
        )

    # The placeholder is marked infeasible so that the loop runs at least once.
    placeholder = iteration.zeros_shaped_like(lambda: solve(target_sinr))._replace(
        infeasible=jnp.array(True)
    )
    return jax.lax.while_loop(
        lambda state: state.last_attempt.infeasible,
        solve_and_drop,
        Admission(jnp.ones(len(target_sinr), bool), placeholder),
    )


class FinalCheck(NamedTuple):
    """What the final powers achieve. These are the last fields of `LeastPower` and `Targeted`."""

    served: DeviceMask  # whether the device was admitted and reaches its target
    lower_bound: Scalar  # on the optimal total power for the admitted devices
    gap: Scalar  # total power / lower_bound − 1; infinite if an admitted device misses its target
    status: Integer
    infeasible: Flag  # whether any device was dropped
    iterations: Integer


def evaluate(
    admitted: DeviceMask,
    solution: Attempt,
    target_sinr: PerDevice,
    sinr: PerDevice,
    total_power: Scalar,
    valid: Flag,
    tol: Number,
) -> FinalCheck:
    """Compare the final SINRs with their targets, and the total power with its lower bound.

    Args:
        solution: The solver's result for the `admitted` devices, which supplies the bound.
        sinr: The SINRs, recomputed from the final powers.
        total_power: The sum of the final powers.
        valid: Whether the problem's gains are finite and non-negative.
        tol: The largest relative gap that counts as converged.
    """
    valid &= jnp.isfinite(sinr.sum() + target_sinr.sum()) & (target_sinr.min() >= 0)
    served = admitted & (sinr >= target_sinr) & valid
    gap = jnp.where(total_power == 0, 0, safe_divide(total_power, solution.lower_bound) - 1)
    gap = jnp.where((served == admitted).all() & (gap >= 0), gap, jnp.inf)
    status = iteration.escalate_status(iteration.status_of(gap, tol), ~valid, Status.NOT_FINITE)
    bound = jnp.where(valid, solution.lower_bound, jnp.nan)
    return FinalCheck(served, bound, gap, status, ~admitted.all() & valid, solution.iterations)
