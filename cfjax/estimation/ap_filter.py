"""The LMMSE filter of one AP, in the smaller of its two forms.

With b = τρ_p β and Φ = Ψ diag(√b), the AP receives y = Φ h + w and estimates the unit-variance
fading h by Φᴴ(I + ΦΦᴴ)⁻¹ y = (I + ΦᴴΦ)⁻¹ Φᴴ y.

Plainly, in tests/reference: `model.filters`.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Inexact

from cfjax.numerics import hermitian
from cfjax.numerics.blocks import CACHE_BYTES
from cfjax.numerics.elementwise import root, squared
from cfjax.numerics.fusion import stored
from cfjax.numerics.shapes import PerDevice, Pilots

Signals = Inexact[Array, "n _"]


class Filter(NamedTuple):
    """One AP's filter. The compiler drops whatever a caller leaves unused."""

    known: PerDevice  # γ / β
    unknown: PerDevice  # error / β
    matrix: Inexact[Array, "_ K"]  # ĥ = prepare(y) @ matrix, for rows y
    correlation: hermitian.Packed  # E[ĥ_k conj(ĥ_j)]


class FilterBank(NamedTuple):
    """The filters of all APs under one pilot matrix."""

    design: Callable[[PerDevice], Filter]  # from one AP's b
    prepare: Callable[[Signals], Signals]  # the part of filtering that all APs share
    block: int  # APs whose filters fit in the cache together


def filter_bank(pilots: Pilots) -> FilterBank:
    """Choose the K×K form, or the τ×τ form when τ < K."""
    tau, K = pilots.shape
    block = CACHE_BYTES // (8 * K * min(tau, K) * pilots.real.dtype.itemsize)
    if tau < K:
        return FilterBank(lambda snr: _short_pilots(snr, pilots), lambda y: y, block)
    overlap = hermitian.pack(pilots.conj().T @ pilots)
    return FilterBank(lambda snr: _long_pilots(snr, overlap), lambda y: y @ pilots.conj(), block)


def _long_pilots(snr: PerDevice, overlap: hermitian.Packed) -> Filter:
    amplitude = stored(root(snr))
    inverse, unknown, known = hermitian.shifted_inverse(amplitude[:, None] * overlap * amplitude)
    correlation = jnp.where(jnp.eye(len(snr), dtype=bool), known, -inverse)
    matrix = amplitude[:, None] * hermitian.unpack(inverse).conj()
    return Filter(known, unknown, matrix, correlation)


def _short_pilots(snr: PerDevice, pilots: Pilots) -> Filter:
    tau, K = pilots.shape
    inverse, *_ = hermitian.shifted_inverse(hermitian.weighted_gram(pilots.conj().T)(snr))
    received = pilots * root(snr)
    filters = hermitian.unpack(inverse) @ received
    known = (filters.conj() * received).real.sum(0)

    # The shares `known` add up to less than τ, so only the τ largest can exceed τ/(τ+1) and
    # make 1 − known cancel. For those, add up the error's parts: leakage and noise.
    strong = jax.lax.top_k(known, tau)[1]
    rows = filters.T[strong].conj()
    leakage = rows @ received - jax.nn.one_hot(strong, K, dtype=snr.dtype)
    summed = squared(leakage).sum(1) + squared(rows).sum(1)
    unknown = (1 - known).at[strong].set(summed)
    known = jnp.where(unknown < 0.5, 1 - unknown, known)
    correlation = jnp.where(jnp.eye(K, dtype=bool), known, hermitian.gram(filters, received))
    return Filter(known, unknown, filters.conj(), correlation)
