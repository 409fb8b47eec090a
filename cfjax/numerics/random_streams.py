"""The independent streams of random numbers that branch off a network's keys.

These numbers fix the results of every stored run, so none may change. Give a new stream a number
that its parent key does not use yet.
"""

import enum

import jax
from jaxtyping import PRNGKeyArray


class Stream(enum.IntEnum):
    """What a stream is used for. Members with the same number must never meet on one key."""

    # From the shadowing key, which draws what stays fixed in a network.
    LINE_OF_SIGHT_STATES = 1
    RICIAN_FACTORS = 2
    FIXED_PHASES = 3

    # From the fading key, which draws what changes from one coherence block to the next.
    ESTIMATION_ERRORS = 1
    FRESH_DRAWS = 2
    # No network uses two of these three. Only Rayleigh channels are stratified, and never under
    # grant-free access, whose Rayleigh receiver alone needs the noise outside the pilots' span.
    LINE_OF_SIGHT_PHASES = 3
    STRATA = 3
    NOISE_OUTSIDE_PILOT_SPAN = 3
    PILOT_NOISE = 4
    USER_CHANNEL = 5

    def of(self, key: PRNGKeyArray) -> PRNGKeyArray:
        """Return this stream's key, given its parent."""
        return jax.random.fold_in(key, int(self))
