"""Centralized combining over clusters of APs, under any spatial correlation.

Device k's combiner (Z + ĤĤᴴ)⁻¹ ĥ_k has the size of its cluster, but equals Z⁻¹ Ĥ x_k with
x_k = (I + G_k)⁻¹ e_k and G_k = Σ_m D_mk Ĥ_mᴴ Z_m⁻¹ Ĥ_m. So each device costs one K×K solve,
however many APs serve it. `clusters` is the mask D, or None if all APs serve all devices.

Each design returns a function of one draw's channels, which include the powers. Its combiners are
not yet cut to their clusters.

Plainly, in tests/reference: `user_centric.centralized`.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Complex, Float, Inexact

from cfjax.numerics import hermitian, small_matrices
from cfjax.numerics.blocks import map_rows
from cfjax.numerics.elementwise import divide, relative
from cfjax.numerics.shapes import Clusters, Integer, Matrices, NumberPerDevice, Parts, PerDevice
from cfjax.processing.sinr.centralized_combining import lifted
from cfjax.processing.sinr.cluster_grams import Grams, gathered_grams, shared_grams

Neighbours = Bool[Array, "K K"]
Design = Callable[[Parts], Parts]

_BLOCK_ENTRIES = 2**11  # of the matrices that a CPU solves together, in its nearest cache


def noise_covariance(errors: Matrices, power: Float[Array, "*M K"]) -> Inexact[Array, "M N N"]:
    """Return Z_m = I + Σ_i power_i C_mi: noise and estimation errors at each AP."""
    return (errors * power[..., None, None]).sum(1) + jnp.eye(errors.shape[2], dtype=errors.dtype)


def powers(first: Parts, second: Parts) -> Float[Array, "K K"]:
    """Return |x_kᴴ y_i|², [k, i]."""
    real, imaginary = small_matrices.inner(first, second)
    return real**2 + imaginary**2


def ratio(powers: Float[Array, "K K"], noise: ArrayLike) -> PerDevice:
    """Return each row's diagonal entry over the rest of the row plus `noise`."""
    others = jnp.where(jnp.eye(len(powers), dtype=bool), 0, powers).sum(1)
    return divide(jnp.diagonal(powers), others + noise)


def sinr(combiners: Parts, channels: Parts, noise: small_matrices.RealForm | None) -> PerDevice:
    """Return (9), |v_kᴴh_k|² / (Σ_i≠k |v_kᴴh_i|² + v_kᴴ Z v_k). Without `noise`, Z = I."""
    if combiners.dtype == jnp.float32:  # its scale is free, and a raw one underflows if squared
        combiners = relative(combiners, (0, 1, 2))
    received = combiners if noise is None else small_matrices.by_ap(noise, combiners)
    return ratio(powers(channels, combiners).T, small_matrices.column_sums(combiners * received))


def mmse_gains(
    errors: Matrices, clusters: Clusters | None, rho_u: NumberPerDevice, eta: PerDevice
) -> Callable[[Parts], PerDevice]:
    """Return the function from estimates to SINR/η of MMSE combining: (1 − x_kk) / x_kk / η_k."""
    grams = shared_grams(clusters, small_matrices.inverse(noise_covariance(errors, rho_u * eta)))

    def gains(g_hat: Parts) -> PerDevice:
        H = g_hat * jnp.sqrt(rho_u * lifted(eta))
        _, x_kk, one_minus_x_kk = _solve(grams(H))
        return one_minus_x_kk / x_kk / lifted(eta)

    return gains


def mmse(errors: Matrices, power: PerDevice, clusters: Clusters | None) -> Design:
    """Design the MMSE combiners."""
    inverse = small_matrices.inverse(noise_covariance(errors, power))
    grams = shared_grams(clusters, inverse)
    whiten = small_matrices.real_form(inverse)
    return lambda h: small_matrices.by_ap(whiten, small_matrices.mixed(h, _solve(grams(h))[0]))


def partial_rzf(errors: Matrices, clusters: Clusters | None, near: Neighbours) -> Design:
    """Design the P-RZF combiners, for which Z = I."""
    M, _, N, _ = errors.shape
    grams = shared_grams(clusters, jnp.broadcast_to(jnp.eye(N, dtype=errors.dtype), (M, N, N)))
    counted = None if clusters is None else near
    return lambda h: small_matrices.mixed(h, _solve(grams(h), counted)[0])


def partial_mmse(
    errors: Matrices, power: PerDevice, clusters: Clusters, near: Neighbours
) -> Design:
    """Design the P-MMSE combiners, for which each device has a Z of its own."""
    noise = jnp.einsum("ki,miab->mkab", (near * power).astype(errors.dtype), errors)
    inverse = small_matrices.inverse(noise + jnp.eye(errors.shape[2], dtype=errors.dtype))
    grams = gathered_grams(clusters, inverse)
    whiten = small_matrices.device_form(inverse)
    return lambda h: small_matrices.by_device(
        whiten, small_matrices.mixed(h, _solve(grams(h), near)[0])
    )


def _solve(
    grams: Grams, counted: Neighbours | None = None
) -> tuple[Complex[Array, "K K"], PerDevice, PerDevice]:
    """Return the columns x_k, with x_kk and 1 − x_kk. G_k keeps only the devices `counted[k]`."""
    if grams.ndim == 2:
        inverse, x_kk, one_minus_x_kk = hermitian.shifted_inverse(grams)
        return hermitian.unpack(inverse), x_kk, one_minus_x_kk

    def own(device: tuple[Integer, hermitian.Packed]) -> tuple[Array, Array, Array]:
        k, G = device
        if counted is not None:
            G = jnp.where(counted[k, :, None] & counted[k], G, 0)
        return hermitian.shifted_column(G, k)

    K = len(grams)
    x, x_kk, one_minus_x_kk = map_rows(own, (jnp.arange(K), grams), _BLOCK_ENTRIES // K**2)
    return x.T, x_kk, one_minus_x_kk
