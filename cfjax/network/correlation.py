"""Spatial correlation between an AP's antennas, by the Gaussian local scattering model.

For a uniform linear array along the y axis, and a device at azimuth φ and elevation θ,

    R[a, b] = E exp(j 2π spacing (b − a) sin(φ + x) cos(θ + y)),

where the angular deviations x and y are independent Gaussians with zero mean.

Reference implementation in tests/reference: `user_centric.local_scattering`.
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
    """Return each link's correlation matrix R, which is Toeplitz and has trace N.

    The integrand is periodic in both angles, and averaging over a Gaussian deviation of spread σ
    scales its p-th harmonic by exp(−p²σ²/2). Its Fourier series therefore gives the expectation to
    within rounding error, at any spread.

    Args:
        azimuth: φ of each link, in radians.
        elevation: θ of each link, in radians.
        antennas: N.
        azimuth_spread: the standard deviation of x, in radians.
        elevation_spread: the standard deviation of y, in radians.
        spacing: the distance between adjacent antennas, in wavelengths.
    """
    series = _fourier_series(2 * math.pi * spacing * np.arange(1, antennas))
    p = jnp.arange(series.shape[1])
    odd = p % 2 == 1
    # Odd harmonics of the azimuth are sines, and make the imaginary part.
    azimuth_terms = jnp.cos(p * jnp.asarray(azimuth)[..., None] - odd * (math.pi / 2))
    azimuth_terms *= jnp.exp(-((p * azimuth_spread) ** 2) / 2)
    elevation_terms = jnp.cos(p * jnp.asarray(elevation)[..., None])
    elevation_terms *= jnp.exp(-((p * elevation_spread) ** 2) / 2)

    @loops.checkpointed
    def at_lag(coefficients: Float[Array, "P P"]) -> Complex[Array, "M K"]:
        terms = azimuth_terms * jnp.matmul(elevation_terms, coefficients.T, precision="highest")
        return jax.lax.complex(jnp.where(odd, 0, terms).sum(-1), jnp.where(odd, terms, 0).sum(-1))

    by_lag = jnp.moveaxis(jax.lax.map(at_lag, jnp.asarray(series, azimuth_terms.dtype)), 0, -1)
    first_row = jnp.concatenate([jnp.ones((*by_lag.shape[:-1], 1), by_lag.dtype), by_lag], axis=-1)
    lag = np.arange(antennas) - np.arange(antennas)[:, None]
    return jnp.where(lag >= 0, first_row[..., abs(lag)], first_row[..., abs(lag)].conj())


def _fourier_series(phases: NDArray) -> NDArray:
    """Return the one-sided Fourier coefficients [lag, p, q] of exp(j c sin A cos B).

    `phases` holds c for each antenna lag. Apply the Jacobi–Anger expansion to sin A cos B =
    (sin(A + B) + sin(A − B))/2. The coefficient of exp(j(pA + qB)) is then the product of Bessel
    functions J_(p+q)/2(c/2) J_(p−q)/2(c/2) where p + q is even, and 0 elsewhere.
    """
    from scipy.special import jv

    largest = phases.max(initial=0)
    # The harmonics that are left out are below 1e-15.
    p = np.arange(math.ceil(largest + 11 * largest ** (1 / 3)) + 6)[:, None]
    q = p.T
    size = len(p)
    multiplicity = np.where(p > 0, 2, 1) * np.where(q > 0, 2, 1) * ((p + q) % 2 == 0)
    # Bessel functions are slow, so each order is evaluated only once.
    bessel = jv(np.arange(-size, size), phases[:, None] / 2)
    return multiplicity * bessel[:, size + (p + q) // 2] * bessel[:, size + (p - q) // 2]
