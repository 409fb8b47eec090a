"""The downlink SINRs (37) and (38).

Plainly, in tests/reference: `downlink.sinr_37`, `downlink.sinr_38`.
"""

import jax.numpy as jnp

from cfjax.estimation.linear_mmse import summed_covariance
from cfjax.numerics.elementwise import root, squared
from cfjax.numerics.public_api import public
from cfjax.numerics.shapes import Covariance, Links, Number, Pairs, PerDevice, Pilots


@public
def sinr(
    beta: Links, gamma: Links, eta: Links, rho_d: Number, covariance: Covariance | None = None
) -> PerDevice:
    """Return the SINR, [K], linear: (37) with a `covariance`, [M, K, K], else (38).

    SINR_k = ρ_d (Σ_m √η_mk γ_mk)² / (1 + ρ_d Σ_m β_mk p_m + ρ_d Σ_{j≠k} |Σ_m √η_mj R_m[k,j]|²),
    with p_m = Σ_k η_mk γ_mk. (38) lacks the last sum. `beta`, `gamma` and `eta` are [M, K].
    """
    coherent = None if covariance is None else (covariance * root(eta)[:, None, :]).sum(0)
    return sinr_given(beta, gamma, eta, rho_d, coherent)


@public
def sinr_from_pilots(
    beta: Links, gamma: Links, eta: Links, rho_d: Number, pilots: Pilots, rho_p: Number
) -> PerDevice:
    """Return (37), [K], for networks too large to hold the [M, K, K] covariance."""
    return sinr_given(beta, gamma, eta, rho_d, summed_covariance(beta, pilots, rho_p, root(eta)))


def sinr_given(
    beta: Links, gamma: Links, eta: Links, rho_d: Number, coherent: Pairs | None
) -> PerDevice:
    """Return (37) from coherent[k, j] = Σ_m √η_mj R_m[k, j], or (38) without it."""
    signal = ((root(eta) * gamma).sum(0) * rho_d**0.5) ** 2
    interference = 1 + (eta * gamma).sum(1) @ (rho_d * beta)
    if coherent is not None:
        own = jnp.eye(len(signal), dtype=bool)
        interference += jnp.where(own, 0, squared(coherent * rho_d**0.5)).sum(1)
    return signal / interference
