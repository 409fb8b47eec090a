"""The result of downlink max-min power control, and its optimality certificate.

Every max-min solver of this package returns a `Candidate`: powers, and an upper bound on the
optimum. `certify` makes the powers feasible and recomputes their SINRs, so the reported gap
between the minimum SINR and the bound holds whether or not the solver converged.
"""

from typing import NamedTuple

import jax.numpy as jnp

from cfjax.numerics import iteration
from cfjax.numerics.elementwise import safe_divide
from cfjax.numerics.shapes import (
    Covariance,
    Flag,
    Integer,
    Links,
    Number,
    PerAp,
    PerDevice,
    Scalar,
)
from cfjax.power.duality.bracket import ROUNDING
from cfjax.processing.sinr.conjugate_beamforming import sinr
from cfjax.status import Status


class Allocation(NamedTuple):
    """The result of downlink max-min power control.

    Whatever the status, the powers are feasible and min(sinr) ≤ optimum ≤ upper_bound.
    """

    eta: Links  # [M, K], the power control coefficients
    sinr: PerDevice  # [K], linear
    ap_power: PerAp  # [M], Σ_k η_mk γ_mk, as a fraction of an AP's maximum power
    upper_bound: Scalar  # on the optimal minimum SINR
    gap: Scalar  # the relative optimality gap, upper_bound / min(sinr) − 1
    status: Integer  # a `Status` code; 0 means converged
    iterations: Integer


class Candidate(NamedTuple):
    """A max-min solver's raw output, before `certify` evaluates it."""

    eta: Links
    upper_bound: Scalar  # on the max-min SINR of the devices that some AP reaches
    iterations: Integer
    failure: Integer | int = 0  # a `Status` code if the solver itself failed, and otherwise 0


def within_budget(eta: Links, gamma: Links, budget: float | PerAp) -> Links:
    """Return η, scaled down at each AP so that its power Σ_k η_mk γ_mk is just below `budget`.

    APs that are already below it are unchanged, except that links with γ = 0 get η = 0. `budget`
    is a fraction of an AP's maximum power.
    """
    eta, limit = jnp.where(gamma > 0, eta, 0), budget * (1 - ROUNDING * jnp.finfo(eta.dtype).eps)
    return eta * jnp.minimum(safe_divide(limit, (eta * gamma).sum(1)), 1)[:, None]


def gains_are_valid(beta: Links, gamma: Links, rho_d: Number) -> Flag:
    """Return whether β, γ and ρ_d are all finite and non-negative."""
    finite = jnp.isfinite(beta.sum() + gamma.sum() + rho_d)
    return finite & (beta.min() >= 0) & (gamma.min() >= 0) & (rho_d >= 0)


def certify(
    candidate: Candidate,
    beta: Links,
    gamma: Links,
    rho_d: Number,
    tol: Number,
    *,
    covariance: Covariance | None = None,
    budget: PerAp | None = None,
) -> Allocation:
    """Enforce the power limits on `candidate`, and recompute the SINRs and the gap from its η.

    Args:
        tol: The largest relative gap that counts as converged.
        covariance: The covariance of the channel estimates. With it, the SINR includes pilot
            contamination, equation (37). Without it, the SINR is equation (38).
        budget: Each AP's power limit, as a fraction of its maximum. The default is 1.
    """
    rounding = ROUNDING * jnp.finfo(beta.dtype).eps
    limit = jnp.ones_like(beta[:, 0]) if budget is None else budget
    eta = within_budget(candidate.eta, gamma, limit)
    achieved_sinr = sinr(beta, gamma, eta, rho_d, covariance)

    reachable = (rho_d * gamma * limit[:, None] > 0).any(0)
    bound = candidate.upper_bound * (1 + rounding)
    gap = jnp.where(
        reachable.any(), bound / jnp.where(reachable, achieved_sinr, jnp.inf).min() - 1, 0
    )
    status = iteration.status_of(gap, tol)
    status = jnp.where(status > 0, jnp.maximum(status, candidate.failure), status)
    status = iteration.escalate_status(status, ~reachable.all(), Status.UNREACHABLE)
    valid = gains_are_valid(beta, gamma, rho_d)
    valid &= jnp.isfinite(limit.sum() + achieved_sinr.sum()) & (limit.min() >= 0)
    status = iteration.escalate_status(status, ~valid, Status.NOT_FINITE)
    # If a device is unreachable, the optimum is 0, and the gap refers to the other devices.
    bound = jnp.where(valid, jnp.where(reachable.all(), bound, 0), jnp.nan)
    return Allocation(
        eta, achieved_sinr, (eta * gamma).sum(1), bound, gap, status, candidate.iterations
    )
