"""The grouping stage, which puts each AP under one of several processors.

It runs beside the clustering stage, and is independent of it: a device's cluster may span several
groups. Only the processings of `cfjax.processing.teams` and the fronthaul counts use the groups.
"""

import jax.numpy as jnp
from jaxtyping import Array, Int

from cfjax.network.groups import Grouping, equal_groups
from cfjax.processing.data.site import Site
from cfjax.settings import Settings
from cfjax.simulation.return_checks import ExpectedArray
from cfjax.simulation.scheme import Caller, Stage


def choose_groups(
    site: Site,
    members: Int[Array, "groups size"] | None,
    rule: Stage | None,
    settings: Settings,
    caller: Caller,
) -> Grouping | None:
    """Return the groups from the user's file, from the user's `rule`, or of `groups.count`.

    Args:
        members: from the file, each group's APs, padded with −1.

    Returns:
        The groups, or None if the run has none.
    """
    M, count = settings.M, settings.groups.count
    if members is not None:
        is_member = (members[:, :, None] == jnp.arange(M)).any(1)
        return Grouping(is_member.argmax(0).astype(jnp.int32), *members.shape)
    if rule is not None:
        return _from_user_function(site, rule, count, caller)
    if count is None:
        return None
    return equal_groups(M, count, None if settings.ap_layout == "perimeter" else site.ap_positions)


def _from_user_function(site: Site, rule: Stage, count: int | None, caller: Caller) -> Grouping:
    """Call the user's function, which must use all the numbers below `count` if that is given."""
    M = len(site.beta)
    numbers = jnp.asarray(caller.call(rule, ExpectedArray("each AP's group", [(M,)], float), site))
    grouping = Grouping(numbers.astype(jnp.int32), count or M, M + 1 - (count or 1))
    highest = grouping.max_count - 1
    caller.refuse_if(
        ~((numbers == grouping.numbers) & grouping.membership.any(0)).all(),
        f"{rule.title} put an AP in no group",
        f"Return a whole number from 0 to {highest} for each AP.",
    )
    group_count = count or grouping.numbers.max() + 1
    caller.refuse_if(
        grouping.membership.any(1).sum() < group_count,
        f"{rule.title} left a group empty",
        f"Use every number from 0 to {highest if count else 'the largest'}.",
    )
    return grouping
