"""Local combining at each AP, then large-scale fading decoding (LSFD) at the centre.

AP m sends v_mkᴴ y_m, and the centre weights these by statistics alone. With b_kj[m] =
√(ρ_u η_j) E[v_mkᴴ g_mj] and λ_k[m] the variance of v_mkᴴ y_m about its mean parts, the best
weights give SINR_k = b_kkᴴ (diag λ_k + Σ_{j≠k} b_kj b_kjᴴ)⁻¹ b_kk under the use-and-then-forget
bound. APs fade independently, which makes λ diagonal.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Inexact

from cfjax.errors import InputError
from cfjax.numerics.blocks import map_rows
from cfjax.numerics.contract import public
from cfjax.numerics.elementwise import divide, root, squared
from cfjax.numerics.shapes import Covariance, Links, NumberPerDevice, PerAp, PerDevice
from cfjax.uplink.combining import combiner_mmse, whitened_gains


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
    gamma = jnp.diagonal(covariance, axis1=1, axis2=2).real
    # Each combiner is scaled to unit mean power; LSFD undoes any scale.
    means = divide(covariance.conj(), root(gamma)[:, :, None]) * root(antennas * rho_u * eta)
    variance = 1 + beta @ (rho_u * eta)
    return _decode(means, jnp.broadcast_to(variance[:, None], beta.shape))


@public
def sinr_local_mmse(
    g_hat: Inexact[Array, "draws M N K"], error: Links, eta: PerDevice, rho_u: NumberPerDevice
) -> PerDevice:
    """Return the SINR, [K], of local MMSE combining with LSFD.

    `g_hat` is [draws, M, N, K] and `error` [M, K]. The expectations are sample means over the
    draws, so the result is biased by O(1/draws): use a few hundred.
    """
    draws, _, N, K = g_hat.shape
    if draws < 2:
        raise InputError("Local MMSE combining averages over draws: set draws to 200 or more.")
    power = rho_u * eta

    def moments(ap: tuple[Inexact[Array, "draws N K"], PerDevice]) -> tuple[Array, Array]:
        estimates, ap_error = ap
        rows = jnp.broadcast_to(ap_error, (N, K))
        combiners = jax.vmap(lambda g: combiner_mmse(g, rows, eta, rho_u))(estimates)
        combiners = divide(combiners, jnp.abs(combiners).max((0, 1)))
        gains = combiners.conj().mT @ (estimates * root(power))
        noise = (1 + ap_error @ power) * squared(combiners).sum(1).mean(0)
        return gains.mean(0), gains.var(0, ddof=1).sum(1) + noise

    means, variances = map_rows(moments, (g_hat.swapaxes(0, 1), error), 1)
    return _decode(means, jnp.where(variances == 0, 1, variances))


def _decode(means: Covariance, variances: Links) -> PerDevice:
    """LSFD for device k is MMSE combining over the 'channels' b_kj in the noise λ_k."""
    ones = jnp.ones_like(variances[0])

    def one(device: tuple[Array, Array, PerAp]) -> Array:
        k, channels, noise = device
        return whitened_gains(channels)(ones, noise)[k]

    return map_rows(one, (jnp.arange(len(ones)), means.swapaxes(0, 1), variances.T), 1)
