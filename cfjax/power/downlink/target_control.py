"""Certified least-power control for a target SINR, under conjugate beamforming."""

from typing import NamedTuple

import jax.numpy as jnp

from cfjax.numerics.elementwise import divide
from cfjax.numerics.public_api import public
from cfjax.numerics.shapes import (
    Count,
    Covariance,
    DeviceMask,
    Flag,
    Integer,
    Links,
    Number,
    NumberPerDevice,
    PerAp,
    PerDevice,
    Scalar,
)
from cfjax.power.downlink.certificate import sound_gains, within_budget
from cfjax.power.downlink.conjugate_responses import responder
from cfjax.power.duality import admission, least_power
from cfjax.power.duality.least_power import Attempt
from cfjax.processing.sinr.conjugate_beamforming import sinr


class LeastPower(NamedTuple):
    """Powers within the limits, with which every served device has its target."""

    eta: Links  # [M, K]
    sinr: PerDevice  # [K], linear
    ap_power: PerAp  # [M], Σ_k η_mk γ_mk, a fraction of the maximum
    served: DeviceMask  # [K]
    lower_bound: Scalar  # on Σ ap_power, for the devices that were not dropped
    gap: Scalar  # Σ ap_power / lower_bound − 1; infinite while one of them is short
    status: Integer
    infeasible: Flag  # it is proved that no powers serve all devices, so some were dropped
    iterations: Integer


@public
def target(
    beta: Links,
    gamma: Links,
    rho_d: Number,
    target_sinr: NumberPerDevice,
    covariance: Covariance | None = None,
    *,
    tol: Number = 1e-3,
    max_iterations: Count = 2000,
) -> LeastPower:
    """Minimise Σ_m p_m, where p_m = Σ_k η_mk γ_mk ≤ 1, subject to SINR_k ≥ `target_sinr`.

    The SINR is (37) with a `covariance`, else (38). If the targets are proved infeasible, devices
    are dropped, the costliest first, until the rest fit. They get no power, and the status stays 0.

    Args:
        beta, gamma: [M, K], linear.
        rho_d: an AP's maximum power over the noise power.
        target_sinr: linear; one number, or one a device.
        covariance: [M, K, K], from `estimation.covariance`.
        tol: the gap to reach, on the total power.
        max_iterations: for each set of devices that is tried.
    """
    goal = target_sinr * jnp.ones_like(beta[0])
    problem = responder(beta, gamma, rho_d, covariance)
    admitted, last = admission.admit(
        lambda goal: least_power.attempt(problem, goal, tol, max_iterations), goal
    )
    return certified(admitted, last, goal, beta, gamma, rho_d, covariance, tol)


def certified(
    admitted: DeviceMask,
    last: Attempt,
    goal: PerDevice,
    beta: Links,
    gamma: Links,
    rho_d: Number,
    covariance: Covariance | None,
    tol: Number,
) -> LeastPower:
    """Enforce the power limits, and measure the SINRs and the gap afresh from the final η."""
    eta = within_budget(divide(last.power, gamma), gamma, 1.0)
    achieved = sinr(beta, gamma, eta, rho_d, covariance)
    ap_power = (eta * gamma).sum(1)
    sound = sound_gains(beta, gamma, rho_d)
    verdict = admission.judge(admitted, last, goal, achieved, ap_power.sum(), sound, tol)
    return LeastPower(eta, achieved, ap_power, *verdict)
