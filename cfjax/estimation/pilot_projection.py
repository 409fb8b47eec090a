"""The projection estimator, which the paper calls "sub-optimal" channel estimation.

Each AP correlates its received pilots with a device's own pilot, and scales the result:

    ĝ_mk = c_mk ψ_kᴴ y_m.

Unlike linear MMSE (LMMSE) estimation, this needs no matrix inverse, and does not suppress
interference from partly overlapping pilots.
"""

import jax.numpy as jnp
from jaxtyping import Array, Inexact

from cfjax.estimation.statistics import Statistics
from cfjax.numerics.elementwise import abs_squared, safe_sqrt
from cfjax.numerics.public_api import public
from cfjax.numerics.shapes import Channels, Links, NumberPerDevice, Pilots


@public
def projection(beta: Links, pilots: Pilots, rho_p: NumberPerDevice) -> Statistics:
    """Return the variances of the projection estimate and of its error, each [M, K].

    The estimate has the variance γ_mk = τρ_p β_mk² / (τρ_p Σ_j β_mj |ψ_kᴴψ_j|² + 1). The arguments
    are those of `lmmse`.

    This estimator equals LMMSE if every two pilots are either equal or orthogonal. Otherwise its
    error is correlated with other devices' estimates, and the MMSE SINR, equation (12), does not
    hold. In that case, build a combiner from this estimate, and evaluate it by
    `uplink.sinr_combiner` with the LMMSE estimate and error variance.
    """
    snr, interference_and_noise = _projected_powers(beta, pilots, rho_p)
    return Statistics(
        beta * (snr / (snr + interference_and_noise)),
        beta * (interference_and_noise / (snr + interference_and_noise)),
    )


@public
def projection_estimate(
    beta: Links, pilots: Pilots, rho_p: NumberPerDevice, y: Inexact[Array, "M tau"]
) -> Channels:
    """Return the projection estimates ĝ_mk = c_mk ψ_kᴴ y_m, [M, K].

    The scale factor is c_mk = γ_mk / (√(τρ_p) β_mk). The arguments are those of `lmmse_estimate`.
    """
    return projection_weights(beta, pilots, rho_p) * (y @ pilots.conj())


def projection_weights(beta: Links, pilots: Pilots, rho_p: NumberPerDevice) -> Links:
    """Return the scale factors c_mk = γ_mk / (√(τρ_p) β_mk) of the projection estimate."""
    snr, interference_and_noise = _projected_powers(beta, pilots, rho_p)
    return safe_sqrt(len(pilots) * rho_p) * beta / (snr + interference_and_noise)


def _projected_powers(beta: Links, pilots: Pilots, rho_p: NumberPerDevice) -> tuple[Links, Links]:
    """Return the power in ψ_kᴴ y_m from device k, and that from other devices and noise."""
    snr = len(pilots) * rho_p * beta
    leakage = abs_squared(pilots.conj().T @ pilots) * (1 - jnp.eye(beta.shape[1], dtype=beta.dtype))
    return snr, snr @ leakage + 1
