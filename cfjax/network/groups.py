"""Groups of APs. The APs of a group send their signals to one processor, which serves only them.

One group is centralized processing, and M groups are local processing.
"""

import dataclasses
from dataclasses import field

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

GroupNumbers = Int[Array, "M"]  # each AP's group, counted from 0


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Grouping:
    """A division of the APs into groups, with the bounds that give its arrays fixed shapes."""

    numbers: GroupNumbers
    max_count: int = field(metadata={"static": True})  # there are at most this many groups
    max_size: int = field(metadata={"static": True})  # and none has more APs than this

    @classmethod
    def centralized(cls, M: int) -> "Grouping":
        """Return the single group of all M APs."""
        return cls(jnp.zeros(M, jnp.int32), 1, M)

    @classmethod
    def local(cls, M: int) -> "Grouping":
        """Return M groups of one AP each."""
        return cls(jnp.arange(M, dtype=jnp.int32), M, 1)

    @property
    def membership(self) -> Bool[Array, "groups M"]:
        """Whether AP m belongs to group j. The rows after the last group are all false."""
        return self.numbers == jnp.arange(self.max_count)[:, None]

    def members(self) -> tuple[Int[Array, "groups size"], Bool[Array, "groups size"]]:
        """Return each group's APs, padded with other APs, and which entries are not padding."""
        aps = jnp.argsort(~self.membership, axis=1)[:, : self.max_size]
        return aps, jnp.take_along_axis(self.membership, aps, axis=1)


def equal_groups(M: int, count: int, ap_positions: Float[Array, "M 2"] | None) -> Grouping:
    """Divide M APs into `count` compact groups, whose sizes differ by at most one.

    The APs are cut across their longer extent, with half of the groups' worth on the lower side.
    That side takes the lower group numbers, and each side is then cut in the same way. Without
    positions, each group is a range of consecutive APs.
    """
    # The parts so far, as (number of APs, number of groups). Each is a range of `order`.
    parts = [(M, count)]
    order = jnp.arange(M)
    while len(parts) < count:
        if ap_positions is not None:
            order = order[_sort_within_parts(ap_positions[order], [aps for aps, _ in parts])]
        parts = [half for part in parts for half in _cut_in_two(*part)]
    sizes = [aps for aps, _ in parts]
    numbers = jnp.zeros(M, jnp.int32).at[order].set(np.repeat(np.arange(count, dtype="i4"), sizes))
    return Grouping(numbers, count, max(sizes))


def _cut_in_two(aps: int, groups: int) -> list[tuple[int, int]]:
    """Return the numbers of APs and of groups on the two sides of a cut."""
    if groups == 1:
        return [(aps, groups)]
    lower_groups = groups // 2
    lower_aps = aps * lower_groups // groups
    return [(lower_aps, lower_groups), (aps - lower_aps, groups - lower_groups)]


def _sort_within_parts(points: Float[Array, "M 2"], sizes: list[int]) -> Int[Array, "M"]:
    """Return the order that sorts each range of consecutive points along its longer extent."""
    part = np.repeat(np.arange(len(sizes)), sizes)
    extents = jax.ops.segment_max(points, part, len(sizes)) - jax.ops.segment_min(
        points, part, len(sizes)
    )
    is_taller = (extents[:, 1] > extents[:, 0])[part]
    x, y = points.T
    return jnp.lexsort((jnp.where(is_taller, x, y), jnp.where(is_taller, y, x), part))
