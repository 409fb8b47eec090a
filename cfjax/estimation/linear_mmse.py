"""Linear MMSE (LMMSE) channel estimation with arbitrary pilots, equations (4)–(6).

The channels g_mk ~ CN(0, β_mk) are independent. With B_m = diag(β_m1, ..., β_mK), AP m estimates
them from its received pilots y_m = √(τρ_p) Ψ g_m + w_m by

    ĝ_mk = √(τρ_p) β_mk ψ_kᴴ (τρ_p Ψ B_m Ψᴴ + I)⁻¹ y_m.

The functions here take plain arrays, and run the filter of `ap_filter` at every AP.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Inexact

from cfjax.estimation.ap_filter import Filter, filter_bank
from cfjax.estimation.statistics import Statistics
from cfjax.numerics import hermitian
from cfjax.numerics.blocks import map_rows, sum_rows
from cfjax.numerics.elementwise import safe_sqrt
from cfjax.numerics.public_api import public
from cfjax.numerics.shapes import (
    Channels,
    Covariance,
    Links,
    NumberPerDevice,
    Pairs,
    PerDevice,
    Pilots,
)


@public
def lmmse(beta: Links, pilots: Pilots, rho_p: NumberPerDevice) -> Statistics:
    """Return the variances of the LMMSE estimate and of its error, equations (5) and (6).

    The estimate has the variance γ_mk = τρ_p β_mk² ψ_kᴴ (τρ_p Ψ B_m Ψᴴ + I)⁻¹ ψ_k, where B_m is the
    diagonal matrix of AP m's gains. The error has the variance β_mk − γ_mk.

    Args:
        beta: the large-scale fading gains, [M, K], on a linear scale.
        pilots: the pilot matrix Ψ, [τ, K], with columns of unit norm.
        rho_p: the pilot power over the noise power: one number, or one per device.
    """
    bank = filter_bank(pilots)
    gamma_over_beta, error_over_beta = map_rows(
        lambda snr: bank.design(snr)[:2], len(pilots) * rho_p * beta, bank.aps_per_block
    )
    return Statistics(beta * gamma_over_beta, beta * error_over_beta)


@public
def lmmse_estimate(
    beta: Links, pilots: Pilots, rho_p: NumberPerDevice, y: Inexact[Array, "M tau"]
) -> Channels:
    """Return the LMMSE channel estimates ĝ, equation (4), [M, K].

    `y` holds the received pilots, [M, τ], scaled so that the noise has power 1. The other arguments
    are those of `lmmse`.
    """
    return statistics_and_estimates(beta, pilots, rho_p, y[:, None])[1][:, 0]


def statistics_and_estimates(
    beta: Links, pilots: Pilots, rho_p: NumberPerDevice, y: Inexact[Array, "M N tau"]
) -> tuple[Statistics, Inexact[Array, "M N K"]]:
    """Return the variances of `lmmse`, and the estimates ĝ at all N antennas of each AP.

    Each AP's filter is designed once, and serves both results.
    """
    bank = filter_bank(pilots)

    def estimate_at_ap(snr_and_y: tuple[PerDevice, Array]) -> tuple[PerDevice, PerDevice, Array]:
        gamma_over_beta, error_over_beta, matrix, _ = bank.design(snr_and_y[0])
        return gamma_over_beta, error_over_beta, snr_and_y[1] @ matrix

    gamma_over_beta, error_over_beta, h_hat = map_rows(
        estimate_at_ap, (len(pilots) * rho_p * beta, bank.prepare(y)), bank.aps_per_block
    )
    return Statistics(beta * gamma_over_beta, beta * error_over_beta), safe_sqrt(beta)[
        :, None
    ] * h_hat


@public
def covariance(beta: Links, pilots: Pilots, rho_p: NumberPerDevice) -> Covariance:
    """Return the covariance between devices' LMMSE estimates at each AP, [M, K, K].

    R_m[k, j] = E[ĝ_mk conj(ĝ_mj)], on a linear scale. Its diagonal is γ, and its other entries
    describe pilot contamination. The arguments are those of `lmmse`.
    """
    bank = filter_bank(pilots)
    pilot_energy = len(pilots) * rho_p

    def covariance_at_ap(ap_beta: PerDevice) -> Pairs:
        return hermitian.unpack(_packed_covariance(ap_beta, bank.design(pilot_energy * ap_beta)))

    return map_rows(covariance_at_ap, beta, bank.aps_per_block)


@public
def summed_covariance(beta: Links, pilots: Pilots, rho_p: NumberPerDevice, weights: Links) -> Pairs:
    """Return Σ_m R_m[k, j] weights[m, j], [K, K], without storing all of R = `covariance`."""
    bank = filter_bank(pilots)
    pilot_energy = len(pilots) * rho_p

    def terms_at_ap(ap_rows: tuple[PerDevice, PerDevice]) -> tuple[Pairs, Pairs]:
        """Return the packed R_m weighted by column and by row, from the AP's β and weights."""
        packed = _packed_covariance(ap_rows[0], bank.design(pilot_energy * ap_rows[0]))
        return packed * ap_rows[1], packed * ap_rows[1][:, None]

    # Unpacking is linear, so it is done once, after the sum. It involves the transpose of the
    # packed matrix, which is why the row-weighted sum is needed too.
    aps_per_block = bank.aps_per_block * min(pilots.shape) // beta.shape[1]
    column_weighted, row_weighted = sum_rows(terms_at_ap, (beta, weights), aps_per_block)
    return jax.lax.complex(
        (column_weighted + row_weighted.T) / 2, (column_weighted - row_weighted.T) / 2
    )


def _packed_covariance(beta: PerDevice, ap_filter: Filter) -> hermitian.Packed:
    """Return one AP's covariance R_m, packed, by scaling that of ĥ with √(β_k β_j)."""
    amplitude = safe_sqrt(beta)
    return ap_filter.correlation * jnp.outer(amplitude, amplitude)
