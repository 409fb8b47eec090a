"""Latin hypercube sampling of the powers of complex Gaussian draws, to reduce Monte Carlo error.

For z ~ CN(0, 1), u = exp(−|z|²) is uniform on (0, 1). A network's draws form two halves. Over the n
draws of a half, each entry's u is moved into each of n equal strata exactly once, as
u' = (stratum + u)/n, and each entry visits the strata in its own random order. z is then rescaled
so that exp(−|z|²) = u'. Every draw keeps its exact distribution, and the halves stay independent.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float32, Int, PRNGKeyArray

from cfjax.numerics.fusion import materialise
from cfjax.numerics.random import threefry
from cfjax.numerics.random_streams import Stream
from cfjax.numerics.shapes import Count

# This limit keeps the integer products below within 32 bits. Further draws visit the strata again.
_MAX_STRATA = 2**12


class Strata(NamedTuple):
    """The arrangement of the draws that are stratified.

    A sample is one antenna's draw, and the N antennas of an AP are consecutive samples. Sample s
    therefore belongs to draw s // N.
    """

    half: int  # the number of draws in the first half
    antennas: int  # N

    def scale(
        self,
        key: PRNGKeyArray,
        rows: Int[Array, "rows"],
        first: Count,
        real: Float32[Array, "rows samples entries"],
        imaginary: Float32[Array, "rows samples entries"],
    ) -> Float32[Array, "rows samples entries"]:
        """Return the factor by which to multiply both parts of each complex Gaussian entry.

        Args:
            key: the parent key, from which the order of the strata is derived.
            rows: the row numbers, usually of APs. Each row gets independent orders.
            first: the index of the first of these samples among all of the network's samples.
            real: the real parts, drawn from N(0, 1).
            imaginary: the imaginary parts, drawn from N(0, 1).
        """
        n = min(self.half, _MAX_STRATA)
        N = self.antennas
        _, samples, entries = real.shape
        # Draw d gets the stratum (a d + b) mod n, which visits all strata if a is coprime to n.
        # Each half, antenna and entry has its own random a and b.
        positions = jnp.arange(2 * N * entries, dtype=jnp.uint32).reshape(2, 1, 1, N, entries)
        words = threefry(
            Stream.STRATA.subkey(key), rows.astype(jnp.uint32)[:, None, None, None], positions
        )
        coprimes = jnp.array([a for a in range(1, n + 1) if math.gcd(a, n) == 1], jnp.uint32)
        a = materialise(coprimes[words[0] % len(coprimes)])
        b = materialise(words[1] % n)
        draw = (first // N + jnp.arange(samples // N)).astype(jnp.uint32)[:, None, None]
        a, b = (jnp.where(draw < self.half, per_half[0], per_half[1]) for per_half in (a, b))
        stratum = ((a * (draw % n) + b) % n).reshape(real.shape).astype(jnp.float32)

        power = (real**2 + imaginary**2) / 2
        return materialise(
            jnp.sqrt(-jnp.log(jnp.minimum((stratum + jnp.exp(-power)) / n, 1)) / power)
        )
