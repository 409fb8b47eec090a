"""Power allocations that each AP computes alone."""

import jax.numpy as jnp

from cfjax.numerics.elementwise import divide, relative
from cfjax.numerics.public_api import public
from cfjax.numerics.shapes import Links, Number, PerAp, Scalar


@public
def uniform(gamma: Links, ap_power: float | Scalar | PerAp = 1.0) -> Links:
    """Return (46), η_mk = p_m / Σ_j γ_mj, [M, K].

    `ap_power` is p, a fraction of the maximum: [M], or one number. An AP that hears nobody
    stays silent.
    """
    return jnp.broadcast_to(divide(ap_power, gamma.sum(1))[:, None], gamma.shape)


@public
def fractional(beta: Links, gamma: Links, *, exponent: Number = 0.5) -> Links:
    """Return η, [M, K], with which AP m gives device k the share β_mk^υ / Σ_j β_mj^υ of its power.

    υ is `exponent`: 0 shares equally, and larger values favour nearby devices.
    """
    weight = jnp.where(gamma == 0, 0, jnp.where(gamma == 0, 1, relative(beta, 1)) ** exponent)
    return divide(divide(weight, weight.sum(1, keepdims=True)), gamma)
