"""Many pilot phases at a block of APs, in real arithmetic. The symbols are those of `ap_filter`.

Signals are rows, [APs, samples, real and imaginary part, n].

Plainly, in tests/reference: `model.send_pilots`, `model.estimate`.
"""

import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact

from cfjax.estimation.ap_filter import Filter
from cfjax.numerics import small_matrices
from cfjax.numerics.fusion import stored
from cfjax.numerics.hermitian import on_real_rows
from cfjax.numerics.shapes import Pilots

Signals = Float[Array, "aps samples 2 _"]
Amplitudes = Float[Array, "aps 1 1 K"]  # √b


def received(pilots: Pilots, amplitude: Amplitudes, h: Signals, w: Signals) -> Signals:
    """Return y = Φh + w, (3)."""
    return through(amplitude * h, pilots.T) + w


def estimated(
    filters: Filter, pilots: Pilots, amplitude: Amplitudes, h: Signals, w: Signals
) -> Signals:
    """Return ĥ = Φᴴ (I + ΦΦᴴ)⁻¹ y of (4), given each AP's filter.

    With τ ≥ K, y is not needed, which saves a third of the products. With R = E[ĥĥᴴ] and n = Φᴴw,

        ĥ = R h + (I − R) n = R_kk h + (1 − R_kk) n + (R less its diagonal)(h − n).

    The diagonal is apart because 1 − R_kk cancels for a strong link; the filter holds it exactly.
    """
    tau, K = pilots.shape
    if tau < K:
        return _by_complex(received(pilots, amplitude, h, w), filters.matrix)
    n = amplitude * through(w, pilots.conj())
    R_kk, one_minus_R_kk = (stored(x)[:, None, None] for x in (filters.known, filters.unknown))
    off_diagonal = stored(jnp.where(jnp.eye(K, dtype=bool), 0, filters.correlation))
    return R_kk * h + one_minus_R_kk * n + _by_hermitian(off_diagonal, h - n)


def through(signals: Signals, matrix: Inexact[Array, "a b"]) -> Signals:
    """Multiply the rows by a complex matrix that all APs share."""
    rows = stored(signals).reshape(*signals.shape[:2], -1)
    return (rows @ on_real_rows(matrix)).reshape(*signals.shape[:3], -1)


def _by_complex(signals: Signals, matrices: Inexact[Array, "aps a b"]) -> Signals:
    """Multiply the rows by each AP's own complex matrix."""
    return _by_ap(signals, matrices.real) + _times_j(_by_ap(signals, matrices.imag))


def _by_hermitian(packed: Float[Array, "aps K K"], signals: Signals) -> Signals:
    """Return R x. The packed P stands for R = (P + Pᵀ)/2 + j(P − Pᵀ)/2, and rows meet Rᵀ."""
    p = _by_ap(signals, packed)
    q = _by_ap(signals, packed.mT)
    return (p + q + _times_j(q - p)) / 2


def _by_ap(signals: Signals, matrices: Float[Array, "aps a b"]) -> Signals:
    rows = stored(signals).reshape(len(signals), -1, signals.shape[-1])
    return (rows @ matrices).reshape(*signals.shape[:3], -1)


def _times_j(signals: Signals) -> Signals:
    return small_matrices.times_j(signals[..., None, :])[..., 0, :]
