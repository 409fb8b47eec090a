"""Fractional uplink power control."""

import jax.numpy as jnp
from jaxtyping import Array, Bool

from cfjax.numerics.elementwise import divide, largest, raised, relative
from cfjax.numerics.public_api import public
from cfjax.numerics.shapes import Links, Number, PerDevice


@public
def fractional(beta: Links, *, exponent: Number = 0.5) -> PerDevice:
    """Return η_k ∝ (Σ_m β_mk)^(−exponent), [K], scaled so that the largest is 1.

    Exponent 0 is full power and 1 inverts the channel. A device that no AP hears stays silent.
    """
    return among_neighbours(beta.sum(0), jnp.ones((1, 1), bool), exponent)


def among_neighbours(total: PerDevice, near: Bool[Array, "#K #K"], exponent: Number) -> PerDevice:
    """Return η_k ∝ total_k^(−exponent), over the largest such value among k's neighbours."""
    eta = raised(relative(total), -exponent)
    return divide(eta, largest(jnp.where(near, eta, 0), 1))
