"""Local combining at each AP, judged by the hardening bound after optimal LSFD."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Inexact

from cfjax.errors import InputError
from cfjax.numerics import hermitian
from cfjax.numerics.blocks import sum_rows
from cfjax.numerics.contract import public
from cfjax.numerics.elementwise import divide, root, squared
from cfjax.numerics.shapes import Covariance, Links, NumberPerDevice, PerDevice
from cfjax.uplink import lsfd


@public
def sinr_local_mr(
    beta: Links,
    covariance: Covariance,
    eta: PerDevice,
    rho_u: NumberPerDevice,
    *,
    antennas: int = 1,
) -> PerDevice:
    """Return the SINR, [K], of local MR with LSFD, in closed form.

    `beta`, [M, K], and `covariance`, [M, K, K], are those of one of an AP's `antennas`.
    """
    moments = mr_moments(beta, antennas * covariance, rho_u * eta)
    return lsfd.decode(moments).sinr(jnp.ones_like(eta))


@public
def sinr_local_mmse(
    g_hat: Inexact[Array, "draws M N K"], error: Links, eta: PerDevice, rho_u: NumberPerDevice
) -> PerDevice:
    """Return the SINR, [K], of local MMSE combining with LSFD.

    `g_hat` is [draws, M, N, K] and `error` [M, K]. The expectations are sample means over the
    draws, so the result is biased by O(1/draws): use a few hundred.
    """
    draws, power = len(g_hat), rho_u * eta
    if draws < 2:
        raise InputError("Local MMSE combining averages over draws: set draws to 200 or more.")
    totals = sum_rows(lambda g: mmse_terms(g * root(power), power * error), g_hat, 1)
    moments = from_sample(jax.tree.map(lambda total: total / draws, totals), draws, power * error)
    return lsfd.decode(moments).sinr(jnp.ones_like(eta))


def mr_moments(beta: Links, covariance: Covariance, power: NumberPerDevice) -> lsfd.Moments:
    """Return the moments of v_mk = ĝ_mk at unit mean power. `covariance` is an AP's total."""
    gamma = jnp.diagonal(covariance, axis1=1, axis2=2).real
    heard = (gamma > 0).astype(beta.dtype)
    mean = divide(covariance.conj(), root(gamma)[:, :, None]) * power**0.5
    return lsfd.Moments(mean, heard[:, :, None] * (power * beta)[:, None, :], heard)


def mmse_terms(channels: Inexact[Array, "M N K"], error: Links) -> lsfd.Moments:
    """Return one draw's gains, their squares and ‖v‖². Both arguments include the powers."""

    def combiners(h: Inexact[Array, "N K"], noise: Array) -> Inexact[Array, "N K"]:
        inverse, *_ = hermitian.shifted_inverse(hermitian.pack(h @ h.conj().T) / noise)
        return hermitian.unpack(inverse / noise) @ h

    v = jax.vmap(combiners)(channels, 1 + error.sum(1))
    gains = v.conj().mT @ channels
    return lsfd.Moments(gains, squared(gains), squared(v).sum(1))


def from_sample(means: lsfd.Moments, draws: int, error: Links) -> lsfd.Moments:
    """Turn the means of `mmse_terms` into moments. The estimation error needs no draws."""
    variance = jnp.maximum(means.variance - squared(means.mean), 0) * (draws / (draws - 1))
    return means._replace(variance=variance + means.noise[:, :, None] * error[:, None, :])
