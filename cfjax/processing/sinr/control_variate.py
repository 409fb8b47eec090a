"""A quantity that follows a device's rate from draw to draw, and whose mean is known exactly.

With powers x, estimates of covariance B_mk and Z_m = I + Σ_i x_i C_mi, approximation 1 gives

    T_m = (Z_m + Σ_i x_i B_mi / (1 + e_i))⁻¹,    e_k = x_k Σ_m tr(B_mk T_m).

T_mk is T_m without k's own term. The control is the rate of X_k = x_k Σ_m ĝ_mkᴴ T_mk ĝ_mk, over
k's cluster. Its mean is exact for any T, so a few steps towards e will do.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from cfjax import metrics
from cfjax.numerics import factorisations, small_matrices
from cfjax.numerics.elementwise import at_least, at_most, divide, squared
from cfjax.numerics.shapes import Channels, Clusters, Links, Matrices, PerDevice
from cfjax.processing.sinr.clustered import noise_covariance

_STEPS = 10
_NODES = 40
_SMALL = 0.03


class Control(NamedTuple):
    """log₂(1 + X_k), in bit/s/Hz."""

    of: Callable[[Channels], PerDevice]  # in the draw with these estimates, [M·N, K]
    mean: PerDevice


def of_white(gamma: Links, error: Links, power: PerDevice, served: Clusters) -> Control:
    """For antennas that fade independently, where T is diagonal. Arrays have a row an antenna."""
    signal = gamma * power
    noise = 1 + error @ power

    def step(_: int, e: PerDevice) -> PerDevice:
        return 1 / (noise + signal @ (1 / (1 + e))) @ signal

    terms = signal / (1 + jax.lax.fori_loop(0, _STEPS, step, jnp.ones_like(power)))
    others = at_least(terms.sum(1, keepdims=True) - terms, 0)
    weight = served * power / (noise[:, None] + others)
    return Control(
        lambda g_hat: metrics.rate(small_matrices.column_sums(weight * squared(g_hat))),
        mean_rate(weight * gamma),
    )


def of_correlated(
    estimates: Matrices, errors: Matrices, power: PerDevice, served: Clusters
) -> Control:
    """For the covariances B and C, each [M, K, N, N]."""
    M, K, N, _ = estimates.shape
    signal = estimates * power[:, None, None]
    noise = noise_covariance(errors, power)

    def terms(e: PerDevice) -> Matrices:
        return signal * (1 / (1 + e))[:, None, None]

    def definite(matrices: Array, total: Array) -> Array:
        """Outweigh the rounding in a sum as large as `total`."""
        trace = jnp.trace(total, axis1=-2, axis2=-1).real[..., None, None]
        return matrices + 8 * jnp.finfo(power.dtype).eps * trace * jnp.eye(N, dtype=power.dtype)

    def step(_: int, e: PerDevice) -> PerDevice:
        total = noise + terms(e).sum(1)
        T = small_matrices.inverse(definite(total, total))
        return at_least(jnp.einsum("mkab,mba->k", signal, T).real, 0)

    own = terms(jax.lax.fori_loop(0, _STEPS, step, jnp.ones_like(power)))
    total = (noise + own.sum(1))[:, None]
    # T_mk = Wᴴ W, so X_k = x_k Σ_m ‖W ĝ_mk‖².
    W = small_matrices.inverse_root(definite(total - own, total)) * served[:, :, None, None]
    eigenvalues = at_least(factorisations.eigh(W @ signal @ W.conj().mT)[0], 0)
    whiten = small_matrices.device_form(W)

    def of(g_hat: Channels) -> PerDevice:
        whitened = small_matrices.by_device(whiten, small_matrices.split(g_hat.reshape(M, N, K)))
        return metrics.rate(power * small_matrices.column_sums(whitened**2))

    return Control(of, mean_rate(eigenvalues.mT.reshape(M * N, K)))


def mean_rate(eigenvalues: Float[Array, "terms K"]) -> PerDevice:
    """Return E log₂(1 + Σ_j λ_j |z_j|²) for independent z_j ~ CN(0, 1), to about 1e-5 of itself.

    In nats it is ∫₀^∞ (1 − Π_j 1/(1 + s λ_j)) e^(−s) ds/s, here by the trapezoidal rule in ln s.
    """
    total = eigenvalues.sum(0)
    first = -jnp.log(at_least(total, 1)) - 13
    last = 3
    spacing = (last - first) / (_NODES - 1)
    s = jnp.exp(first + spacing * jnp.arange(_NODES, dtype=eigenvalues.dtype)[:, None])
    # A sum of logarithms would take ten times as long. Near 1 the product cancels, and their series
    # takes over.
    product = jnp.prod(1 / (1 + s * eigenvalues[:, None]), axis=0)
    x = at_most(s * total, _SMALL)
    shares = divide(eigenvalues, total)
    series = x - x**2 / 2 * (shares**2).sum(0) + x**3 / 3 * (shares**3).sum(0)
    integrand = jnp.where(x < _SMALL, -jnp.expm1(-series), 1 - product)
    return spacing * (integrand * jnp.exp(-s)).sum(0) / math.log(2)
