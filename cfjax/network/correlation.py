"""Spatial correlation between an AP's antennas: the local scattering model.

Plainly, in tests/reference: `user_centric.local_scattering`.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float
from numpy.typing import NDArray

from cfjax.numerics import loops
from cfjax.numerics.shapes import Links, Number


def local_scattering(
    azimuth: Links,
    elevation: Links,
    antennas: int,
    azimuth_spread: Number,
    elevation_spread: Number,
    spacing: float = 0.5,
) -> Complex[Array, "M K N N"]:
    """Return each link's correlation matrix, of trace N, for a line of antennas along y.

    R[a, b] = E exp(j 2π spacing (b − a) sin(φ + x) cos(θ + y)), with Gaussian x and y. Angles and
    their standard deviations are in radians, [M, K], and `spacing` is in wavelengths.

    The integrand is periodic in both angles, and a Gaussian offset scales its p-th harmonic by
    exp(−p²σ²/2). So its Fourier series gives the mean to rounding, at any spread.
    """
    series = _fourier_series(2 * math.pi * spacing * np.arange(1, antennas))
    p = jnp.arange(series.shape[1])
    odd = p % 2 == 1
    # Odd harmonics of the azimuth are sines, and make the imaginary part.
    along = jnp.cos(p * jnp.asarray(azimuth)[..., None] - odd * (math.pi / 2))
    along *= jnp.exp(-((p * azimuth_spread) ** 2) / 2)
    above = jnp.cos(p * jnp.asarray(elevation)[..., None])
    above *= jnp.exp(-((p * elevation_spread) ** 2) / 2)

    @loops.recomputed
    def at_lag(coefficients: Float[Array, "P P"]) -> Complex[Array, "M K"]:
        terms = along * jnp.matmul(above, coefficients.T, precision="highest")
        return jax.lax.complex(jnp.where(odd, 0, terms).sum(-1), jnp.where(odd, terms, 0).sum(-1))

    lags = jnp.moveaxis(jax.lax.map(at_lag, jnp.asarray(series, along.dtype)), 0, -1)
    row = jnp.concatenate([jnp.ones((*lags.shape[:-1], 1), lags.dtype), lags], axis=-1)
    lag = np.arange(antennas) - np.arange(antennas)[:, None]
    return jnp.where(lag >= 0, row[..., abs(lag)], row[..., abs(lag)].conj())


def _fourier_series(phases: NDArray) -> NDArray:
    """Return the one-sided coefficients [lag, p, q] of exp(j c sin A cos B), for each c.

    By Jacobi–Anger, applied to sin A cos B = (sin(A + B) + sin(A − B))/2, the coefficient of
    exp(j(pA + qB)) is J_(p+q)/2(c/2) J_(p−q)/2(c/2) where p + q is even.
    """
    from scipy.special import jv

    largest = phases.max(initial=0)
    p = np.arange(math.ceil(largest + 11 * largest ** (1 / 3)) + 6)[:, None]  # the rest is < 1e-15
    q = p.T
    size = len(p)
    sides = np.where(p > 0, 2, 1) * np.where(q > 0, 2, 1) * ((p + q) % 2 == 0)
    bessel = jv(np.arange(-size, size), phases[:, None] / 2)  # each order once: they are slow
    return sides * bessel[:, size + (p + q) // 2] * bessel[:, size + (p - q) // 2]
