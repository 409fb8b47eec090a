"""Max-min with one power a device: the uplink, and the centralized downlink.

Plainly, in tests/reference: `power.device_max_min`.
"""

import jax.numpy as jnp
from jaxtyping import Array, Float

from cfjax.numerics import iteration
from cfjax.numerics.elementwise import divide
from cfjax.numerics.public_api import public
from cfjax.numerics.shapes import Count, Links, Number, PerDevice, Scalar
from cfjax.power.duality import updates
from cfjax.power.duality.bracket import gap_between
from cfjax.power.general.results import MaxMin, certified, wanted_and_heard
from cfjax.processing.data.coefficients import Coefficients


@public
def max_min(
    signal: PerDevice,
    interference: Float[Array, "K K"],
    ap_share: Links | None,
    weights: PerDevice | None,
    tol: Number,
    max_iterations: Count,
) -> MaxMin:
    """Iterate x ← x/SINR, scaled until the tightest limit is met.

    At any such point the optimum lies between the least and the largest SINR.
    """
    problem = Coefficients(signal, interference, ap_share)
    weights = jnp.ones_like(signal) if weights is None else weights
    active = wanted_and_heard(problem, weights)
    unit = jnp.where(active, divide(weights, signal), 0)  # the powers if there were only noise

    def step(point: PerDevice, _: tuple) -> tuple[PerDevice, tuple, Scalar]:
        power = unit * updates.weights(point, active)
        power = divide(power, problem.load(power).max())
        below = 1 + interference @ power
        sinr = divide(power, unit) / below
        # Both bounds are of one point, so that at the end no device has more power than it needs.
        gap = gap_between(jnp.where(active, sinr, jnp.inf).min(), sinr.max())
        return updates.logarithms(below, active), (power, sinr.max()), gap

    zeros = jnp.zeros_like(signal)
    end = iteration.fixed_point(
        step,
        zeros,
        (zeros, zeros[0]),
        tol=tol,
        max_iterations=max_iterations,
        memory=updates.MEMORY,
    )
    power, upper = end.carry
    return certified(problem, weights, power, upper, end.iterations, tol)
