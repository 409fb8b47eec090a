"""A network's small-scale fading: made from its key a chunk at a time, so it need not be held."""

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
from cfjax.numerics.blocks import CACHE_BYTES, fitting, map_rows, room
from cfjax.numerics.random_streams import Stream
from cfjax.numerics.shapes import Channels, Count, Integer

# Draws made at once. Fewer would repeat the design of the LMMSE filters too often.
CHUNK = 64


class Draw(NamedTuple):
    """One coherence block, or several along a leading axis. Arrays are [M·N, K]."""

    number: Integer
    g_hat: Channels  # the estimate
    g_hat_projection: (
        Any  # the projection estimate, from the same pilots; only in i.i.d. Rayleigh fading
    )
    g: Any = None  # the true channel, in `Draws.with_channels()`


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Draws:
    """The draws of one network. Every pass over them meets the same numbers."""

    estimator: Estimator
    key: PRNGKeyArray
    held: Draw | None  # all of them, if they are few enough to be made once for all schemes
    count: int = field(metadata={"static": True})
    channels: bool = field(default=False, metadata={"static": True})
    reduce_variance: bool = field(default=False, metadata={"static": True})
    facts: Facts = field(default=frozenset(), metadata={"static": True})

    def fresh(self) -> "Draws":
        """Return as many other draws of the same network."""
        estimator, key = self.estimator.after(self.key, self.count)
        return replace(self, estimator=estimator, key=key, held=None)

    @property
    def stratified(self) -> bool:
        """Whether the draws of each half are stratified, and so not independent."""
        return self.estimator.is_stratified

    def for_moments(self) -> "Draws":
        """Return the draws for a hardening bound's means: stratified, where that pays."""
        estimator = self.estimator.stratified(self.halves[0])
        if not (self.reduce_variance and estimator.is_stratified):
            return self
        return replace(self, estimator=estimator, held=None)

    def with_channels(self) -> "Draws":
        """Return the same draws, each with its true channel."""
        return replace(self, channels=True)

    def all(self) -> Draw:
        """Return every draw, stacked."""
        return self._make(0, self.count)

    def first(self) -> Draw:
        """Return the first draw alone."""
        return jax.tree.map(lambda leaf: leaf[0], self._make(0, 1))

    def mean(self, function: Callable[[Draw], Any]) -> Any:
        """Return the mean of `function(draw)`, an array or a tuple of arrays."""
        return self.mean_and_max(lambda draw: (function(draw), ()))[0]

    def mean_and_max(self, function: Callable[[Draw], tuple[Any, Any]]) -> tuple[Any, Any]:
        """Return the mean of the first thing that `function(draw)` gives, and the second's max.

        The second must not be negative.
        """
        summed, largest = self._reduce(function, 0, self.count, self.count)
        return jax.tree.map(lambda leaf: leaf / self.count, summed), largest

    @property
    def halves(self) -> tuple[int, int]:
        """The numbers of draws in the first and second half."""
        return self.count - self.count // 2, self.count // 2

    def in_its_half(self, draw: Draw, value: Array) -> Array:
        """Return two stacked terms, whose means over all draws are the means of `value` by half.

        With a single draw the second is NaN.
        """
        first, second = (self.count / size if size else math.nan for size in self.halves)
        early = draw.number < self.halves[0]
        return jnp.stack([first * jnp.where(early, value, 0), second * jnp.where(early, 0, value)])

    def sums_of_halves(self, function: Callable[[Draw], Any]) -> Any:
        """Return the sums of `function(draw)` over each half, stacked."""
        return self._by_half(lambda *part: self._reduce(lambda d: (function(d), ()), *part)[0])

    def chunked_halves(self, function: Callable[[Draw, Array], Any]) -> Any:
        """As `sums_of_halves`, for a function that sums over a chunk of stacked draws itself.

        Its second argument is 1 for each draw that counts, and 0 for those past the end.
        """

        def half(first: Count, stop: Count, span: int) -> Any:
            # A function's arrays for one AP, such as outer products, have N times a draw's size.
            widest = room() // (self._bytes * self.estimator.antennas)
            chunks, size = _chunks(span, max(CHUNK, widest))

            @jax.jit  # traced once, for its shapes and for the loop
            @loops.recomputed
            def terms(start: Integer) -> Any:
                draws = self._make(start, size)
                return function(draws, (draws.number < stop).astype(draws.g_hat.real.dtype))

            starts = (first + size * jnp.arange(chunks)).astype(jnp.int32)
            zeros = jax.tree.map(jnp.zeros_like, jax.eval_shape(terms, starts[0]))
            return jax.lax.scan(
                lambda totals, start: (jax.tree.map(jnp.add, totals, terms(start)), None),
                zeros,
                starts,
            )[0]

        return self._by_half(half)

    @property
    def lanes(self) -> int:
        """How many draws can be worked on together within the cache."""
        rows, K = self.estimator.shape
        return max(1, CACHE_BYTES // (4 * max(rows, K) * K * self.estimator.pilots.dtype.itemsize))

    @property
    def _bytes(self) -> int:
        """Of one draw, with what it takes to make it."""
        return 4 * math.prod(self.estimator.shape) * self.estimator.pilots.dtype.itemsize

    def _sizes(self, function: Callable, span: int) -> tuple[int, int]:
        """Return how many draws are made at once, and how many of those are worked on at once."""
        quick = self.estimator.quick_to_draw and self.held is None and not self.channels
        if room():
            rows = jax.eval_shape(lambda one: jax.tree.map(lambda x: x[None], one), self._blank())
            lanes = _chunks(span, fitting(jax.vmap(function), rows, self._bytes))[1]
            return lanes * (1 if quick or self.held else max(min(CHUNK, span) // lanes, 1)), lanes
        # Draws that are made as they are used stay in the cache.
        size = _chunks(span, min(self.lanes, CHUNK) if quick else CHUNK)[1]
        return size, max(n for n in range(1, min(self.lanes, size) + 1) if size % n == 0)

    def _by_half(self, total: Callable[[Count, Count, int], Any]) -> Any:
        span = self.halves[0]
        firsts = jnp.array([0, span], jnp.int32)
        return map_rows(lambda at: total(at, jnp.minimum(at + span, self.count), span), firsts)

    def _reduce(self, function: Callable, first: Count, stop: Count, span: int) -> tuple[Any, Any]:
        """Sum and maximise over the draws from `first` to `stop`, of which there are ≤ `span`."""
        function = jax.jit(function)  # traced once, for its shapes and for the loop
        size, lanes = self._sizes(function, span)
        chunks = -(-span // size)

        def kept(draw: Draw) -> tuple[Any, Any]:
            return jax.tree.map(lambda leaf: jnp.where(draw.number < stop, leaf, 0), function(draw))

        @loops.recomputed
        def add_block(totals: tuple[Any, Any], block: Draw) -> tuple[tuple[Any, Any], None]:
            if lanes == 1:  # a batch of one would turn matrix products into slower batched ones
                summed, largest = kept(jax.tree.map(lambda leaf: leaf[0], block))
            else:
                summed, largest = jax.vmap(kept)(block)
                summed = jax.tree.map(lambda leaf: leaf.sum(0), summed)
                largest = jax.tree.map(lambda leaf: leaf.max(0), largest)
            summed = jax.tree.map(jnp.add, totals[0], summed)
            return (summed, jax.tree.map(jnp.maximum, totals[1], largest)), None

        def add_chunk(number: Count, totals: tuple[Any, Any]) -> tuple[Any, Any]:
            chunk = self._make(first + number * size, size)
            blocks = jax.tree.map(lambda leaf: leaf.reshape(-1, lanes, *leaf.shape[1:]), chunk)
            return jax.lax.scan(add_block, totals, blocks)[0]

        zeros = jax.tree.map(jnp.zeros_like, jax.eval_shape(kept, self._blank()))
        return (
            add_chunk(0, zeros) if chunks == 1 else jax.lax.fori_loop(0, chunks, add_chunk, zeros)
        )

    def _make(self, first: Count, count: int) -> Draw:
        numbers = (first + jnp.arange(count)).astype(jnp.int32)
        if self.held is None:
            drawn = self.estimator.draw(self.key, count, first)
            draws = Draw(numbers, drawn.g_hat, drawn.g_hat_projection)
            if self.estimator.simulates_channels:
                return draws._replace(g=drawn.g if self.channels else None)
        elif count == self.count:
            draws = self.held
        else:
            draws = jax.tree.map(lambda leaf: leaf[numbers], self.held)._replace(number=numbers)
        if not self.channels:
            return draws
        errors = self.estimator.draw_errors(Stream.ESTIMATION_ERRORS.of(self.key), count, first)
        return draws._replace(g=draws.g_hat + errors)

    def _blank(self) -> Any:
        one = jax.ShapeDtypeStruct(self.estimator.shape, self.estimator.pilots.dtype)
        projected = one if self.estimator.has_projection else None
        number: Any = jax.ShapeDtypeStruct((), jnp.int32)
        return Draw(number, one, projected, one if self.channels else None)  # type: ignore[arg-type]


def _chunks(span: int, most: int) -> tuple[int, int]:
    """Return the number and size of chunks, at least half of `most`, that overrun `span` least."""
    size = min(range(min(most, span), min(most, span) // 2, -1), key=lambda size: -span % size)
    if room():  # there the fewest chunks matter most
        size = -(-span // -(-span // most))
    return -(-span // size), size
