"""The numbering of the independent random streams that are derived from a network's keys.

A stream's key is `jax.random.fold_in(parent key, stream number)`. The numbers determine the results
of every stored run, so none may change. Give a new stream a number that its parent key does not use
yet.
"""

import enum

import jax
from jaxtyping import PRNGKeyArray


class Stream(enum.IntEnum):
    """The purpose of a stream. Two members with one number must never be used on the same key."""

    # Derived from the shadowing key, which draws what stays fixed in a network.
    LINE_OF_SIGHT_STATES = 1
    RICIAN_FACTORS = 2
    FIXED_PHASES = 3

    # Derived from the fading key, which draws what changes from one coherence block to the next.
    ESTIMATION_ERRORS = 1
    FRESH_DRAWS = 2  # further draws, independent of those that the parent key gives
    # The next three can share a number, because no network uses two of them. The first needs a
    # line of sight, and the other two Rayleigh fading. Only grant-free access needs the noise
    # outside the span of the pilots, and it never uses stratified sampling.
    LINE_OF_SIGHT_PHASES = 3
    STRATA = 3
    NOISE_OUTSIDE_PILOT_SPAN = 3
    PILOT_NOISE = 4
    USER_CHANNEL = 5
    IMPORTANCE_SAMPLING = 6

    def subkey(self, key: PRNGKeyArray) -> PRNGKeyArray:
        """Return this stream's key, derived from the parent `key`."""
        return jax.random.fold_in(key, int(self))
