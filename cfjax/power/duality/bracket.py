"""The lower and upper bounds on a max-min SINR, and the duality gap between them.

Each step of a max-min iteration gives feasible powers, whose minimum SINR is a lower bound on the
optimum, and dual variables, which give an upper bound. The iteration stops when the best two meet.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp

from cfjax.numerics import iteration
from cfjax.numerics.shapes import DeviceMask, Links, PerDevice, Scalar

# The allowance for rounding, in units of the machine epsilon. Upper bounds are raised and powers
# are lowered by this much, so that rounding makes neither a bound invalid nor a power infeasible.
ROUNDING = 16


class Bracket(NamedTuple):
    """The best bounds on the max-min SINR so far."""

    lower: Scalar
    upper: Scalar
    powers: Any  # arrays from which the solver can rebuild the powers that achieve `lower`

    @classmethod
    def empty(cls, like: Links, powers: Any) -> "Bracket":
        """Return the initial bracket (0, ∞), in the dtype of `like`, with placeholder `powers`."""
        return cls(jnp.zeros((), like.dtype), jnp.array(jnp.inf, like.dtype), powers)

    def tighten(
        self, reachable: DeviceMask, sinr: PerDevice, upper: Scalar, powers: Any
    ) -> tuple["Bracket", Scalar]:
        """Update the bounds with one iterate.

        Args:
            reachable: The devices that count in the minimum SINR.
            sinr: The SINRs that the iterate's feasible `powers` achieve.
            upper: The iterate's upper bound.

        Returns:
            The new bracket and its relative gap. The gap is NaN if the iterate's bounds are.
        """
        lower = jnp.where(reachable, sinr, jnp.inf).min()
        best = Bracket(
            jnp.fmax(lower, self.lower),
            jnp.fmin(upper, self.upper),
            iteration.select(lower > self.lower, powers, self.powers),
        )
        return best, jnp.where(jnp.isnan(lower + upper), jnp.nan, relative_gap(*best[:2]))


def relative_gap(lower: Scalar, upper: Scalar) -> Scalar:
    """Return upper / lower − 1, plus an allowance for the rounding in the final evaluation."""
    return upper / lower - 1 + 4 * ROUNDING * jnp.finfo(lower.dtype).eps
