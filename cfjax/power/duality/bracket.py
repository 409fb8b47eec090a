"""The bounds on a max-min optimum, and the gap between them."""

from typing import Any, NamedTuple

import jax.numpy as jnp

from cfjax.numerics import iteration
from cfjax.numerics.shapes import DeviceMask, Links, PerDevice, Scalar

# In units of the precision's ε. Bounds are raised and powers lowered by this much, so that
# rounding never puts either on the wrong side.
ROUNDING = 16


class Bracket(NamedTuple):
    """The best bounds so far, and whatever rebuilds the powers that gave the lower one."""

    lower: Scalar
    upper: Scalar
    powers: Any

    @classmethod
    def empty(cls, like: Links, powers: Any) -> "Bracket":
        """Return the bracket (0, ∞)."""
        return cls(jnp.zeros((), like.dtype), jnp.array(jnp.inf, like.dtype), powers)

    def tighten(
        self, reached: DeviceMask, sinr: PerDevice, upper: Scalar, powers: Any
    ) -> tuple["Bracket", Scalar]:
        """Take in one iterate. Also return the gap."""
        lower = jnp.where(reached, sinr, jnp.inf).min()
        best = Bracket(
            jnp.fmax(lower, self.lower),
            jnp.fmin(upper, self.upper),
            iteration.select(lower > self.lower, powers, self.powers),
        )
        return best, jnp.where(jnp.isnan(lower + upper), jnp.nan, gap_between(*best[:2]))


def gap_between(lower: Scalar, upper: Scalar) -> Scalar:
    """Return the relative gap, with room for the final rounding."""
    return upper / lower - 1 + 4 * ROUNDING * jnp.finfo(lower.dtype).eps
