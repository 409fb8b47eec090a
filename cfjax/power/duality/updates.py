"""The steps that the duality iterations share. docs/downlink.md has the derivation."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from cfjax.numerics.shapes import DeviceMask, PerAp, PerDevice, Scalar

ApMask = Bool[Array, "M"]

MEMORY = 5  # past steps that the acceleration uses


def weights(logarithm: PerDevice, reached: DeviceMask) -> PerDevice:
    """Return exp(logarithm), scaled to a maximum of 1, and 0 for devices out of reach."""
    logarithm = jnp.where(reached, logarithm, -jnp.inf)
    return jnp.exp(logarithm - logarithm.max())


def logarithms(values: Float[Array, "*rows K"], reached: DeviceMask) -> Float[Array, "*rows K"]:
    """Invert `weights`. Each row is centred, because its scale is free."""
    logs = jnp.where(reached, jnp.log(values), 0)
    return jnp.where(
        reached, logs - logs.sum(-1, keepdims=True) / reached.sum().astype(logs.dtype), 0
    )


def water_level(n: PerAp, f: PerAp, total: Scalar, guess: ApMask) -> tuple[Scalar, ApMask]:
    """Solve Σ_m max(0, s n_m − f_m) = total for s; return it with the APs at full power.

    The sum is convex and piecewise linear. Newton's step from any set of APs lands at or above
    the root, and further steps shrink the set until it is exact, in at most M steps.
    """

    def newton(full: ApMask) -> Scalar:
        return (total + jnp.where(full, f, 0).sum()) / jnp.where(full, n, 0).sum()

    # Any single AP gives an upper bound too, and guards against an empty guess.
    start = jnp.fmin(newton(guess), ((total + f) / n).min())
    _, level = jax.lax.while_loop(
        lambda pair: pair[1] < pair[0],
        lambda pair: (pair[1], jnp.fmin(pair[1], newton(pair[1] * n >= f))),
        (jnp.full_like(start, jnp.inf), start),
    )
    return level, level * n >= f
