"""Minimum-power downlink control for target SINRs under conjugate beamforming.

The problem is to minimise Σ_m p_m, subject to SINR_k ≥ t_k and p_m = Σ_k η_mk γ_mk ≤ 1.
`cfjax.power.duality.least_power` solves it and bounds the optimum from below, and
`cfjax.power.duality.admission` drops devices if it is infeasible.
"""

from typing import NamedTuple

import jax.numpy as jnp

from cfjax.numerics.elementwise import safe_divide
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
from cfjax.power.downlink.certificate import gains_are_valid, within_budget
from cfjax.power.downlink.conjugate_responses import conjugate_responder
from cfjax.power.duality import admission, least_power
from cfjax.power.duality.least_power import Attempt
from cfjax.processing.sinr.conjugate_beamforming import sinr


class LeastPower(NamedTuple):
    """The result of minimum-power downlink control.

    The powers are within the APs' limits, and every served device reaches its target SINR.
    """

    eta: Links  # [M, K], the power control coefficients
    sinr: PerDevice  # [K], linear
    ap_power: PerAp  # [M], Σ_k η_mk γ_mk, as a fraction of an AP's maximum power
    served: DeviceMask  # [K], whether the device was admitted and reaches its target
    lower_bound: Scalar  # on the optimal Σ ap_power, for the devices that were not dropped
    gap: Scalar  # Σ ap_power / lower_bound − 1; infinite if one of those devices misses its target
    status: Integer  # a `Status` code; 0 means converged
    infeasible: Flag  # whether serving all devices was proved impossible, so some were dropped
    iterations: Integer  # summed over all sets of devices that were tried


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

    If the targets are proved infeasible, devices are dropped until the rest can be served. The
    device whose target has the highest marginal cost in power goes first. Dropped devices get no
    power, and the status stays 0.

    Args:
        beta: The large-scale fading coefficients, [M, K], linear.
        gamma: The variances of the channel estimates, [M, K], linear.
        rho_d: An AP's maximum power divided by the noise power.
        target_sinr: The linear target: one number, or one per device.
        covariance: The covariance of the estimates, [M, K, K], from `estimation.covariance`. With
            it, the SINR includes pilot contamination, equation (37). Without it, the SINR is that
            with orthogonal pilots, equation (38).
        tol: The relative gap between the total power and its lower bound at which to stop.
        max_iterations: The limit for each set of devices that is tried.
    """
    targets = target_sinr * jnp.ones_like(beta[0])
    problem = conjugate_responder(beta, gamma, rho_d, covariance)
    admitted, solution = admission.admit(
        lambda trial_targets: least_power.attempt(problem, trial_targets, tol, max_iterations),
        targets,
    )
    return certify_least_power(admitted, solution, targets, beta, gamma, rho_d, covariance, tol)


def certify_least_power(
    admitted: DeviceMask,
    solution: Attempt,
    target_sinr: PerDevice,
    beta: Links,
    gamma: Links,
    rho_d: Number,
    covariance: Covariance | None,
    tol: Number,
) -> LeastPower:
    """Enforce the power limits on `solution`, and recompute the SINRs and the gap from its η.

    Args:
        admitted: The devices that were not dropped.
        solution: The solver's result for those devices, with the link powers η_mk γ_mk.
        target_sinr: The targets of all devices, including the dropped ones.
    """
    eta = within_budget(safe_divide(solution.power, gamma), gamma, 1.0)
    achieved_sinr = sinr(beta, gamma, eta, rho_d, covariance)
    ap_power = (eta * gamma).sum(1)
    valid = gains_are_valid(beta, gamma, rho_d)
    evaluation = admission.evaluate(
        admitted, solution, target_sinr, achieved_sinr, ap_power.sum(), valid, tol
    )
    return LeastPower(eta, achieved_sinr, ap_power, *evaluation)
