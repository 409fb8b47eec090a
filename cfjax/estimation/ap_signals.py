"""Many pilot phases at a block of APs, in real arithmetic. The symbols are those of `ap_filter`.

Signals are rows, [APs, samples, real and imaginary part, n].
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
    """Return ĥ of (4), given each AP's filter.

    With τ ≥ K, y is not needed: ĥ = R h + (I − R) n, with R = E[ĥĥᴴ] and n = Φᴴw. That saves a
    third of the products. R's diagonal is applied apart, since 1 − R_kk cancels for a strong link.
    """
    tau, K = pilots.shape
    if tau < K:
        y = received(pilots, amplitude, h, w)
        return _by_ap(y, filters.matrix.real) + _times_j(_by_ap(y, filters.matrix.imag))
    n = amplitude * through(w, pilots.conj())
    between = stored(jnp.where(jnp.eye(K, dtype=bool), 0, filters.correlation))
    # The packed form P stands for (P + Pᵀ)/2 + j(P − Pᵀ)/2, and rows meet its conjugate.
    p, q = _by_ap(h - n, between), _by_ap(h - n, between.mT)
    known, unknown = (stored(share)[:, None, None] for share in (filters.known, filters.unknown))
    return known * h + unknown * n + (p + q + _times_j(q - p)) / 2


def through(signals: Signals, matrix: Inexact[Array, "a b"]) -> Signals:
    """Multiply the rows by a complex matrix that all APs share."""
    rows = stored(signals).reshape(*signals.shape[:2], -1)
    return (rows @ on_real_rows(matrix)).reshape(*signals.shape[:3], -1)


def _by_ap(signals: Signals, matrices: Float[Array, "aps a b"]) -> Signals:
    rows = stored(signals).reshape(len(signals), -1, signals.shape[-1])
    return (rows @ matrices).reshape(*signals.shape[:3], -1)


def _times_j(signals: Signals) -> Signals:
    return small_matrices.times_j(signals[..., None, :])[..., 0, :]
