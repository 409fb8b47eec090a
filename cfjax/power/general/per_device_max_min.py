"""Max-min SINR with one power per device, as in the uplink and the centralized downlink.

The SINR is signal_k x_k / (1 + Σ_i interference_ki x_i), and the solver maximises the smallest
weighted SINR, SINR_k / weights_k. It iterates x_k ← x_k weights_k / SINR_k, and scales x so that
the tightest power limit holds with equality. At any such point, the optimum lies between the
smallest and the largest weighted SINR. docs/downlink.md has the proof.

The iteration runs on log x with Anderson acceleration, which extrapolates from the last few steps.

Reference implementation in tests/reference: `power.device_max_min`.
"""

import jax.numpy as jnp
from jaxtyping import Array, Float

from cfjax.numerics import iteration
from cfjax.numerics.elementwise import safe_divide
from cfjax.numerics.public_api import public
from cfjax.numerics.shapes import Count, Links, Number, PerDevice, Scalar
from cfjax.power.duality import updates
from cfjax.power.duality.bracket import relative_gap
from cfjax.power.general.results import MaxMin, active_devices, certify_max_min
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
    """Maximise min_k SINR_k / weights_k, until the relative gap is `tol`.

    The first three arguments are the fields of `Coefficients`. Without `weights`, all are 1.
    """
    problem = Coefficients(signal, interference, ap_share)
    weights = jnp.ones_like(signal) if weights is None else weights
    active = active_devices(problem, weights)
    # Without interference, these powers would give SINR = weights. The iterate holds the
    # logarithms of the powers relative to them.
    noise_limited_power = jnp.where(active, safe_divide(weights, signal), 0)

    def step(point: PerDevice, _: tuple) -> tuple[PerDevice, tuple, Scalar]:
        power = noise_limited_power * updates.from_logarithms(point, active)
        power = safe_divide(power, problem.load(power).max())
        denominator = 1 + interference @ power
        weighted_sinr = safe_divide(power, noise_limited_power) / denominator
        # Both bounds come from the current point, not from the best points so far. At the end,
        # therefore, no device has more power than it needs.
        gap = relative_gap(jnp.where(active, weighted_sinr, jnp.inf).min(), weighted_sinr.max())
        return updates.to_logarithms(denominator, active), (power, weighted_sinr.max()), gap

    zeros = jnp.zeros_like(signal)
    result = iteration.fixed_point(
        step,
        zeros,
        (zeros, zeros[0]),
        tol=tol,
        max_iterations=max_iterations,
        memory=updates.ANDERSON_MEMORY,
    )
    power, upper_bound = result.carry
    return certify_max_min(problem, weights, power, upper_bound, result.iterations, tol)
