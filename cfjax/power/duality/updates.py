"""The steps that the max-min iterations share: a logarithmic parametrisation, and water-filling.

The iterations run on the logarithms of their positive variables, so that Anderson acceleration can
extrapolate them freely. docs/downlink.md has the derivation.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from cfjax.numerics.shapes import DeviceMask, PerAp, PerDevice, Scalar

ApMask = Bool[Array, "M"]

ANDERSON_MEMORY = 5  # the number of past steps that Anderson acceleration uses


def from_logarithms(log_values: PerDevice, reachable: DeviceMask) -> PerDevice:
    """Return exp(log_values), scaled to a maximum of 1, with 0 for unreachable devices."""
    log_values = jnp.where(reachable, log_values, -jnp.inf)
    return jnp.exp(log_values - log_values.max())


def to_logarithms(
    values: Float[Array, "*rows K"], reachable: DeviceMask
) -> Float[Array, "*rows K"]:
    """Return ln(values), or 0 for unreachable devices. It inverts `from_logarithms` up to scale.

    The scale of a row does not matter, so its logarithms are shifted to a mean of 0.
    """
    logs = jnp.where(reachable, jnp.log(values), 0)
    return jnp.where(
        reachable, logs - logs.sum(-1, keepdims=True) / reachable.sum().astype(logs.dtype), 0
    )


def water_level(n: PerAp, f: PerAp, total: Scalar, guess: ApMask) -> tuple[Scalar, ApMask]:
    """Solve the water-filling equation Σ_m max(0, s n_m − f_m) = total for the level s.

    The terms of the sum are the Lagrange multipliers ν_m of the APs' power limits. The sum is
    convex and piecewise linear in s. So a Newton step from any set of APs lands at or above the
    root, and further steps shrink the set until it is exact, in at most M steps.

    Args:
        guess: The APs that are expected to be at full power, usually those of the previous call.

    Returns:
        The level s, and the mask of the APs at full power, where s n_m ≥ f_m.
    """

    def newton_step(at_full_power: ApMask) -> Scalar:
        return (total + jnp.where(at_full_power, f, 0).sum()) / jnp.where(at_full_power, n, 0).sum()

    # Any single AP also gives an upper bound on the level, which guards against an empty guess.
    start = jnp.fmin(newton_step(guess), ((total + f) / n).min())
    # The loop carries the previous and the current level, and ends when the level stops falling.
    _, level = jax.lax.while_loop(
        lambda levels: levels[1] < levels[0],
        lambda levels: (levels[1], jnp.fmin(levels[1], newton_step(levels[1] * n >= f))),
        (jnp.full_like(start, jnp.inf), start),
    )
    return level, level * n >= f
