"""A network's small-scale fading: made from its key a chunk at a time, so it need not be held."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import PRNGKeyArray

from cfjax.estimation.pilot_phase import Estimator
from cfjax.numerics.blocks import CACHE_BYTES
from cfjax.numerics.shapes import Channels, Count, Integer

# Draws made at once. Fewer would repeat the design of the LMMSE filters too often.
CHUNK = 64


class Draw(NamedTuple):
    """One coherence block, or several along a leading axis. Arrays are [M·N, K]."""

    number: Integer
    g_hat: Channels  # the LMMSE estimate
    g_hat_projection: Channels  # the projection estimate, from the same received pilots


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Draws:
    """The draws of one network. Every pass over them meets the same numbers."""

    estimator: Estimator
    key: PRNGKeyArray
    held: Draw | None  # all of them, if they are few enough to be made once for all schemes
    count: int = field(metadata={"static": True})

    def all(self) -> Draw:
        """Return every draw, stacked."""
        return self._make(0, self.count) if self.held is None else self.held

    def mean(self, function: Callable[[Draw], Any]) -> Any:
        """Return the mean of `function(draw)`, an array or a tuple of arrays."""
        return self.mean_and_max(lambda draw: (function(draw), ()))[0]

    def mean_and_max(self, function: Callable[[Draw], tuple[Any, Any]]) -> tuple[Any, Any]:
        """Return the mean of the first thing that `function(draw)` gives, and the second's max.

        The second must not be negative.
        """
        chunks = -(-self.count // CHUNK)
        size = -(-self.count // chunks)
        lanes = max(n for n in range(1, min(self.lanes, size) + 1) if size % n == 0)
        function = jax.jit(function)  # traced once, for its shapes and for the loop

        def kept(draw: Draw) -> tuple[Any, Any]:
            inside = draw.number < self.count  # the last chunk may run over
            return jax.tree.map(lambda leaf: jnp.where(inside, leaf, 0), function(draw))

        def add_block(totals: tuple[Any, Any], block: Draw) -> tuple[tuple[Any, Any], None]:
            if lanes == 1:  # a batch of one would turn matrix products into slower batched ones
                summed, largest = kept(jax.tree.map(lambda leaf: leaf[0], block))
            else:
                summed, largest = jax.vmap(kept)(block)
                summed = jax.tree.map(lambda leaf: leaf.sum(0), summed)
                largest = jax.tree.map(lambda leaf: leaf.max(0), largest)
            summed = jax.tree.map(jnp.add, totals[0], summed)
            return (summed, jax.tree.map(jnp.maximum, totals[1], largest)), None

        def add_chunk(totals: tuple[Any, Any], chunk: Draw) -> tuple[Any, Any]:
            blocks = jax.tree.map(lambda leaf: leaf.reshape(-1, lanes, *leaf.shape[1:]), chunk)
            return jax.lax.scan(add_block, totals, blocks)[0]

        zeros = jax.tree.map(jnp.zeros_like, jax.eval_shape(kept, self._blank()))
        if chunks == 1:
            summed, largest = add_chunk(zeros, self.all())
        else:
            summed, largest = jax.lax.fori_loop(
                0, chunks, lambda i, totals: add_chunk(totals, self._make(i * size, size)), zeros
            )
        return jax.tree.map(lambda leaf: leaf / self.count, summed), largest

    @property
    def lanes(self) -> int:
        """How many draws can be worked on together within the cache."""
        g_hat = self._blank().g_hat
        return max(1, CACHE_BYTES // (4 * g_hat.size * g_hat.dtype.itemsize))

    def _make(self, first: Count, count: int) -> Draw:
        drawn = self.estimator.draw(self.key, count, first)
        numbers = (first + jnp.arange(count)).astype(jnp.int32)
        return Draw(numbers, drawn.g_hat, drawn.g_hat_projection)

    def _blank(self) -> Any:
        estimates = jax.ShapeDtypeStruct(self.estimator.shape, self.estimator.pilots.dtype)
        return Draw(jax.ShapeDtypeStruct((), jnp.int32), estimates, estimates)  # type: ignore[arg-type]
