"""Fractional uplink power control, which partly compensates for each device's path loss.

Device k transmits with η_k ∝ (Σ_m β_mk)^(−exponent), so that weaker devices use more power.
"""

import jax.numpy as jnp
from jaxtyping import Array, Bool

from cfjax.numerics.elementwise import normalise_by_max, safe_divide, safe_max, safe_power
from cfjax.numerics.public_api import public
from cfjax.numerics.shapes import Links, Number, PerDevice


@public
def fractional(beta: Links, *, exponent: Number = 0.5) -> PerDevice:
    """Return the fractional powers η_k ∝ (Σ_m β_mk)^(−exponent), [K], with the largest equal to 1.

    Args:
        beta: the large-scale gains, [M, K]. A device whose gains are all 0 gets η = 0.
        exponent: 0 gives full power, and 1 inverts the channel.
    """
    return fractional_among_neighbours(beta.sum(0), jnp.ones((1, 1), bool), exponent)


def fractional_among_neighbours(
    total_gain: PerDevice, neighbours: Bool[Array, "#K #K"], exponent: Number
) -> PerDevice:
    """Return total_gain_k^(−exponent), divided by the largest such value among k's neighbours.

    Args:
        total_gain: each device's large-scale gain, summed over the antennas that serve it.
        neighbours: entry [k, i] is true if device i is a neighbour of k. A single true entry,
            [1, 1], makes all devices neighbours.
    """
    eta = safe_power(normalise_by_max(total_gain), -exponent)
    return safe_divide(eta, safe_max(jnp.where(neighbours, eta, 0), 1))
