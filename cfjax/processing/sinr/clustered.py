"""Centralized uplink combining over user-centric clusters of APs, under any spatial correlation.

Let Ĥ hold the channel estimates, and Z be the covariance of noise and estimation errors. Device k's
combiner (Z + ĤĤᴴ)⁻¹ ĥ_k has the size of its cluster, but it equals Z⁻¹ Ĥ x_k, with

    x_k = (I + G_k)⁻¹ e_k,    G_k = Σ_m D_mk Ĥ_mᴴ Z_m⁻¹ Ĥ_m.

So each device costs one K×K solve, however many APs serve it. `clusters` is the mask D, or None if
all APs serve all devices. `errors` holds the error covariances C_mk, and `power` the devices'
transmit SNRs ρ_u η.

Each design returns a function from one draw's estimates, scaled by √(ρ_u η), to the combiners. The
caller must still set each combiner to 0 outside its device's cluster.

Reference implementation in tests/reference: `user_centric.centralized`.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Complex, Float, Inexact

from cfjax.numerics import hermitian, small_matrices
from cfjax.numerics.blocks import map_rows
from cfjax.numerics.elementwise import normalise_by_max, safe_divide
from cfjax.numerics.shapes import (
    Clusters,
    Integer,
    Matrices,
    NumberPerDevice,
    Parts,
    PerAp,
    PerDevice,
)
from cfjax.processing.sinr.centralized_combining import with_power_floor
from cfjax.processing.sinr.cluster_grams import Grams, gathered_grams, shared_grams

Neighbours = Bool[Array, "K K"]  # whether two devices share a serving AP
CombinerFunction = Callable[
    [Parts], Parts
]  # computes one draw's combiners from its scaled estimates

# The total entries of the matrices that a CPU solves together, so that they stay in its L1 cache.
_BLOCK_ENTRIES = 2**11


def noise_covariance(
    errors: Matrices, power: Float[Array, "*M K"], ap_noise: PerAp | None = None
) -> Inexact[Array, "M N N"]:
    """Return Z_m = ν_m I + Σ_i power_i C_mi, the covariance of noise and errors at each AP.

    `power` is [K], or [M, K] if it differs between APs. The noise power ν_m is 1 by default.
    """
    identity = jnp.eye(errors.shape[2], dtype=errors.dtype)
    noise = identity if ap_noise is None else ap_noise[:, None, None] * identity
    return (errors * power[..., None, None]).sum(1) + noise


def squared_inner_products(first: Parts, second: Parts) -> Float[Array, "K K"]:
    """Return |x_kᴴ y_i|² as [k, i], for the vectors x of `first` and y of `second`."""
    real, imaginary = small_matrices.inner(first, second)
    return real**2 + imaginary**2


def sinr_from_powers(powers: Float[Array, "K K"], noise: ArrayLike) -> PerDevice:
    """Return the SINRs, given the power `powers[k, i]` with which signal i reaches output k."""
    interference = jnp.where(jnp.eye(len(powers), dtype=bool), 0, powers).sum(1)
    return safe_divide(jnp.diagonal(powers), interference + noise)


def sinr(combiners: Parts, channels: Parts, noise: small_matrices.RealForm | None) -> PerDevice:
    """Return the SINR of any combiners v, equation (9), for channels h scaled by √(ρ_u η).

        SINR_k = |v_kᴴh_k|² / (Σ_i≠k |v_kᴴh_i|² + v_kᴴ Z v_k)

    `noise` is Z in real form, or None for Z = I.
    """
    if combiners.dtype == jnp.float32:  # normalising avoids underflow, and keeps the SINR
        combiners = normalise_by_max(combiners, (0, 1, 2))
    Z_v = combiners if noise is None else small_matrices.multiply_per_ap(noise, combiners)
    return sinr_from_powers(
        squared_inner_products(channels, combiners).T, small_matrices.column_sums(combiners * Z_v)
    )


def mmse_gains(
    errors: Matrices, clusters: Clusters | None, rho_u: NumberPerDevice, eta: PerDevice
) -> Callable[[Parts], PerDevice]:
    """Return the function from one draw's unscaled estimates to SINR/η of MMSE combining.

    The SINR is (1 − x_kk) / x_kk, so no combiner has to be formed.
    """
    grams = shared_grams(clusters, small_matrices.inverse(noise_covariance(errors, rho_u * eta)))

    def gains(g_hat: Parts) -> PerDevice:
        H = g_hat * jnp.sqrt(rho_u * with_power_floor(eta))
        _, x_kk, one_minus_x_kk = solve_columns(grams(H))
        return one_minus_x_kk / x_kk / with_power_floor(eta)

    return gains


def mmse(errors: Matrices, power: PerDevice, clusters: Clusters | None) -> CombinerFunction:
    """Return the function that computes one draw's MMSE combiners."""
    Z_inverse = small_matrices.inverse(noise_covariance(errors, power))
    grams = shared_grams(clusters, Z_inverse)
    Z_inverse_form = small_matrices.real_form(Z_inverse)
    return lambda h: small_matrices.multiply_per_ap(
        Z_inverse_form, small_matrices.combine_devices(h, solve_columns(grams(h))[0])
    )


def partial_rzf(
    errors: Matrices, clusters: Clusters | None, neighbours: Neighbours
) -> CombinerFunction:
    """Return the function that computes partial regularised zero-forcing (P-RZF) combiners.

    They ignore the estimation errors, so Z = I, and `errors` gives only the shape and type. Device
    k suppresses only the devices in `neighbours[k]`.
    """
    M, _, N, _ = errors.shape
    grams = shared_grams(clusters, jnp.broadcast_to(jnp.eye(N, dtype=errors.dtype), (M, N, N)))
    included = None if clusters is None else neighbours
    return lambda h: small_matrices.combine_devices(h, solve_columns(grams(h), included)[0])


def partial_mmse(
    errors: Matrices, power: PerDevice, clusters: Clusters, neighbours: Neighbours
) -> CombinerFunction:
    """Return the function that computes one draw's partial MMSE (P-MMSE) combiners.

    Device k accounts only for the devices in `neighbours[k]`, so each device has its own Z.
    """
    noise = jnp.einsum("ki,miab->mkab", (neighbours * power).astype(errors.dtype), errors)
    Z_inverse = small_matrices.inverse(noise + jnp.eye(errors.shape[2], dtype=errors.dtype))
    grams = gathered_grams(clusters, Z_inverse)
    Z_inverse_form = small_matrices.per_link_form(Z_inverse)
    return lambda h: small_matrices.multiply_per_link(
        Z_inverse_form, small_matrices.combine_devices(h, solve_columns(grams(h), neighbours)[0])
    )


def solve_columns(
    grams: Grams, included: Neighbours | None = None
) -> tuple[Complex[Array, "K K"], PerDevice, PerDevice]:
    """Return the vectors x_k = (I + G_k)⁻¹ e_k as columns, with x_kk and 1 − x_kk.

    If `included` is given, G_k keeps only the rows and columns of the devices in `included[k]`.
    """
    if grams.ndim == 2:
        inverse, x_kk, one_minus_x_kk = hermitian.shifted_inverse(grams)
        return hermitian.unpack(inverse), x_kk, one_minus_x_kk

    def solve_for_device(device: tuple[Integer, hermitian.Packed]) -> tuple[Array, Array, Array]:
        k, G = device
        if included is not None:
            G = jnp.where(included[k, :, None] & included[k], G, 0)
        return hermitian.shifted_inverse_column(G, k)

    K = len(grams)
    x, x_kk, one_minus_x_kk = map_rows(
        solve_for_device, (jnp.arange(K), grams), _BLOCK_ENTRIES // K**2
    )
    return x.T, x_kk, one_minus_x_kk
