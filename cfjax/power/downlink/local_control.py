"""Minimum-power control as a distributed protocol between each AP and its strongest devices.

This is the iteration of `cfjax.power.duality.least_power`, with each sum restricted to an AP's
own devices or a device's own APs. Nothing is summed, scaled or decided across the network. With
A = ρ_d γ and B = ρ_d β on those links, and the target SINRs t, a round has two steps:

1. AP m computes its cost of power D_m = max(1 + (B w)_m, √(A y)_m), transmits with
   η_mk = ρ_d y_k / D_m², and sends D_m to its devices.
2. Device k measures its SINR, sets its dual variable w_k = t_k / Σ_m (A_mk / D_m), multiplies its
   power variable y_k by about t_k / SINR_k, and feeds both back.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from cfjax.network.clusters import strongest
from cfjax.numerics import iteration
from cfjax.numerics.elementwise import safe_divide
from cfjax.numerics.shapes import Count, DeviceMask, Flag, Integer, Links, Number, PerDevice
from cfjax.power.downlink.certificate import gains_are_valid, within_budget
from cfjax.status import Status

# A device aims above its target SINR by this relative margin. It stops reporting once it is within
# the tolerance of that aim, and resumes only if it drifts by nearly the whole margin. The protocol
# therefore ends without any network-wide signal.
_SINR_MARGIN, _SETTLING_TOL = 0.02, 0.005
# A device withdraws when its dual variable exceeds the total maximum power of its APs by this
# factor. Otherwise, an unattainable target would take those APs away from their other devices.
_WITHDRAWAL_FACTOR = 10


class LocalControl(NamedTuple):
    """The outcome of the protocol's last round."""

    eta: Links
    served: DeviceMask  # whether the device measured at least its target SINR
    rounds: Integer
    status: Integer


class _Feedback(NamedTuple):
    """What the devices last reported to their APs."""

    w: PerDevice  # the dual variable of the SINR constraint; 0 once the device has withdrawn
    y: PerDevice  # the power variable
    reporting: DeviceMask  # whether the device sent an update in this round


class _Round(NamedTuple):
    feedback: _Feedback
    eta: Links
    sinr: PerDevice
    rounds: Integer


def run(
    beta: Links,
    gamma: Links,
    rho_d: Number,
    target_sinr: PerDevice,
    measure_sinr: Callable[[Links], PerDevice],
    devices_per_ap: int,
    max_rounds: Count,
) -> LocalControl:
    """Run rounds of the protocol until no device reports an update, or for `max_rounds`.

    Args:
        target_sinr: Each device's target, linear.
        measure_sinr: Returns the true SINRs for given η, as the devices would measure them.
        devices_per_ap: Each AP serves and knows this many of its strongest devices, and also any
            device whose strongest AP it is.
    """
    known_links = strongest(jnp.where(gamma > 0, beta, 0), devices_per_ap)
    A = known_links * rho_d * gamma
    B = known_links * rho_d * beta
    total_gain = A.sum(0)
    A = safe_divide(A, total_gain)
    # This is the value of both w and y if there is neither interference nor a power limit.
    noise_limited_power = safe_divide(target_sinr, total_gain)

    def run_round(state: _Round) -> _Round:
        feedback = state.feedback
        # Each AP uses the w and y of its devices.
        D = jnp.maximum(1 + B @ feedback.w, jnp.sqrt(A @ feedback.y))
        eta = within_budget(safe_divide(A * feedback.y / D[:, None] ** 2, gamma), gamma, 1.0)
        # Each device uses the D of its APs and the SINR that it measures.
        sinr = measure_sinr(eta)
        w = safe_divide(noise_limited_power, (1 / D) @ A)
        correction = safe_divide(target_sinr * (1 + _SINR_MARGIN), sinr)
        deviation = jnp.abs(correction - 1)
        reporting = (feedback.w > 0) & (
            deviation > jnp.where(feedback.reporting, _SETTLING_TOL, _SINR_MARGIN - _SETTLING_TOL)
        )
        staying = w < _WITHDRAWAL_FACTOR * known_links.sum(0)
        updated = _Feedback(w * staying, feedback.y * correction * staying, reporting)
        feedback = iteration.select(reporting, updated, feedback._replace(reporting=reporting))
        return _Round(feedback, eta, sinr, state.rounds + 1)

    def unsettled(state: _Round) -> Flag:
        # This network-wide test only saves simulation time. After a round without reports, every
        # further round would be identical.
        return state.feedback.reporting.any() & (state.rounds < max_rounds)

    start = _Feedback(noise_limited_power, noise_limited_power, jnp.ones(len(target_sinr), bool))
    feedback, eta, sinr, rounds = jax.lax.while_loop(
        unsettled,
        run_round,
        _Round(start, jnp.zeros_like(gamma), jnp.zeros_like(target_sinr), jnp.int32(0)),
    )
    served = sinr >= target_sinr
    status = iteration.escalate_status(
        jnp.int32(0), (feedback.reporting & ~served).any(), Status.MAX_ITERATIONS
    )
    valid = gains_are_valid(beta, gamma, rho_d) & jnp.isfinite(sinr.sum())
    return LocalControl(
        eta, served, rounds, iteration.escalate_status(status, ~valid, Status.NOT_FINITE)
    )
