"""Compiled loops over blocks of rows: vectorised within a block, and bounded in memory."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

# Half a typical L2 cache. On a GPU the width comes from the batch of networks around the block.
CACHE_BYTES = 2**19


def _split(rows: Any, limit: int) -> tuple[Any, int]:
    """Reshape to [blocks, size, ...]. Padding, not a remainder, so the body compiles once."""
    count = len(jax.tree.leaves(rows)[0])
    blocks = -(-count // max(1, limit))
    size = -(-count // blocks)

    def split(leaf: jax.Array) -> jax.Array:
        padding = jnp.repeat(leaf[-1:], blocks * size - count, axis=0)
        return jnp.concatenate([leaf, padding]).reshape(blocks, size, *leaf.shape[1:])

    return jax.tree.map(split, rows), count


def map_blocks(function: Callable[[Any], Any], rows: Any, limit: int) -> Any:
    """Apply `function`, which maps a block of at most `limit` rows to as many, to all rows."""
    blocks, count = _split(rows, limit)
    results = jax.lax.map(function, blocks)
    return jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:])[:count], results)


def map_rows(function: Callable[[Any], Any], rows: Any, limit: int) -> Any:
    """Like `jax.vmap(function)(rows)`, at most `limit` rows at a time."""
    if limit <= 1:
        # A batch of one would turn plain matrix products into slower batched ones.
        return jax.lax.map(function, rows)
    return map_blocks(jax.vmap(function), rows, limit)


def sum_rows(function: Callable[[Any], Any], rows: Any, limit: int) -> Any:
    """Return the sum of `function` over the rows, holding at most `limit` terms at a time."""
    blocks, count = _split(rows, limit)
    layout = jax.tree.leaves(blocks)[0].shape[:2]
    real = jnp.arange(layout[0] * layout[1]).reshape(layout) < count
    term = jax.eval_shape(function, jax.tree.map(lambda leaf: leaf[0], rows))

    def kept(row: Any, keep: jax.Array) -> Any:
        return jax.tree.map(lambda leaf: jnp.where(keep, leaf, 0), function(row))

    def add(total: Any, block: tuple[Any, jax.Array]) -> tuple[Any, None]:
        return jax.tree.map(lambda a, terms: a + terms.sum(0), total, jax.vmap(kept)(*block)), None

    return jax.lax.scan(add, jax.tree.map(jnp.zeros_like, term), (blocks, real))[0]
