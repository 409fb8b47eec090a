"""The uplink SINR of distributed operation, on plain arrays.

Each AP combines its own antennas' signals, using only its own estimates. The central unit adds the
APs' outputs with the optimal weights of large-scale fading decoding (LSFD). The SINR is that of the
hardening (use-and-then-forget) bound, which the module `lsfd` computes.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Inexact

from cfjax.errors import InputError
from cfjax.numerics import small_matrices
from cfjax.numerics.blocks import map_rows
from cfjax.numerics.elementwise import abs_squared, at_least, safe_divide, safe_sqrt
from cfjax.numerics.public_api import public
from cfjax.numerics.shapes import Covariance, Links, NumberPerDevice, PerDevice
from cfjax.processing.sinr import local_combining, lsfd
from cfjax.processing.sinr.centralized_combining import with_power_floor


@public
def sinr_local_mr(
    beta: Links,
    covariance: Covariance,
    eta: PerDevice,
    rho_u: NumberPerDevice,
    *,
    antennas: int = 1,
) -> PerDevice:
    """Return the SINR of local maximum-ratio combining with optimal LSFD, [K], in closed form.

    Args:
        beta: the large-scale fading gains at one antenna of each AP, [M, K].
        covariance: the covariance between devices' estimates at that antenna, [M, K, K], as
            `estimation.covariance` returns it.
        eta: the power coefficients, [K], from 0 to 1.
        rho_u: the maximum data power over the noise power; one number, or one per device.
        antennas: the number of antennas at each AP, which fade independently.
    """
    eta = with_power_floor(eta)
    gamma = jnp.diagonal(covariance, axis1=1, axis2=2).real
    # Each combiner is scaled to unit mean power; LSFD undoes any scale.
    mean = safe_divide(covariance.conj(), safe_sqrt(gamma)[:, :, None]) * safe_sqrt(
        antennas * rho_u * eta
    )
    variance = jnp.broadcast_to((rho_u * eta * beta)[:, None], mean.shape)
    return _sinr_after_lsfd(lsfd.Moments(mean, variance, jnp.ones_like(beta)))


@public
def sinr_local_mmse(
    g_hat: Inexact[Array, "draws M N K"], error: Links, eta: PerDevice, rho_u: NumberPerDevice
) -> PerDevice:
    """Return the SINR of local MMSE combining with optimal LSFD, [K].

    The expectations in the bound are sample means over the draws, so the result has a bias of order
    1/draws. Use a few hundred draws.

    Args:
        g_hat: the channel estimates, [draws, M, N, K].
        error: the variances of the estimation errors at one antenna of each AP, [M, K].
        eta: the power coefficients, [K], from 0 to 1.
        rho_u: the maximum data power over the noise power; one number, or one per device.
    """
    draw_count = len(g_hat)
    power = rho_u * with_power_floor(eta)
    if draw_count < 2:
        raise InputError("Local MMSE combining averages over draws: set draws to 200 or more.")
    eye = jnp.eye(g_hat.shape[2], dtype=error.dtype)
    error = power * error

    def sums_at_ap(
        estimates_and_error: tuple[Inexact[Array, "draws N K"], PerDevice],
    ) -> local_combining.MomentSums:
        channels = local_combining.cases_last(
            small_matrices.to_parts(estimates_and_error[0]) * safe_sqrt(power)
        )
        channel_outers = local_combining.outer_products(channels)
        noise = (1 + estimates_and_error[1].sum()) * eye[:, :, None]
        v = local_combining.mmse(channel_outers, jnp.ones_like(eta), noise, channels)
        return local_combining.moment_sums(v, channels, channel_outers)

    real, imaginary, powers, outer = (
        total / draw_count for total in map_rows(sums_at_ap, (g_hat.swapaxes(0, 1), error))
    )
    mean = jax.lax.complex(real, imaginary)
    norms = jnp.trace(outer, axis1=2, axis2=3)
    variance = at_least(powers - abs_squared(mean), 0) * (draw_count / (draw_count - 1))
    return _sinr_after_lsfd(
        lsfd.Moments(mean, variance + norms[:, :, None] * error[:, None], norms)
    )


def _sinr_after_lsfd(moments: lsfd.Moments) -> PerDevice:
    """Return the hardening bound's SINR under optimal LSFD. `moments` includes the powers."""
    bound = lsfd.coefficients(moments, lsfd.optimal_weights(moments))
    return bound.sinr(jnp.ones_like(bound.signal))
