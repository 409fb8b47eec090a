"""Whom to serve when not every device can reach its target."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from cfjax.numerics import iteration
from cfjax.numerics.shapes import Count, DeviceMask, Flag, PerDevice
from cfjax.power.uplink.results import PowerControl
from cfjax.status import Status


class Trial(NamedTuple):
    """The result of trying to serve one set of devices."""

    control: PowerControl
    infeasible: Flag


class _Stage(NamedTuple):
    number: Count
    served: DeviceMask
    again: Flag
    control: PowerControl


class _Round(NamedTuple):
    trial: DeviceMask
    waiting: DeviceMask  # dropped, and not yet offered a way back
    fitted: Flag  # some set has been feasible
    more: Flag
    best: PowerControl


Solver = Callable[[DeviceMask], Trial]


def admit_by_full_power(
    attempt: Solver, wanted: DeviceMask, sinr_at: Callable[[PerDevice], PerDevice], goal: PerDevice
) -> PowerControl:
    """The paper's two stages: everyone, or else those who reach the target at full power."""

    def stage(state: _Stage) -> _Stage:
        result = attempt(state.served)
        again = result.infeasible & (state.number == 0)
        sinr = iteration.when(again, sinr_at, jnp.ones_like(goal))
        control = _tally(result.control, state.control, result.control)
        # The second set is feasible in exact arithmetic; say so if rounding disagrees.
        broken = jnp.isnan(sinr).any() | (result.infeasible & ~again)
        control = control._replace(status=iteration.flag(control.status, broken, Status.NOT_FINITE))
        return _Stage(state.number + 1, state.served & (sinr >= goal), again, control)

    start = _Stage(0, wanted, jnp.array(True), _nobody(goal))
    return jax.lax.while_loop(lambda state: state.again, stage, start).control


def admit_one_by_one(attempt: Solver, wanted: DeviceMask, goal: PerDevice) -> PowerControl:
    """Drop the device furthest from its target until the rest fit; then offer each a way back.

    A device that misses its target at η = 1 while others use η ≤ 1 also misses it when all use
    full power. So only devices that the paper's rule drops are ever dropped here. At the end, no
    dropped device could be added to those served.
    """
    devices = jnp.arange(len(goal))

    def round_(state: _Round) -> _Round:
        trial, waiting, fitted, _, best = state
        control, infeasible = attempt(trial)
        best = _tally(iteration.select(infeasible, best, control), best, control)
        fitted = fitted | ~infeasible

        worst = devices == jnp.where(trial & (goal > 0), control.sinr / goal, jnp.inf).argmin()
        returning = waiting & (devices == waiting.argmax())
        more = (~fitted | waiting.any()) & (control.status == 0)
        trial = jnp.where(fitted, best.served | returning, trial & ~worst)
        waiting = jnp.where(fitted, waiting & ~returning, waiting | worst)
        return _Round(trial, waiting, fitted, more, best)

    start = _Round(wanted, jnp.zeros_like(wanted), jnp.array(False), jnp.array(True), _nobody(goal))
    return jax.lax.while_loop(lambda state: state.more, round_, start).best


def _nobody(like: PerDevice) -> PowerControl:
    zeros = jnp.zeros_like(like)
    none = jnp.int32(0)
    return PowerControl(zeros, zeros, zeros > 0, none, none, zeros[0])


def _tally(chosen: PowerControl, so_far: PowerControl, latest: PowerControl) -> PowerControl:
    """Return `chosen`, charged with the iterations and the worst status of all attempts."""
    return chosen._replace(
        status=jnp.maximum(so_far.status, latest.status),
        iterations=so_far.iterations + latest.iterations,
    )
