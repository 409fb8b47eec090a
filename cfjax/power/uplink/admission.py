"""Admission control: which devices to serve when not all of them can reach their target SINR.

Both policies solve the target problem of `target_control` for one set of devices after another, and
keep the devices outside the set silent.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from cfjax.numerics import iteration
from cfjax.numerics.shapes import Count, DeviceMask, Flag, PerDevice
from cfjax.power.uplink.results import PowerControl
from cfjax.status import Status


class Trial(NamedTuple):
    """The result of trying to give one set of devices their targets."""

    control: PowerControl
    infeasible: Flag  # the set cannot reach its targets within the power limits


class _StageState(NamedTuple):
    """The loop state of `admit_by_full_power`."""

    number: Count  # of stages completed
    served: DeviceMask  # the set to try next
    retry: Flag  # another stage is needed
    control: PowerControl


class _RoundState(NamedTuple):
    """The loop state of `admit_one_by_one`."""

    candidates: DeviceMask  # the set to try next
    waiting: DeviceMask  # dropped devices that have not yet been tried again
    any_feasible: Flag  # some set has been feasible
    unfinished: Flag
    best: PowerControl  # the solution for the latest feasible set


# Solves the target problem for the devices in a mask.
Solver = Callable[[DeviceMask], Trial]


def admit_by_full_power(
    attempt: Solver,
    requested: DeviceMask,
    sinr_at: Callable[[PerDevice], PerDevice],
    targets: PerDevice,
) -> PowerControl:
    """Serve all devices if that is feasible, or else those that reach their target at full power.

    These are the two stages of the paper's Algorithms 3 and 4.

    Args:
        attempt: solves the target problem for a set of devices.
        requested: the devices that ask to be served.
        sinr_at: returns the SINRs at given powers η.
        targets: each device's target SINR, linear.
    """

    def run_stage(state: _StageState) -> _StageState:
        result = attempt(state.served)
        retry = result.infeasible & (state.number == 0)
        sinr = iteration.update_if(retry, sinr_at, jnp.ones_like(targets))
        control = _with_totals(result.control, state.control, result.control)
        # The second set is feasible in exact arithmetic. If rounding makes it fail, report that.
        numerical_failure = jnp.isnan(sinr).any() | (result.infeasible & ~retry)
        control = control._replace(
            status=iteration.escalate_status(control.status, numerical_failure, Status.NOT_FINITE)
        )
        return _StageState(state.number + 1, state.served & (sinr >= targets), retry, control)

    start = _StageState(0, requested, jnp.array(True), _all_silent(targets))
    return jax.lax.while_loop(lambda state: state.retry, run_stage, start).control


def admit_one_by_one(attempt: Solver, requested: DeviceMask, targets: PerDevice) -> PowerControl:
    """Drop the device furthest below its target until the rest are feasible, then retry each one.

    A device that misses its target at η = 1 while the others use η ≤ 1 also misses it when all use
    full power. So this policy drops only devices that `admit_by_full_power` also drops. At the end,
    no dropped device could be added to those that are served.

    The arguments are those of `admit_by_full_power`. For an infeasible set, `attempt` must return
    the SINRs with the powers capped at 1, because they rank the devices.
    """
    devices = jnp.arange(len(targets))

    def run_round(state: _RoundState) -> _RoundState:
        candidates, waiting, any_feasible, _, best = state
        control, infeasible = attempt(candidates)
        best = _with_totals(iteration.select(infeasible, best, control), best, control)
        any_feasible = any_feasible | ~infeasible

        worst = (
            devices
            == jnp.where(candidates & (targets > 0), control.sinr / targets, jnp.inf).argmin()
        )
        readmitted = waiting & (devices == waiting.argmax())
        unfinished = (~any_feasible | waiting.any()) & (control.status == 0)
        candidates = jnp.where(any_feasible, best.served | readmitted, candidates & ~worst)
        waiting = jnp.where(any_feasible, waiting & ~readmitted, waiting | worst)
        return _RoundState(candidates, waiting, any_feasible, unfinished, best)

    start = _RoundState(
        requested,
        jnp.zeros_like(requested),
        jnp.array(False),
        jnp.array(True),
        _all_silent(targets),
    )
    return jax.lax.while_loop(lambda state: state.unfinished, run_round, start).best


def _all_silent(template: PerDevice) -> PowerControl:
    """Return a result in which no device transmits, to start a loop with."""
    zeros = jnp.zeros_like(template)
    zero = jnp.int32(0)
    return PowerControl(zeros, zeros, zeros > 0, zero, zero, zeros[0])


def _with_totals(result: PowerControl, so_far: PowerControl, latest: PowerControl) -> PowerControl:
    """Return `result` with the total iterations and the worst status of all attempts."""
    return result._replace(
        status=jnp.maximum(so_far.status, latest.status),
        iterations=so_far.iterations + latest.iterations,
    )
