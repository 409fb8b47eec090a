"""The linear MMSE (LMMSE) channel estimation filter of one AP.

Let b = τρ_p β be the pilot SNRs of the AP's K links, Ψ the pilot matrix, and Φ = Ψ diag(√b). The AP
receives y = Φh + w, and estimates the unit-variance small-scale fading h by

    ĥ = Φᴴ (I + ΦΦᴴ)⁻¹ y = (I + ΦᴴΦ)⁻¹ Φᴴ y.

The first form inverts a τ×τ matrix and the second a K×K matrix; the smaller one is used. The
channel estimate is ĝ = √β ĥ.

Reference implementation in tests/reference: `model.filters`.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Inexact

from cfjax.numerics import hermitian
from cfjax.numerics.blocks import CACHE_BYTES
from cfjax.numerics.elementwise import abs_squared, safe_sqrt
from cfjax.numerics.fusion import materialise
from cfjax.numerics.shapes import PerDevice, Pilots

Signals = Inexact[Array, "n _"]


class Filter(NamedTuple):
    """One AP's LMMSE filter, with the second moments of its estimates.

    A field that the caller does not use costs nothing, because the compiler drops it.
    """

    estimate_variance: PerDevice  # the variance of the estimate ĥ, γ/β
    error_variance: PerDevice  # the variance of the error h − ĥ, 1 − γ/β
    matrix: Inexact[Array, "_ K"]  # ĥ = prepare(y) @ matrix, where each y is a row
    correlation: hermitian.Packed  # E[ĥ_k conj(ĥ_j)]


class FilterBank(NamedTuple):
    """The functions that design and apply the APs' filters for one pilot matrix."""

    design: Callable[[PerDevice], Filter]  # returns an AP's filter, given its pilot SNRs b
    prepare: Callable[[Signals], Signals]  # the part of filtering that all APs share
    aps_per_block: int  # the number of APs whose filters fit in the CPU's cache together


def filter_bank(pilots: Pilots) -> FilterBank:
    """Return the filter bank for these pilots: the τ×τ form if τ < K, else the K×K form."""
    tau, K = pilots.shape
    aps_per_block = CACHE_BYTES // (8 * K * min(tau, K) * pilots.real.dtype.itemsize)
    if tau < K:
        return FilterBank(
            lambda snr: _design_for_short_pilots(snr, pilots), lambda y: y, aps_per_block
        )
    pilot_gram = hermitian.pack(pilots.conj().T @ pilots)
    return FilterBank(
        lambda snr: _design_for_long_pilots(snr, pilot_gram),
        lambda y: y @ pilots.conj(),
        aps_per_block,
    )


def _design_for_long_pilots(snr: PerDevice, pilot_gram: hermitian.Packed) -> Filter:
    """Design the filter for τ ≥ K from the K×K inverse. `pilot_gram` is ΨᴴΨ, packed."""
    amplitude = materialise(safe_sqrt(snr))
    inverse, error_variance, estimate_variance = hermitian.shifted_inverse(
        amplitude[:, None] * pilot_gram * amplitude
    )
    correlation = jnp.where(jnp.eye(len(snr), dtype=bool), estimate_variance, -inverse)
    matrix = amplitude[:, None] * hermitian.unpack(inverse).conj()
    return Filter(estimate_variance, error_variance, matrix, correlation)


def _design_for_short_pilots(snr: PerDevice, pilots: Pilots) -> Filter:
    """Design the filter for τ < K from the τ×τ inverse."""
    tau, K = pilots.shape
    inverse, *_ = hermitian.shifted_inverse(hermitian.weighted_gram(pilots.conj().T)(snr))
    Phi = pilots * safe_sqrt(snr)
    filters = hermitian.unpack(inverse) @ Phi
    estimate_variance = (filters.conj() * Phi).real.sum(0)

    # The error variance 1 − γ/β loses precision when γ/β is close to 1. These ratios sum to less
    # than τ, so only the τ largest can exceed τ/(τ+1). For those, compute the error variance as
    # the sum of its two parts: leakage through the filter, and noise.
    strongest = jax.lax.top_k(estimate_variance, tau)[1]
    strongest_filters = filters.T[strongest].conj()
    leakage = strongest_filters @ Phi - jax.nn.one_hot(strongest, K, dtype=snr.dtype)
    strongest_errors = abs_squared(leakage).sum(1) + abs_squared(strongest_filters).sum(1)
    error_variance = (1 - estimate_variance).at[strongest].set(strongest_errors)
    estimate_variance = jnp.where(error_variance < 0.5, 1 - error_variance, estimate_variance)
    correlation = jnp.where(jnp.eye(K, dtype=bool), estimate_variance, hermitian.gram(filters, Phi))
    return Filter(estimate_variance, error_variance, filters.conj(), correlation)
