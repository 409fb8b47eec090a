"""Least-power control as a protocol between each AP and its strongest devices.

It is the iteration of `least_power` with each sum cut to an AP's own devices or a device's own APs,
and with the SINR that the devices measure. Nothing is summed, scaled or decided network-wide.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from cfjax.network.clusters import strongest
from cfjax.numerics import iteration
from cfjax.numerics.elementwise import divide
from cfjax.numerics.shapes import Count, DeviceMask, Flag, Integer, Links, Number, PerDevice
from cfjax.power.downlink.certificate import sound_gains, within_budget
from cfjax.status import Status

# A device aims this far above its target. It falls silent once it is close to that aim, and speaks
# again only if it drifts by the whole margin. So the protocol ends with no network-wide signal.
_MARGIN, _CLOSE = 0.02, 0.005
# A device leaves when its price exceeds its APs' whole power this many times over. Else a target
# out of its reach would take those APs from their other devices.
_HIGHEST_PRICE = 10


class LocalControl(NamedTuple):
    """The powers of the last round."""

    eta: Links
    served: DeviceMask  # it measured its target in that round
    rounds: Integer
    status: Integer


class _Devices(NamedTuple):
    w: PerDevice  # price of interference; 0 once the device has left
    y: PerDevice  # power
    speaking: DeviceMask


class _Round(NamedTuple):
    devices: _Devices
    eta: Links
    sinr: PerDevice
    rounds: Integer


def run(
    beta: Links,
    gamma: Links,
    rho_d: Number,
    goal: PerDevice,
    measure: Callable[[Links], PerDevice],
    load: int,
    max_rounds: Count,
) -> LocalControl:
    """Play rounds until no device speaks. `measure` gives the true SINRs of η.

    An AP knows its `load` strongest devices, and those whose strongest AP it is.
    """
    known = strongest(jnp.where(gamma > 0, beta, 0), load)
    A = known * rho_d * gamma
    B = known * rho_d * beta
    strength = A.sum(0)
    A = divide(A, strength)
    alone = divide(goal, strength)

    def play(state: _Round) -> _Round:
        devices = state.devices
        # Each AP, from its devices' two numbers:
        d = jnp.maximum(1 + B @ devices.w, jnp.sqrt(A @ devices.y))
        eta = within_budget(divide(A * devices.y / d[:, None] ** 2, gamma), gamma, 1.0)
        # Each device, from its APs' prices d and what it measures:
        sinr = measure(eta)
        w = divide(alone, (1 / d) @ A)
        ratio = divide(goal * (1 + _MARGIN), sinr)
        miss = jnp.abs(ratio - 1)
        speaking = (devices.w > 0) & (miss > jnp.where(devices.speaking, _CLOSE, _MARGIN - _CLOSE))
        staying = w < _HIGHEST_PRICE * known.sum(0)
        changed = _Devices(w * staying, devices.y * ratio * staying, speaking)
        devices = iteration.select(speaking, changed, devices._replace(speaking=speaking))
        return _Round(devices, eta, sinr, state.rounds + 1)

    def unsettled(state: _Round) -> Flag:
        # Only a short cut: after a silent round, every further one would be the same.
        return state.devices.speaking.any() & (state.rounds < max_rounds)

    start = _Devices(alone, alone, jnp.ones(len(goal), bool))
    devices, eta, sinr, rounds = jax.lax.while_loop(
        unsettled, play, _Round(start, jnp.zeros_like(gamma), jnp.zeros_like(goal), jnp.int32(0))
    )
    served = sinr >= goal
    status = iteration.flag(jnp.int32(0), (devices.speaking & ~served).any(), Status.MAX_ITERATIONS)
    sound = sound_gains(beta, gamma, rho_d) & jnp.isfinite(sinr.sum())
    return LocalControl(eta, served, rounds, iteration.flag(status, ~sound, Status.NOT_FINITE))
