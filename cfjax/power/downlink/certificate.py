"""An answer to a max-min problem, with the bound that vouches for it."""

from typing import NamedTuple

import jax.numpy as jnp

from cfjax.numerics import iteration
from cfjax.numerics.elementwise import divide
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
    """Feasible powers with min(sinr) ≤ optimum ≤ upper_bound, whatever the status."""

    eta: Links  # [M, K]
    sinr: PerDevice  # [K], linear
    ap_power: PerAp  # [M], Σ_k η_mk γ_mk, a fraction of the maximum
    upper_bound: Scalar
    gap: Scalar  # upper_bound / min(sinr) − 1
    status: Integer
    iterations: Integer


class Candidate(NamedTuple):
    """What a solver hands in."""

    eta: Links
    upper_bound: Scalar  # over the devices that some AP reaches
    iterations: Integer
    failure: Integer | int = 0  # a status, if the solver itself gave up


def within_budget(eta: Links, gamma: Links, budget: float | PerAp) -> Links:
    """Return η, lowered at each AP that would spend its `budget` or more."""
    eta, most = jnp.where(gamma > 0, eta, 0), budget * (1 - ROUNDING * jnp.finfo(eta.dtype).eps)
    return eta * jnp.minimum(divide(most, (eta * gamma).sum(1)), 1)[:, None]


def sound_gains(beta: Links, gamma: Links, rho_d: Number) -> Flag:
    """Return whether all three are finite and not negative."""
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
    """Enforce the power limits, and measure the SINRs and the gap afresh from the final η."""
    margin = ROUNDING * jnp.finfo(beta.dtype).eps
    limit = jnp.ones_like(beta[:, 0]) if budget is None else budget
    eta = within_budget(candidate.eta, gamma, limit)
    achieved = sinr(beta, gamma, eta, rho_d, covariance)

    reached = (rho_d * gamma * limit[:, None] > 0).any(0)
    bound = candidate.upper_bound * (1 + margin)
    gap = jnp.where(reached.any(), bound / jnp.where(reached, achieved, jnp.inf).min() - 1, 0)
    status = iteration.status_of(gap, tol)
    status = jnp.where(status > 0, jnp.maximum(status, candidate.failure), status)
    status = iteration.flag(status, ~reached.all(), Status.UNREACHABLE)
    sound = sound_gains(beta, gamma, rho_d)
    sound &= jnp.isfinite(limit.sum() + achieved.sum()) & (limit.min() >= 0)
    status = iteration.flag(status, ~sound, Status.NOT_FINITE)
    # With a device out of reach the optimum is 0; the gap then speaks for the other devices.
    bound = jnp.where(sound, jnp.where(reached.all(), bound, 0), jnp.nan)
    return Allocation(eta, achieved, (eta * gamma).sum(1), bound, gap, status, candidate.iterations)
