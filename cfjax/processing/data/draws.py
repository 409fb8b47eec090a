"""The Monte Carlo realisations of a network's small-scale fading, and averages over them.

A draw is one coherence block: one realisation of the channels and their estimates. Draws are
regenerated from a random key, a chunk at a time, whenever they are needed, so memory does not grow
with their number. Many results are also computed on each half of the draws, because the difference
between the halves measures the sampling error.

Terms used here, with the modules that explain them:

- Projection estimates: those that only correlate the received pilots with a device's own pilot
  (`cfjax.estimation.pilot_projection`).
- Facts: the statistical properties of a channel that a formula may rely on
  (`cfjax.network.fading.facts`).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from cfjax.estimation.estimator import Estimator
from cfjax.network.fading.facts import Facts
from cfjax.numerics import loops
from cfjax.numerics.blocks import CACHE_BYTES, block_bytes, map_rows, on_gpu, rows_per_block
from cfjax.numerics.random_streams import Stream
from cfjax.numerics.shapes import Channels, Count, Integer

# The number of draws generated at once. Each chunk designs the estimation filters again, so smaller
# chunks would be slow.
DRAWS_PER_CHUNK = 64


class Draw(NamedTuple):
    """One coherence block, or several stacked along a leading axis. Channels are [M·N, K]."""

    number: Integer  # its index among the network's draws
    g_hat: Channels  # the channel estimate
    # The projection estimate from the same received pilots; only under i.i.d. Rayleigh fading.
    g_hat_projection: Any
    g: Any = None  # the true channel; None unless it comes from `Draws.with_channels()`


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Draws:
    """The draws of one network. Every pass over them sees the same realisations."""

    estimator: Estimator
    key: PRNGKeyArray
    # All draws, if they are few enough to generate once and store for all schemes.
    cached: Draw | None
    count: int = field(metadata={"static": True})
    # Whether each draw includes its true channel.
    includes_channels: bool = field(default=False, metadata={"static": True})
    # Whether averages may use stratified sampling or a control variate.
    reduce_variance: bool = field(default=False, metadata={"static": True})
    # The properties of the channel and the estimator that formulas may rely on.
    facts: Facts = field(default=frozenset(), metadata={"static": True})

    def fresh(self) -> "Draws":
        """Return the same number of new, independent draws of the same network."""
        estimator, key = self.estimator.for_fresh_draws(self.key, self.count)
        return replace(self, estimator=estimator, key=key, cached=None)

    @property
    def stratified(self) -> bool:
        """Whether each half of the draws is a stratified sample, whose draws are dependent."""
        return self.estimator.is_stratified

    def for_moments(self) -> "Draws":
        """Return the draws over which a hardening bound's expectations are averaged.

        They are stratified if variance reduction is on and the estimator supports it.
        """
        estimator = self.estimator.stratified(self.halves[0])
        if not (self.reduce_variance and estimator.is_stratified):
            return self
        return replace(self, estimator=estimator, cached=None)

    def with_channels(self) -> "Draws":
        """Return the same draws, each with its true channel `g`."""
        return replace(self, includes_channels=True)

    def all(self) -> Draw:
        """Return all draws, stacked along a leading axis."""
        return self._generate(0, self.count)

    def first(self) -> Draw:
        """Return the first draw, without a leading axis."""
        return jax.tree.map(lambda leaf: leaf[0], self._generate(0, 1))

    def mean(self, function: Callable[[Draw], Any]) -> Any:
        """Return the mean over the draws of `function(draw)`, an array or a tuple of arrays."""
        return self.mean_and_max(lambda draw: (function(draw), ()))[0]

    def mean_and_max(self, function: Callable[[Draw], tuple[Any, Any]]) -> tuple[Any, Any]:
        """Return the mean of the first result of `function(draw)`, and the maximum of the second.

        The second result must not be negative.
        """
        summed, largest = self._sum_and_max(function, 0, self.count, self.count)
        return jax.tree.map(lambda leaf: leaf / self.count, summed), largest

    @property
    def halves(self) -> tuple[int, int]:
        """The numbers of draws in the first and second half."""
        return self.count - self.count // 2, self.count // 2

    def half_of(self, chunk: Draw) -> Integer:
        """Return the half, 0 or 1, of a chunk that `chunk_sums_by_half` passes to its function."""
        return (chunk.number[0] >= self.halves[0]).astype(jnp.int32)

    def weight_by_half(self, draw: Draw, value: Array) -> Array:
        """Return `value` in the row of this draw's half, and 0 in the other row, as [2, ...].

        It is scaled so that its mean over all draws is the mean of `value` over each half. With a
        single draw, the second row is NaN.
        """
        first_weight, second_weight = (
            self.count / size if size else math.nan for size in self.halves
        )
        in_first_half = draw.number < self.halves[0]
        return jnp.stack(
            [
                first_weight * jnp.where(in_first_half, value, 0),
                second_weight * jnp.where(in_first_half, 0, value),
            ]
        )

    def sums_by_half(self, function: Callable[[Draw], Any]) -> Any:
        """Return the sums of `function(draw)` over each half of the draws, stacked as [2, ...]."""
        return self._stack_halves(
            lambda *draw_range: self._sum_and_max(lambda draw: (function(draw), ()), *draw_range)[0]
        )

    def chunk_sums_by_half(self, function: Callable[[Draw, Array], Any]) -> Any:
        """Return the sums over each half, for a function that sums a whole chunk of draws itself.

        `function(draws, mask)` receives stacked draws. The mask is 1 for each draw that counts, and
        0 for the padding past the end of the half.
        """

        def sum_half(first: Count, stop: Count, max_count: int) -> Any:
            # The function's per-AP arrays, such as outer products, are N times as large as a draw.
            max_chunk_size = block_bytes() // (self._bytes_per_draw * self.estimator.antennas)
            chunk_count, chunk_size = _plan_chunks(max_count, max(DRAWS_PER_CHUNK, max_chunk_size))

            @jax.jit  # so that `eval_shape` and the loop share one trace
            @loops.checkpointed
            def sum_chunk(start: Integer) -> Any:
                draws = self._generate(start, chunk_size)
                return function(draws, (draws.number < stop).astype(draws.g_hat.real.dtype))

            starts = (first + chunk_size * jnp.arange(chunk_count)).astype(jnp.int32)
            zeros = jax.tree.map(jnp.zeros_like, jax.eval_shape(sum_chunk, starts[0]))
            return jax.lax.scan(
                lambda totals, start: (jax.tree.map(jnp.add, totals, sum_chunk(start)), None),
                zeros,
                starts,
            )[0]

        return self._stack_halves(sum_half)

    @property
    def cache_batch_size(self) -> int:
        """The number of draws that can be processed together within the CPU's cache."""
        antenna_count, K = self.estimator.shape
        return max(
            1, CACHE_BYTES // (4 * max(antenna_count, K) * K * self.estimator.pilots.dtype.itemsize)
        )

    @property
    def _bytes_per_draw(self) -> int:
        """The memory of one draw, including the temporary arrays that generate it."""
        return 4 * math.prod(self.estimator.shape) * self.estimator.pilots.dtype.itemsize

    def _chunk_and_batch_size(self, function: Callable, max_count: int) -> tuple[int, int]:
        """Return how many draws are generated at once, and how many are processed at once."""
        on_demand = (
            self.estimator.quick_to_draw and self.cached is None and not self.includes_channels
        )
        if on_gpu():
            abstract_batch = jax.eval_shape(
                lambda draw: jax.tree.map(lambda leaf: leaf[None], draw), self._abstract_draw()
            )
            batch_size = _plan_chunks(
                max_count, rows_per_block(jax.vmap(function), abstract_batch, self._bytes_per_draw)
            )[1]
            batches = (
                1
                if on_demand or self.cached
                else max(min(DRAWS_PER_CHUNK, max_count) // batch_size, 1)
            )
            return batch_size * batches, batch_size
        # Draws that are generated just before they are used stay in the CPU's cache.
        chunk_size = _plan_chunks(
            max_count, min(self.cache_batch_size, DRAWS_PER_CHUNK) if on_demand else DRAWS_PER_CHUNK
        )[1]
        return chunk_size, max(
            n for n in range(1, min(self.cache_batch_size, chunk_size) + 1) if chunk_size % n == 0
        )

    def _stack_halves(self, sum_range: Callable[[Count, Count, int], Any]) -> Any:
        """Stack `sum_range(first, stop, max_count)` for the two halves of the draws."""
        max_count = self.halves[0]
        starts = jnp.array([0, max_count], jnp.int32)
        return map_rows(
            lambda start: sum_range(start, jnp.minimum(start + max_count, self.count), max_count),
            starts,
        )

    def _sum_and_max(
        self, function: Callable, first: Count, stop: Count, max_count: int
    ) -> tuple[Any, Any]:
        """Sum the first result of `function` over a range of draws, and maximise the second.

        The range runs from `first` up to `stop`, which may be traced. `max_count` is a static upper
        bound on its length.
        """
        function = jax.jit(function)  # so that `eval_shape` and the loop share one trace
        chunk_size, batch_size = self._chunk_and_batch_size(function, max_count)
        chunk_count = -(-max_count // chunk_size)

        def masked_result(draw: Draw) -> tuple[Any, Any]:
            return jax.tree.map(lambda leaf: jnp.where(draw.number < stop, leaf, 0), function(draw))

        @loops.checkpointed
        def add_batch(totals: tuple[Any, Any], batch: Draw) -> tuple[tuple[Any, Any], None]:
            if batch_size == 1:  # vmap would turn matrix products into slower batched ones
                summed, largest = masked_result(jax.tree.map(lambda leaf: leaf[0], batch))
            else:
                summed, largest = jax.vmap(masked_result)(batch)
                summed = jax.tree.map(lambda leaf: leaf.sum(0), summed)
                largest = jax.tree.map(lambda leaf: leaf.max(0), largest)
            summed = jax.tree.map(jnp.add, totals[0], summed)
            return (summed, jax.tree.map(jnp.maximum, totals[1], largest)), None

        def add_chunk(chunk_index: Count, totals: tuple[Any, Any]) -> tuple[Any, Any]:
            chunk = self._generate(first + chunk_index * chunk_size, chunk_size)
            batches = jax.tree.map(
                lambda leaf: leaf.reshape(-1, batch_size, *leaf.shape[1:]), chunk
            )
            return jax.lax.scan(add_batch, totals, batches)[0]

        zeros = jax.tree.map(jnp.zeros_like, jax.eval_shape(masked_result, self._abstract_draw()))
        return (
            add_chunk(0, zeros)
            if chunk_count == 1
            else jax.lax.fori_loop(0, chunk_count, add_chunk, zeros)
        )

    def _generate(self, first: Count, count: int) -> Draw:
        """Return `count` stacked draws from number `first` on, from `cached` if they are stored."""
        numbers = (first + jnp.arange(count)).astype(jnp.int32)
        if self.cached is None:
            drawn = self.estimator.draw(self.key, count, first)
            draws = Draw(numbers, drawn.g_hat, drawn.g_hat_projection)
            if self.estimator.simulates_channels:
                return draws._replace(g=drawn.g if self.includes_channels else None)
        elif count == self.count:
            draws = self.cached
        else:
            draws = jax.tree.map(lambda leaf: leaf[numbers], self.cached)._replace(number=numbers)
        if not self.includes_channels:
            return draws
        errors = self.estimator.draw_errors(Stream.ESTIMATION_ERRORS.subkey(self.key), count, first)
        return draws._replace(g=draws.g_hat + errors)

    def _abstract_draw(self) -> Any:
        """Return a `Draw` of shapes and types without data, for `jax.eval_shape`."""
        channels = jax.ShapeDtypeStruct(self.estimator.shape, self.estimator.pilots.dtype)
        projection = channels if self.estimator.has_projection else None
        number: Any = jax.ShapeDtypeStruct((), jnp.int32)
        return Draw(number, channels, projection, channels if self.includes_channels else None)  # type: ignore[arg-type]


def _plan_chunks(max_count: int, max_size: int) -> tuple[int, int]:
    """Return the number and the size of the chunks that cover `max_count` draws.

    On a CPU, the size is the one between half of `max_size` and `max_size` that needs the least
    padding. On a GPU, it gives the fewest chunks.
    """
    size = min(
        range(min(max_size, max_count), min(max_size, max_count) // 2, -1),
        key=lambda size: -max_count % size,
    )
    if on_gpu():  # there the number of chunks matters more than the padding
        size = -(-max_count // -(-max_count // max_size))
    return -(-max_count // size), size
