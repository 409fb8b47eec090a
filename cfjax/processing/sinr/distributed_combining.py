"""Local combining at each AP, judged by the hardening bound after optimal LSFD."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Inexact

from cfjax.errors import InputError
from cfjax.numerics import small_matrices
from cfjax.numerics.blocks import map_rows
from cfjax.numerics.elementwise import at_least, divide, root, squared
from cfjax.numerics.public_api import public
from cfjax.numerics.shapes import Covariance, Links, NumberPerDevice, PerDevice
from cfjax.processing.sinr import local_combining, lsfd
from cfjax.processing.sinr.centralized_combining import lifted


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
    eta = lifted(eta)
    gamma = jnp.diagonal(covariance, axis1=1, axis2=2).real
    # Each combiner is scaled to unit mean power; LSFD undoes any scale.
    mean = divide(covariance.conj(), root(gamma)[:, :, None]) * root(antennas * rho_u * eta)
    variance = jnp.broadcast_to((rho_u * eta * beta)[:, None], mean.shape)
    return _decoded(lsfd.Moments(mean, variance, jnp.ones_like(beta)))


@public
def sinr_local_mmse(
    g_hat: Inexact[Array, "draws M N K"], error: Links, eta: PerDevice, rho_u: NumberPerDevice
) -> PerDevice:
    """Return the SINR, [K], of local MMSE combining with LSFD.

    `g_hat` is [draws, M, N, K] and `error` [M, K]. The expectations are sample means over the
    draws, so the result is biased by O(1/draws): use a few hundred.
    """
    draws = len(g_hat)
    power = rho_u * lifted(eta)
    if draws < 2:
        raise InputError("Local MMSE combining averages over draws: set draws to 200 or more.")
    eye = jnp.eye(g_hat.shape[2], dtype=error.dtype)
    error = power * error

    def at_ap(ap: tuple[Inexact[Array, "draws N K"], PerDevice]) -> local_combining.Sums:
        channels = local_combining.cases_last(small_matrices.split(ap[0]) * root(power))
        heard = local_combining.outers(channels)
        noise = (1 + ap[1].sum()) * eye[:, :, None]
        v = local_combining.mmse(heard, jnp.ones_like(eta), noise, channels)
        return local_combining.sums(v, channels, heard)

    real, imaginary, powers, outer = (
        total / draws for total in map_rows(at_ap, (g_hat.swapaxes(0, 1), error))
    )
    mean = jax.lax.complex(real, imaginary)
    norms = jnp.trace(outer, axis1=2, axis2=3)
    variance = at_least(powers - squared(mean), 0) * (draws / (draws - 1))
    return _decoded(lsfd.Moments(mean, variance + norms[:, :, None] * error[:, None], norms))


def _decoded(moments: lsfd.Moments) -> PerDevice:
    bound = lsfd.coefficients(moments, lsfd.best_weights(moments))
    return bound.sinr(jnp.ones_like(bound.signal))
