"""A greedy search for APs to switch off, used by the `target_sleep` power rule.

Starting from the minimum-power solution with all APs awake, APs are put to sleep as long as the
target SINRs stay feasible and the network's total power consumption falls.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from cfjax.numerics import iteration
from cfjax.numerics.shapes import Flag, Links, Scalar
from cfjax.power.duality.least_power import Attempt
from cfjax.power.duality.updates import ApMask

# The search ends after this many single APs in a row could not be switched off.
_MAX_FAILURES = 6


def switch_off(
    solve: Callable[[ApMask], Attempt],
    all_awake: Attempt,
    watts: Callable[[ApMask, Links], Scalar],
) -> tuple[ApMask, Attempt]:
    """Switch APs off greedily. There is no guarantee that the choice is optimal.

    The APs that transmit least go first, a quarter of those awake at a time. A step that loses a
    target or does not lower the consumption is undone, and the next step is half as large.

    Args:
        solve: Solves the minimum-power problem for a given mask of awake APs.
        all_awake: The solution with every AP awake.
        watts: Returns the total power consumption, given the awake APs and each link's power.

    Returns:
        The mask of the APs that stay awake, and the solution for them.
    """
    M = len(all_awake.power)

    def consumption(awake: ApMask, solution: Attempt) -> Scalar:
        return jnp.where(solution.solved, watts(awake, solution.power), jnp.inf)

    def try_next_group(state: tuple) -> tuple:
        # `essential` marks the APs that were tried singly and could not be switched off.
        awake, best, essential, group_size, failures = state
        ap_power = jnp.where(awake & ~essential, best.power.sum(1), jnp.inf)
        group = (jnp.argsort(jnp.argsort(ap_power)) < group_size) & jnp.isfinite(ap_power)
        trial = solve(awake & ~group)
        improved = consumption(awake & ~group, trial) < consumption(awake, best)
        awake, best = iteration.select(improved, (awake & ~group, trial), (awake, best))
        single_ap_failed = ~improved & (group_size == 1)
        group_size = jnp.maximum(
            jnp.minimum(jnp.where(improved, group_size, group_size // 2), awake.sum() // 4), 1
        )
        failures = jnp.where(improved, 0, failures + single_ap_failed)
        return (
            awake,
            best,
            essential | (group & single_ap_failed),
            group_size.astype(jnp.int32),
            failures,
        )

    def searching(state: tuple) -> Flag:
        awake, best, essential, _, failures = state
        return (awake & ~essential).any() & (failures < _MAX_FAILURES) & best.solved

    all_aps = jnp.ones(M, bool)
    start = all_aps, all_awake, ~all_aps, jnp.int32(max(M // 4, 1)), jnp.int32(0)
    return jax.lax.while_loop(searching, try_next_group, start)[:2]
