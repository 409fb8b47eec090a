"""Stratified draws: a Latin hypercube over the powers of complex normals.

exp(−|z|²) is uniform for z ~ CN(0, 1). Over the n draws of a half, each entry's value is moved into
each of n equal strata once, in an order of its own. Every draw keeps its exact distribution, and
the halves stay independent.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float32, Int, PRNGKeyArray

from cfjax.numerics.fusion import stored
from cfjax.numerics.random import threefry
from cfjax.numerics.random_streams import Stream
from cfjax.numerics.shapes import Count

# More draws visit the strata again. It keeps the products below within 32 bits.
_MOST_STRATA = 2**12


class Strata(NamedTuple):
    """A sample is one antenna's draw, and an AP's antennas are consecutive samples."""

    half: int  # the draws of the first half
    antennas: int

    def scale(
        self,
        key: PRNGKeyArray,
        rows: Int[Array, "rows"],
        first: Count,
        real: Float32[Array, "rows samples entries"],
        imaginary: Float32[Array, "rows samples entries"],
    ) -> Float32[Array, "rows samples entries"]:
        """Return the factors that stratify normals with N(0, 1) parts, from sample `first` on."""
        n = min(self.half, _MOST_STRATA)
        N = self.antennas
        _, samples, entries = real.shape
        # Draw d has the stratum (a d + b) mod n, which visits them all if a is coprime to n.
        places = jnp.arange(2 * N * entries, dtype=jnp.uint32).reshape(2, 1, 1, N, entries)
        words = threefry(
            Stream.STRATA.of(key), rows.astype(jnp.uint32)[:, None, None, None], places
        )
        steps = jnp.array([a for a in range(1, n + 1) if math.gcd(a, n) == 1], jnp.uint32)
        a = stored(steps[words[0] % len(steps)])
        b = stored(words[1] % n)
        draw = (first // N + jnp.arange(samples // N)).astype(jnp.uint32)[:, None, None]
        a, b = (jnp.where(draw < self.half, x[0], x[1]) for x in (a, b))
        stratum = ((a * (draw % n) + b) % n).reshape(real.shape).astype(jnp.float32)

        power = (real**2 + imaginary**2) / 2
        return stored(jnp.sqrt(-jnp.log(jnp.minimum((stratum + jnp.exp(-power)) / n, 1)) / power))
