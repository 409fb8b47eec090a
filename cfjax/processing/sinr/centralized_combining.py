"""Exact SINR of centralised linear combining, equations (9)–(12).

`rho_u` is the data power over the noise power: one number, or one a device.

Plainly, in tests/reference: `uplink.sinr_mmse`, `uplink.sinr_combiner`.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp

from cfjax.numerics import hermitian
from cfjax.numerics.elementwise import divide, relative, root, squared
from cfjax.numerics.fusion import stored
from cfjax.numerics.gram import reweighted
from cfjax.numerics.public_api import public
from cfjax.numerics.shapes import Channels, Links, NumberPerDevice, PerDevice
from cfjax.numerics.small_matrices import column_sums

# From other powers to about the factor by which each device's 1/h would rise with them.
Trend = Callable[[PerDevice], PerDevice]


def lifted(eta: PerDevice) -> PerDevice:
    """Add a power too small to disturb anyone, so that SINR/η is defined at η = 0."""
    return eta + (1e-60 if eta.dtype == jnp.float64 else 1e-18)


class MmseGains(NamedTuple):
    """h = SINR/η of (12)."""

    at: Callable[[PerDevice], tuple[PerDevice, Trend]]  # from η to h, and to the trend of 1/h there
    alone: PerDevice  # when nobody transmits
    roughly: Callable[[PerDevice], PerDevice]  # from η, without a Gram product


def mmse_gains(g_hat: Channels, error: Links, rho_u: NumberPerDevice) -> MmseGains:
    """Prepare one draw for many sets of powers.

    With H = Ĝ √ρ_u and the diagonal D = I + Σ_j ρ_u η_j error_j of noise and estimation errors,

        A = √η Hᴴ D⁻¹ H √η,    C = (I + A)⁻¹,    SINR_k = (1 − C_kk) / C_kk.

    That is (12) by a K×K inverse in place of an M×M one. C_kk is device k's mean square error.
    """
    real, imaginary = (stored(part * rho_u**0.5) for part in (g_hat.real, g_hat.imag))
    gram, strength = reweighted(real, imaginary), stored(real**2 + imaginary**2)  # Hᴴ(·)H, |H|²

    def gains(eta: PerDevice) -> tuple[PerDevice, Trend]:
        power = lifted(eta)
        D_inverse = 1 / (1 + error @ (rho_u * eta))
        A = jnp.sqrt(power)[:, None] * gram(D_inverse) * jnp.sqrt(power)
        C, C_kk, one_minus_C_kk = hermitian.shifted_inverse(A)

        def trend(new: PerDevice) -> PerDevice:
            """Keep the combiners. Of what disturbs k, j has the share |C_kj|² / C_kk(1 − C_kk).

            The rest is noise and estimation error. Its rise is only estimated, with v_k ≈ D⁻¹ĝ_k:
            forming the combiners would cost more than two SINRs.
            """
            coupling = jnp.where(jnp.eye(len(eta), dtype=bool), 0, C**2 + C.T**2) / 2
            noise = (
                (error @ (rho_u * (new - eta)) * D_inverse**2) @ strength / (D_inverse @ strength)
            )
            others = coupling @ (lifted(new) / power) - coupling @ jnp.ones_like(eta) * (1 + noise)
            return 1 + noise + others / (C_kk * one_minus_C_kk)

        return one_minus_C_kk / C_kk / power, trend

    def roughly(eta: PerDevice) -> PerDevice:
        """Ignore the phases, and count the share 1/(1 + SINR_j) of each other device as noise."""
        left = eta / (1 + eta * alone)
        noise = 1 + error @ (rho_u * eta) + strength @ left
        return column_sums(strength / (noise[:, None] - strength * left))

    alone = column_sums(strength)
    return MmseGains(gains, alone, roughly)


@public
def sinr_mmse(g_hat: Channels, error: Links, eta: PerDevice, rho_u: NumberPerDevice) -> PerDevice:
    """Return the SINR (12) of MMSE combining, [K], linear.

    SINR_k = ρ_u η_k ĝ_kᴴ (Σ_{j≠k} ρ_u η_j ĝ_j ĝ_jᴴ + D)⁻¹ ĝ_k,
    with D = I + Σ_j ρ_u η_j diag(error_j).

    `g_hat` is the LMMSE estimate and `error` its error variance, both [M, K]; `eta` is [K].
    """
    return eta * mmse_gains(g_hat, error, rho_u).at(eta)[0]


@public
def combiner_mmse(
    g_hat: Channels, error: Links, eta: PerDevice, rho_u: NumberPerDevice
) -> Channels:
    """Return the MMSE combiners (11) as columns, [M, K]: D⁻¹ H (I + Hᴴ D⁻¹ H)⁻¹, H = Ĝ √(ρ_u η)."""
    channels = g_hat * root(rho_u * eta)
    whitened = channels / (1 + error @ (rho_u * eta))[:, None]
    inverse, *_ = hermitian.shifted_inverse(hermitian.pack(channels.conj().T @ whitened))
    return whitened @ hermitian.unpack(inverse)


@public
def sinr_combiner(
    combiner: Channels, g_hat: Channels, error: Links, eta: PerDevice, rho_u: NumberPerDevice
) -> PerDevice:
    """Return the SINR (9), [K], of the combiners v_k in the columns of `combiner`, [M, K].

    SINR_k = ρ_u η_k |v_kᴴĝ_k|² / (ρ_u Σ_{j≠k} η_j |v_kᴴĝ_j|² + v_kᴴ D v_k), with D from (10).
    `g_hat` and `error` are the LMMSE ones, whatever the combiner was built from.
    """
    # The scale of a combiner is free, and a raw one can underflow float32 when squared.
    combiner = relative(combiner, 0)
    powers = squared(combiner.conj().T @ (g_hat * rho_u**0.5)) * eta
    noise = (1 + error @ (rho_u * eta)) @ squared(combiner)
    others = jnp.where(jnp.eye(len(eta), dtype=bool), 0, powers).sum(1)
    return divide(jnp.diagonal(powers), others + noise)


@public
def sinr_mr(g_hat: Channels, error: Links, eta: PerDevice, rho_u: NumberPerDevice) -> PerDevice:
    """Return the SINR (9) of maximum-ratio combining, v_k = ĝ_k, [K], linear."""
    return sinr_combiner(g_hat, g_hat, error, eta, rho_u)
