"""Compiled loops over blocks of rows: vectorised within a block, and bounded in memory.

A CPU is fastest on blocks that stay in its cache. A GPU launches its kernels again in every trip
of a loop, so there a block is as wide as memory allows.
"""

import contextlib
import os
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from cfjax.errors import check_choice
from cfjax.numerics.trace_cost import peak_bytes

CACHE_BYTES = 2**19  # half a typical L2 cache
# For a library call on a GPU, which the caller may vmap over thousands of networks.
_USUAL_WIDE_BYTES = 2**23
_MANY = 1000  # rows, beside which the arrays that they share count for nothing

# Unlike a global, this makes jitted functions trace again when it changes.
_room = jax.make_user_context(None)


def has_gpu_layout(platform: str) -> bool:
    """Whether devices of that platform work in wide blocks.

    `CFJAX_LAYOUT=gpu` makes a CPU do so too, to check a GPU's programs where there is no GPU.
    """
    layout = os.environ.get("CFJAX_LAYOUT") or "auto"
    check_choice("CFJAX_LAYOUT", layout, ["auto", "gpu"])
    return platform != "cpu" or layout == "gpu"


def is_sized() -> bool:
    """Whether a caller has already chosen the size of the blocks, by `widened`."""
    return _room.value is not None


def widened(room_bytes: int) -> contextlib.AbstractContextManager:
    """Trace with blocks of this many bytes for one network; with 0, in a CPU's layout."""
    return _room(room_bytes)


def room() -> int:
    """Return the bytes that a block may take on a GPU, or 0 in a CPU's layout."""
    if _room.value is None:
        return _USUAL_WIDE_BYTES if has_gpu_layout(jax.default_backend()) else 0
    return _room.value


def fitting(function: Callable[[Any], Any], rows: Any, others_bytes: int = 0) -> int:
    """Return how many rows a wide block can hold. `function` takes a block of rows like `rows`."""
    many = jax.tree.map(lambda x: jax.ShapeDtypeStruct((_MANY, *x.shape[1:]), x.dtype), rows)
    each = peak_bytes(jax.make_jaxpr(function)(many).jaxpr) // _MANY + others_bytes
    return max(1, room() // max(each, 1))


def _split(rows: Any, limit: int) -> tuple[Any, int]:
    """Reshape to [blocks, size, ...]. Padding, not a remainder, so the body compiles once."""
    count = len(jax.tree.leaves(rows)[0])
    blocks = -(-count // max(1, limit))
    size = -(-count // blocks)

    def split(leaf: jax.Array) -> jax.Array:
        padding = jnp.repeat(leaf[-1:], blocks * size - count, axis=0)
        return jnp.concatenate([leaf, padding]).reshape(blocks, size, *leaf.shape[1:])

    return jax.tree.map(split, rows), count


def in_blocks_of(limit: int, function: Callable[[Any], Any], rows: Any) -> Any:
    """Apply `function`, which maps a block of rows to as many, `limit` rows at a time."""
    blocks, count = _split(rows, limit)
    results = jax.lax.map(function, blocks)
    return jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:])[:count], results)


def map_blocks(function: Callable[[Any], Any], rows: Any, on_cpu: int) -> Any:
    """Apply `function`, which maps a block of rows to as many, to all rows.

    `on_cpu` is the most rows of a block in a CPU's layout.
    """
    return in_blocks_of(fitting(function, rows) if room() else on_cpu, function, rows)


def map_rows(function: Callable[[Any], Any], rows: Any, on_cpu: int = 1) -> Any:
    """Like `jax.vmap(function)(rows)`, a block at a time."""
    if room():
        function = jax.jit(function)  # traced once, for its size and for the loop
    limit = fitting(jax.vmap(function), rows) if room() else on_cpu
    if limit <= 1:
        # A batch of one would turn plain matrix products into slower batched ones.
        return jax.lax.map(function, rows)
    return in_blocks_of(limit, jax.vmap(function), rows)


def sum_rows(function: Callable[[Any], Any], rows: Any, on_cpu: int) -> Any:
    """Return the sum of `function` over the rows, holding only a block of terms at a time."""
    function = jax.jit(function)
    blocks, count = _split(rows, fitting(jax.vmap(function), rows) if room() else on_cpu)
    layout = jax.tree.leaves(blocks)[0].shape[:2]
    real = jnp.arange(layout[0] * layout[1]).reshape(layout) < count
    term = jax.eval_shape(function, jax.tree.map(lambda leaf: leaf[0], rows))

    def kept(row: Any, keep: jax.Array) -> Any:
        return jax.tree.map(lambda leaf: jnp.where(keep, leaf, 0), function(row))

    def add(total: Any, block: tuple[Any, jax.Array]) -> tuple[Any, None]:
        return jax.tree.map(lambda a, terms: a + terms.sum(0), total, jax.vmap(kept)(*block)), None

    return jax.lax.scan(add, jax.tree.map(jnp.zeros_like, term), (blocks, real))[0]
