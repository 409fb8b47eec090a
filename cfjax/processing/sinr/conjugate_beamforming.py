"""The downlink SINR of conjugate beamforming (maximum-ratio precoding), in closed form.

AP m transmits √ρ_d Σ_k √η_mk conj(ĝ_mk) s_k over i.i.d. Rayleigh fading, and each device knows only
its mean gain. Equation (37), which `sinr` states, includes the coherent interference from pilot
contamination. Equation (38) omits it, and is exact for mutually orthogonal pilots.

Reference implementation in tests/reference: `downlink.sinr_37`, `downlink.sinr_38`.
"""

import jax.numpy as jnp

from cfjax.estimation.linear_mmse import summed_covariance
from cfjax.numerics.elementwise import abs_squared, safe_sqrt
from cfjax.numerics.public_api import public
from cfjax.numerics.shapes import (
    Covariance,
    Links,
    Number,
    NumberPerDevice,
    Pairs,
    PerDevice,
    Pilots,
)


@public
def sinr(
    beta: Links, gamma: Links, eta: Links, rho_d: Number, covariance: Covariance | None = None
) -> PerDevice:
    """Return the downlink SINR of conjugate beamforming, [K], on a linear scale.

        SINR_k = ρ_d (Σ_m √η_mk γ_mk)² / (1 + ρ_d Σ_m β_mk p_m + ρ_d Σ_{j≠k} |Σ_m √η_mj R_m[k,j]|²),

    with p_m = Σ_k η_mk γ_mk. This is equation (37). Its last sum is the pilot contamination, which
    equation (38) omits.

    Args:
        beta: the large-scale fading gains, [M, K].
        gamma: the variances of the channel estimates, [M, K].
        eta: the power coefficients, [M, K].
        rho_d: an AP's maximum power over the noise power.
        covariance: the covariance R between devices' estimates, [M, K, K], as
            `estimation.covariance` returns it. Leave it out to omit pilot contamination.
    """
    coherent = None if covariance is None else (covariance * safe_sqrt(eta)[:, None, :]).sum(0)
    return sinr_from_coherent_sums(beta, gamma, eta, rho_d, coherent)


@public
def sinr_from_pilots(
    beta: Links, gamma: Links, eta: Links, rho_d: Number, pilots: Pilots, rho_p: NumberPerDevice
) -> PerDevice:
    """Return the downlink SINR with pilot contamination, equation (37), [K].

    It equals `sinr`, but computes the covariance from the pilots, a few APs at a time. Use it for
    networks that are too large to store the [M, K, K] covariance.
    """
    return sinr_from_coherent_sums(
        beta, gamma, eta, rho_d, summed_covariance(beta, pilots, rho_p, safe_sqrt(eta))
    )


def sinr_from_coherent_sums(
    beta: Links, gamma: Links, eta: Links, rho_d: Number, coherent: Pairs | None
) -> PerDevice:
    """Return the SINR of `sinr`, given the sums coherent[k, j] = Σ_m √η_mj R_m[k, j].

    If `coherent` is None, pilot contamination is omitted, as in equation (38).
    """
    signal = ((safe_sqrt(eta) * gamma).sum(0) * rho_d**0.5) ** 2
    interference = 1 + (eta * gamma).sum(1) @ (rho_d * beta)
    if coherent is not None:
        diagonal = jnp.eye(len(signal), dtype=bool)
        interference += jnp.where(diagonal, 0, abs_squared(coherent * rho_d**0.5)).sum(1)
    return signal / interference
