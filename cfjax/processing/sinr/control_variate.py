"""A control variate that lowers the Monte Carlo error of a device's mean uplink rate.

A control variate is correlated with the rate from draw to draw, and has an exactly known mean.
`cfjax.processing.ergodic_rates` uses it to correct the sample mean of the rate.

Let x be the transmit SNRs, B_mk and C_mk the covariances of the estimates and of their errors, and
Z_m = I + Σ_i x_i C_mi. Random-matrix approximation 1 gives

    T_m = (Z_m + Σ_i x_i B_mi / (1 + e_i))⁻¹,    e_k = x_k Σ_m tr(B_mk T_m).

Let T_mk be T_m without device k's own term. The control variate is log₂(1 + X_k), where

    X_k = x_k Σ_m ĝ_mkᴴ T_mk ĝ_mk

is summed over k's cluster. Its mean is exact for any T, so a few fixed-point steps towards e are
enough.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from cfjax import metrics
from cfjax.numerics import factorisations, small_matrices
from cfjax.numerics.elementwise import abs_squared, at_least, at_most, safe_divide
from cfjax.numerics.shapes import Channels, Clusters, Links, Matrices, PerDevice, Scalar
from cfjax.processing.data.impairments import under_ceiling
from cfjax.processing.sinr.clustered import noise_covariance

_FIXED_POINT_STEPS = 10
_QUADRATURE_NODES = 40
_SERIES_THRESHOLD = 0.03  # of s Σ_j λ_j, below which `mean_rate` uses a series


class ControlVariate(NamedTuple):
    """The control variate log₂(1 + X_k) of each device, in bit/s/Hz."""

    evaluate: Callable[[Channels], PerDevice]  # its value, given one draw's estimates, [M·N, K]
    mean: PerDevice  # its exact expectation


def for_independent_antennas(
    gamma: Links, error: Links, power: PerDevice, served: Clusters, distortion: Scalar | None = None
) -> ControlVariate:
    """Return the control variate for independently fading antennas, for which T is diagonal.

    Args:
        gamma: the variances of the estimates, with one row per antenna, [M·N, K].
        error: the variances of the estimation errors, [M·N, K].
        power: the transmit SNRs x = ρ_u η.
        served: whether each antenna serves each device, [M·N, K].
        distortion: the devices' distortion, which sets a ceiling on X; None for ideal devices.
    """
    signal = gamma * power
    noise = 1 + error @ power

    def step(_: int, e: PerDevice) -> PerDevice:
        return 1 / (noise + signal @ (1 / (1 + e))) @ signal

    terms = signal / (1 + jax.lax.fori_loop(0, _FIXED_POINT_STEPS, step, jnp.ones_like(power)))
    interference = at_least(terms.sum(1, keepdims=True) - terms, 0)
    weight = served * power / (noise[:, None] + interference)
    return _from_quadratic_form(
        lambda g_hat: small_matrices.column_sums(weight * abs_squared(g_hat)),
        weight * gamma,
        distortion,
    )


def for_correlated_antennas(
    estimates: Matrices,
    errors: Matrices,
    power: PerDevice,
    served: Clusters,
    distortion: Scalar | None = None,
) -> ControlVariate:
    """Return the control variate for spatially correlated antennas.

    Args:
        estimates: the covariances B of the estimates, [M, K, N, N].
        errors: the covariances C of the estimation errors, [M, K, N, N].
        power: the transmit SNRs x = ρ_u η.
        served: whether each AP serves each device, [M, K].
        distortion: as in `for_independent_antennas`.
    """
    M, K, N, _ = estimates.shape
    signal = estimates * power[:, None, None]
    noise = noise_covariance(errors, power)

    def interference_terms(e: PerDevice) -> Matrices:
        return signal * (1 / (1 + e))[:, None, None]

    def regularised(matrices: Array, total: Array) -> Array:
        """Add diagonal loading that outweighs the rounding error of a sum as large as `total`."""
        trace = jnp.trace(total, axis1=-2, axis2=-1).real[..., None, None]
        return matrices + 8 * jnp.finfo(power.dtype).eps * trace * jnp.eye(N, dtype=power.dtype)

    def step(_: int, e: PerDevice) -> PerDevice:
        total = noise + interference_terms(e).sum(1)
        T = small_matrices.inverse(regularised(total, total))
        return at_least(jnp.einsum("mkab,mba->k", signal, T).real, 0)

    device_terms = interference_terms(
        jax.lax.fori_loop(0, _FIXED_POINT_STEPS, step, jnp.ones_like(power))
    )
    total = (noise + device_terms.sum(1))[:, None]
    # T_mk = Wᴴ W, so X_k = x_k Σ_m ‖W ĝ_mk‖².
    W = (
        small_matrices.inverse_root(regularised(total - device_terms, total))
        * served[:, :, None, None]
    )
    eigenvalues = at_least(factorisations.eigh(W @ signal @ W.conj().mT)[0], 0)
    whiten = small_matrices.per_link_form(W)

    def quadratic_form(g_hat: Channels) -> PerDevice:
        whitened = small_matrices.multiply_per_link(
            whiten, small_matrices.to_parts(g_hat.reshape(M, N, K))
        )
        return power * small_matrices.column_sums(whitened**2)

    return _from_quadratic_form(quadratic_form, eigenvalues.mT.reshape(M * N, K), distortion)


def _from_quadratic_form(
    X: Callable[[Channels], PerDevice],
    eigenvalues: Float[Array, "terms K"],
    distortion: Scalar | None,
) -> ControlVariate:
    """Return the rate at the SINR X. Under a ceiling it is log₂(1 + X) − log₂(1 + distortion X)."""
    mean = mean_rate(eigenvalues)
    if distortion is not None:
        mean -= mean_rate(distortion * eigenvalues)
    return ControlVariate(lambda g_hat: metrics.rate(under_ceiling(X(g_hat), distortion)), mean)


def mean_rate(eigenvalues: Float[Array, "terms K"]) -> PerDevice:
    """Return E log₂(1 + Σ_j λ_j |z_j|²) for independent z_j ~ CN(0, 1), for each column of λ.

    In nats it equals ∫₀^∞ (1 − Π_j 1/(1 + s λ_j)) e^(−s) ds/s. The trapezoidal rule in ln s
    evaluates this integral to a relative error of about 1e-5.
    """
    total = eigenvalues.sum(0)
    first_log_s = -jnp.log(at_least(total, 1)) - 13
    last_log_s = 3
    spacing = (last_log_s - first_log_s) / (_QUADRATURE_NODES - 1)
    s = jnp.exp(
        first_log_s + spacing * jnp.arange(_QUADRATURE_NODES, dtype=eigenvalues.dtype)[:, None]
    )
    # The product is ten times as fast as a sum of logarithms. Where it is close to 1, 1 − product
    # loses precision, so the Taylor series of Σ_j ln(1 + s λ_j) is used instead.
    product = jnp.prod(1 / (1 + s * eigenvalues[:, None]), axis=0)
    x = at_most(s * total, _SERIES_THRESHOLD)
    fractions = safe_divide(eigenvalues, total)
    series = x - x**2 / 2 * (fractions**2).sum(0) + x**3 / 3 * (fractions**3).sum(0)
    integrand = jnp.where(x < _SERIES_THRESHOLD, -jnp.expm1(-series), 1 - product)
    return spacing * (integrand * jnp.exp(-s)).sum(0) / math.log(2)
