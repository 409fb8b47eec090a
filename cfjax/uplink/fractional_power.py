"""Fractional uplink power control."""

import jax.numpy as jnp

from cfjax.numerics.contract import public
from cfjax.numerics.elementwise import divide
from cfjax.numerics.shapes import Links, Number, PerDevice


@public
def fractional(beta: Links, *, exponent: Number = 0.5) -> PerDevice:
    """Return η_k ∝ (Σ_m β_mk)^(−exponent), [K], scaled so that the largest is 1.

    Exponent 0 is full power and 1 inverts the channel. A device that no AP hears stays silent.
    """
    total = beta.sum(0)
    eta = jnp.where(total == 0, 0, (total / total.max()) ** -exponent)
    return divide(eta, eta.max())
