"""The estimator that projects on each device's own pilot: the paper's "sub-optimal" one."""

import jax.numpy as jnp
from jaxtyping import Array, Inexact

from cfjax.estimation.statistics import Statistics
from cfjax.numerics.elementwise import squared
from cfjax.numerics.public_api import public
from cfjax.numerics.shapes import Channels, Links, Number, Pilots


@public
def projection(beta: Links, pilots: Pilots, rho_p: Number) -> Statistics:
    """Return the variances, [M, K], of the projection estimate and of its error.

    γ_mk = τρ_p β_mk² / (τρ_p Σ_j β_mj |ψ_kᴴψ_j|² + 1). This equals LMMSE when any two pilots are
    equal or orthogonal. Otherwise the error is correlated with other devices' estimates, and
    (12) does not hold: build a combiner from this estimate, and judge it by
    `uplink.sinr_combiner` with the LMMSE estimate and error.
    """
    snr, rest = _powers(beta, pilots, rho_p)
    return Statistics(beta * (snr / (snr + rest)), beta * (rest / (snr + rest)))


@public
def projection_estimate(
    beta: Links, pilots: Pilots, rho_p: Number, y: Inexact[Array, "M tau"]
) -> Channels:
    """Return ĝ_mk = c_mk ψ_kᴴ y_m, [M, K], with c_mk = γ_mk / (√(τρ_p) β_mk)."""
    return projection_weights(beta, pilots, rho_p) * (y @ pilots.conj())


def projection_weights(beta: Links, pilots: Pilots, rho_p: Number) -> Links:
    """Return c, [M, K]."""
    snr, rest = _powers(beta, pilots, rho_p)
    return (len(pilots) * rho_p) ** 0.5 * beta / (snr + rest)


def _powers(beta: Links, pilots: Pilots, rho_p: Number) -> tuple[Links, Links]:
    """Power in ψ_kᴴ y_m from device k, and from everything else."""
    snr = len(pilots) * rho_p * beta
    leakage = squared(pilots.conj().T @ pilots) * (1 - jnp.eye(beta.shape[1], dtype=beta.dtype))
    return snr, snr @ leakage + 1
