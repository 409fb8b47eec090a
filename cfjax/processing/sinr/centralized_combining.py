"""The instantaneous uplink SINR of centralized linear combining, equations (9)–(12).

All APs serve all devices, and the estimation errors are uncorrelated between antennas; the module
`clustered` covers the other cases. The combiner v_k gives device k

    SINR_k = ρ_u η_k |v_kᴴĝ_k|² / (ρ_u Σ_{j≠k} η_j |v_kᴴĝ_j|² + v_kᴴ D v_k),

where D = I + Σ_j ρ_u η_j diag(error_j) is the covariance of noise and estimation errors. `rho_u` is
the maximum data power over the noise power: one number, or one per device.

Reference implementation in tests/reference: `uplink.sinr_mmse`, `uplink.sinr_combiner`.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp

from cfjax.numerics import hermitian
from cfjax.numerics.elementwise import abs_squared, normalise_by_max, safe_divide, safe_sqrt
from cfjax.numerics.fusion import materialise
from cfjax.numerics.gram import weighted_gram_function
from cfjax.numerics.public_api import public
from cfjax.numerics.shapes import Channels, Links, NumberPerDevice, PerDevice
from cfjax.numerics.small_matrices import column_sums

# Given new power coefficients, predicts the factor by which each device's 1/h = η/SINR would rise.
Trend = Callable[[PerDevice], PerDevice]


def with_power_floor(eta: PerDevice) -> PerDevice:
    """Return η plus a negligible power, so that SINR/η is defined at η = 0."""
    return eta + (1e-60 if eta.dtype == jnp.float64 else 1e-18)


class MmseGains(NamedTuple):
    """The SINR per unit power, h = SINR/η, of MMSE combining in one draw, from equation (12)."""

    at: Callable[[PerDevice], tuple[PerDevice, Trend]]  # returns h at η, and its `Trend` there
    interference_free_snr: PerDevice  # h when no device transmits: the interference-free SNR
    rough_gains: Callable[[PerDevice], PerDevice]  # approximates h at η, without a Gram matrix


def mmse_gains(g_hat: Channels, error: Links, rho_u: NumberPerDevice) -> MmseGains:
    """Precompute what is needed to evaluate one draw's MMSE SINR at many sets of powers.

    With H = Ĝ √ρ_u, and the diagonal covariance D = I + Σ_j ρ_u η_j error_j of noise and estimation
    errors,

        A = √η Hᴴ D⁻¹ H √η,    C = (I + A)⁻¹,    SINR_k = (1 − C_kk) / C_kk.

    This is the MMSE SINR, equation (12), with a K×K inverse in place of an M×M one. C_kk is device
    k's mean square error.
    """
    real, imaginary = (materialise(part * rho_u**0.5) for part in (g_hat.real, g_hat.imag))
    # `gram(w)` is Hᴴ diag(w) H, and `link_snr` is |H|².
    gram, link_snr = weighted_gram_function(real, imaginary), materialise(real**2 + imaginary**2)

    def gains(eta: PerDevice) -> tuple[PerDevice, Trend]:
        power = with_power_floor(eta)
        D_inverse = 1 / (1 + error @ (rho_u * eta))
        A = jnp.sqrt(power)[:, None] * gram(D_inverse) * jnp.sqrt(power)
        C, C_kk, one_minus_C_kk = hermitian.shifted_inverse(A)

        def predict_rise(new_eta: PerDevice) -> PerDevice:
            """Predict the factor by which 1/h rises at `new_eta` if the combiners stay fixed.

            Device j causes the fraction |C_kj|² / (C_kk (1 − C_kk)) of device k's interference plus
            noise. The rest is noise and estimation error. The rise of that rest is only estimated,
            with v_k ≈ D⁻¹ĝ_k, since forming the combiners would cost more than two SINR
            evaluations.
            """
            # C is packed as Re + Im (see `hermitian.pack`), so this is |C_kj|².
            coupling = jnp.where(jnp.eye(len(eta), dtype=bool), 0, C**2 + C.T**2) / 2
            noise_rise = (
                (error @ (rho_u * (new_eta - eta)) * D_inverse**2)
                @ link_snr
                / (D_inverse @ link_snr)
            )
            new_interference = coupling @ (with_power_floor(new_eta) / power)
            interference_rise = new_interference - coupling @ jnp.ones_like(eta) * (1 + noise_rise)
            return 1 + noise_rise + interference_rise / (C_kk * one_minus_C_kk)

        return one_minus_C_kk / C_kk / power, predict_rise

    def rough_gains(eta: PerDevice) -> PerDevice:
        """Approximate h without phases, counting 1/(1 + SINR_j) of each interferer as noise."""
        residual_power = eta / (1 + eta * interference_free_snr)
        noise = 1 + error @ (rho_u * eta) + link_snr @ residual_power
        return column_sums(link_snr / (noise[:, None] - link_snr * residual_power))

    interference_free_snr = column_sums(link_snr)
    return MmseGains(gains, interference_free_snr, rough_gains)


@public
def sinr_mmse(g_hat: Channels, error: Links, eta: PerDevice, rho_u: NumberPerDevice) -> PerDevice:
    """Return the SINR of MMSE combining, equation (12), [K], on a linear scale.

        SINR_k = ρ_u η_k ĝ_kᴴ (Σ_{j≠k} ρ_u η_j ĝ_j ĝ_jᴴ + D)⁻¹ ĝ_k,
        with D = I + Σ_j ρ_u η_j diag(error_j).

    Args:
        g_hat: the linear MMSE (LMMSE) channel estimates, [M, K].
        error: the variances of their errors, [M, K].
        eta: the power coefficients, [K], from 0 to 1.
        rho_u: the maximum data power over the noise power; one number, or one per device.
    """
    return eta * mmse_gains(g_hat, error, rho_u).at(eta)[0]


@public
def combiner_mmse(
    g_hat: Channels, error: Links, eta: PerDevice, rho_u: NumberPerDevice
) -> Channels:
    """Return the MMSE combiners, equation (11), as the columns of an [M, K] matrix.

    They are computed as D⁻¹ H (I + Hᴴ D⁻¹ H)⁻¹, with H = Ĝ √(ρ_u η). D and the arguments are those
    of `sinr_mmse`.
    """
    channels = g_hat * safe_sqrt(rho_u * eta)
    whitened = channels / (1 + error @ (rho_u * eta))[:, None]
    inverse, *_ = hermitian.shifted_inverse(hermitian.pack(channels.conj().T @ whitened))
    return whitened @ hermitian.unpack(inverse)


@public
def sinr_combiner(
    combiner: Channels, g_hat: Channels, error: Links, eta: PerDevice, rho_u: NumberPerDevice
) -> PerDevice:
    """Return the SINR of any linear combiners, equation (9), [K], on a linear scale.

        SINR_k = ρ_u η_k |v_kᴴĝ_k|² / (ρ_u Σ_{j≠k} η_j |v_kᴴĝ_j|² + v_kᴴ D v_k)

    The combiners v_k are the columns of `combiner`, [M, K]. D, equation (10), and the other
    arguments are those of `sinr_mmse`. `g_hat` and `error` must come from LMMSE estimation, even if
    the combiner was built from another estimate.
    """
    # The SINR does not depend on a combiner's scale. Normalising avoids underflow in float32.
    combiner = normalise_by_max(combiner, 0)
    powers = abs_squared(combiner.conj().T @ (g_hat * rho_u**0.5)) * eta
    noise = (1 + error @ (rho_u * eta)) @ abs_squared(combiner)
    interference = jnp.where(jnp.eye(len(eta), dtype=bool), 0, powers).sum(1)
    return safe_divide(jnp.diagonal(powers), interference + noise)


@public
def sinr_mr(g_hat: Channels, error: Links, eta: PerDevice, rho_u: NumberPerDevice) -> PerDevice:
    """Return the SINR of maximum-ratio (MR) combining, [K], on a linear scale.

    This is equation (9) with v_k = ĝ_k. The arguments are those of `sinr_mmse`.
    """
    return sinr_combiner(g_hat, g_hat, error, eta, rho_u)
