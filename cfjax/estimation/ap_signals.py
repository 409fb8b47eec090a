"""Pilot reception and linear MMSE (LMMSE) estimation for many APs and realisations at once.

This is the inner loop that draws estimates under i.i.d. Rayleigh fading. The symbols are those of
`ap_filter`: an AP receives y = Φh + w, with Φ = Ψ diag(√b).

For speed the arithmetic is real. Signals are row vectors, stored as [APs, samples, 2, n], where the
third axis holds the real and imaginary parts.

Reference implementation in tests/reference: `model.send_pilots`, `model.estimate`.
"""

import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact

from cfjax.estimation.ap_filter import Filter
from cfjax.numerics import small_matrices
from cfjax.numerics.fusion import materialise
from cfjax.numerics.hermitian import real_form_for_rows
from cfjax.numerics.shapes import Pilots

Signals = Float[Array, "aps samples 2 _"]
Amplitudes = Float[Array, "aps 1 1 K"]  # √b = √(τρ_p β)


def receive_pilots(pilots: Pilots, amplitude: Amplitudes, h: Signals, w: Signals) -> Signals:
    """Return the received pilots y = Φh + w, equation (3), for fading h and noise w."""
    return multiply_shared(amplitude * h, pilots.T) + w


def estimate_fading(
    filters: Filter, pilots: Pilots, amplitude: Amplitudes, h: Signals, w: Signals
) -> Signals:
    """Return the LMMSE estimate ĥ = Φᴴ (I + ΦΦᴴ)⁻¹ y of the fading h, equation (4).

    For τ ≥ K, y is never formed, which saves a third of the matrix products. With R = E[ĥĥᴴ] and
    n = Φᴴw,

        ĥ = R h + (I − R) n = R_kk h + (1 − R_kk) n + (R without its diagonal)(h − n).

    The diagonal is treated separately because the subtraction 1 − R_kk loses precision for a strong
    link, whereas the filter holds that value accurately.

    Args:
        filters: the APs' filters, stacked along a leading axis.
        amplitude: the square roots of the links' pilot SNRs.
        h: the unit-variance fading, [APs, samples, 2, K].
        w: the unit-variance noise, [APs, samples, 2, τ].
    """
    tau, K = pilots.shape
    if tau < K:
        return _multiply_complex(receive_pilots(pilots, amplitude, h, w), filters.matrix)
    n = amplitude * multiply_shared(w, pilots.conj())
    R_kk, one_minus_R_kk = (
        materialise(variance)[:, None, None]
        for variance in (filters.estimate_variance, filters.error_variance)
    )
    off_diagonal = materialise(jnp.where(jnp.eye(K, dtype=bool), 0, filters.correlation))
    return R_kk * h + one_minus_R_kk * n + _multiply_hermitian(off_diagonal, h - n)


def multiply_shared(signals: Signals, matrix: Inexact[Array, "a b"]) -> Signals:
    """Multiply each signal row by a complex matrix that all APs share."""
    rows = materialise(signals).reshape(*signals.shape[:2], -1)
    return (rows @ real_form_for_rows(matrix)).reshape(*signals.shape[:3], -1)


def _multiply_complex(signals: Signals, matrices: Inexact[Array, "aps a b"]) -> Signals:
    """Multiply each AP's signal rows by that AP's complex matrix."""
    return _multiply_real(signals, matrices.real) + _times_j(_multiply_real(signals, matrices.imag))


def _multiply_hermitian(packed: Float[Array, "aps K K"], signals: Signals) -> Signals:
    """Return R x for each signal x, where R is the AP's Hermitian matrix.

    The packed matrix P stands for R = (P + Pᵀ)/2 + j(P − Pᵀ)/2. Signals are rows, so they are
    multiplied by Rᵀ.
    """
    times_P = _multiply_real(signals, packed)
    times_P_transposed = _multiply_real(signals, packed.mT)
    return (times_P + times_P_transposed + _times_j(times_P_transposed - times_P)) / 2


def _multiply_real(signals: Signals, matrices: Float[Array, "aps a b"]) -> Signals:
    """Multiply each AP's signal rows by that AP's real matrix."""
    rows = materialise(signals).reshape(len(signals), -1, signals.shape[-1])
    return (rows @ matrices).reshape(*signals.shape[:3], -1)


def _times_j(signals: Signals) -> Signals:
    return small_matrices.times_j(signals[..., None, :])[..., 0, :]
