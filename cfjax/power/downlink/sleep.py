"""Switching APs off while the targets stay feasible and the total power falls."""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from cfjax.numerics import iteration
from cfjax.numerics.shapes import Flag, Links, Scalar
from cfjax.power.duality.least_power import Attempt
from cfjax.power.duality.updates import ApMask

# The search ends after this many APs in a row that could not sleep.
_PATIENCE = 6


def switch_off(
    attempt: Callable[[ApMask], Attempt],
    all_awake: Attempt,
    watts: Callable[[ApMask, Links], Scalar],
) -> tuple[ApMask, Attempt]:
    """Return the APs left awake and their powers. The search is greedy, with no certificate.

    `watts` is the total power, given who is awake and each link's power. The APs that transmit
    least go first: a quarter at a time, then ever fewer.
    """
    M = len(all_awake.power)

    def bill(awake: ApMask, result: Attempt) -> Scalar:
        return jnp.where(result.solved, watts(awake, result.power), jnp.inf)

    def try_next(state: tuple) -> tuple:
        awake, best, needed, count, failures = state
        use = jnp.where(awake & ~needed, best.power.sum(1), jnp.inf)
        chosen = (jnp.argsort(jnp.argsort(use)) < count) & jnp.isfinite(use)
        result = attempt(awake & ~chosen)
        better = bill(awake & ~chosen, result) < bill(awake, best)
        awake, best = iteration.select(better, (awake & ~chosen, result), (awake, best))
        refused = ~better & (count == 1)
        count = jnp.maximum(jnp.minimum(jnp.where(better, count, count // 2), awake.sum() // 4), 1)
        failures = jnp.where(better, 0, failures + refused)
        return awake, best, needed | (chosen & refused), count.astype(jnp.int32), failures

    def searching(state: tuple) -> Flag:
        awake, best, needed, _, failures = state
        return (awake & ~needed).any() & (failures < _PATIENCE) & best.solved

    everyone = jnp.ones(M, bool)
    start = everyone, all_awake, ~everyone, jnp.int32(max(M // 4, 1)), jnp.int32(0)
    return jax.lax.while_loop(searching, try_next, start)[:2]
