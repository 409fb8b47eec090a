"""Downlink power allocations that each AP computes from its own gains, with no optimisation.

Under conjugate beamforming, AP m spends the fraction η_mk γ_mk of its maximum power on device k.
"""

import jax.numpy as jnp

from cfjax.numerics.elementwise import normalise_by_max, safe_divide
from cfjax.numerics.public_api import public
from cfjax.numerics.shapes import Links, Number, PerAp, Scalar


@public
def uniform(gamma: Links, ap_power: float | Scalar | PerAp = 1.0) -> Links:
    """Return the uniform power control coefficients η_mk = p_m / Σ_j γ_mj, equation (46).

    Args:
        gamma: The variances of the channel estimates, [M, K].
        ap_power: p, the fraction of its maximum power that each AP spends: [M], or one number.

    Returns:
        η, [M, K]. An AP whose γ is 0 for every device does not transmit.
    """
    return jnp.broadcast_to(safe_divide(ap_power, gamma.sum(1))[:, None], gamma.shape)


@public
def fractional(beta: Links, gamma: Links, *, exponent: Number = 0.5) -> Links:
    """Return the coefficients η, [M, K], of fractional power allocation.

    AP m gives device k the share β_mk^υ / Σ_j β_mj^υ of its maximum power. Links with γ = 0 get
    no power and are left out of the sum.

    Args:
        beta: The large-scale fading coefficients, [M, K], linear.
        gamma: The variances of the channel estimates, [M, K].
        exponent: υ. At 0 the shares are equal, and larger values favour nearby devices.
    """
    weight = jnp.where(
        gamma == 0, 0, jnp.where(gamma == 0, 1, normalise_by_max(beta, 1)) ** exponent
    )
    return safe_divide(safe_divide(weight, weight.sum(1, keepdims=True)), gamma)
