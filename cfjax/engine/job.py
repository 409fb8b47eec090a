"""What the engine is asked to simulate."""

from collections.abc import Callable
from typing import Any, NamedTuple

from numpy.typing import NDArray

from cfjax.settings import Settings


class Scheme(NamedTuple):
    """A scheme with its options bound."""

    name: str  # in the result file
    function: Callable[[Any], Any]
    custom: bool  # a user's code, whose faults are bad input


class Variant(NamedTuple):
    """One version of the experiment, such as one shadowing model. Most runs have one."""

    name: str
    settings: Settings
    schemes: list[Scheme]


class Job(NamedTuple):
    """All variants share their sizes and random numbers."""

    variants: list[Variant]
    # From files: any of gains [n, M, K̄], ap_positions [n, M, 2], device_positions [n, K̄, 2] and
    # pilots [n, τ, K̄]. With n = 1, all networks share the array.
    site: dict[str, NDArray]

    @property
    def settings(self) -> Settings:
        """The settings of the first variant, for the keys that all share."""
        return self.variants[0].settings
