"""Compiled loops over blocks of rows, which are vectorised within a block and bounded in memory.

A row is one entry on the leading axis of an array, or of each array in a pytree: usually one AP or
one channel draw. The best size of a block depends on the hardware, so there are two layouts:

- In the CPU layout, the caller picks a number of rows that stays in the cache.
- In the GPU layout, a block is as large as the memory allows, because a GPU launches its kernels
  again in every iteration of a loop.

The layout is chosen while tracing. `with_block_bytes` sets it, and `on_gpu` and `block_bytes` read
it.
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
# The block size for a direct call of a public function on a GPU. It is modest, because the caller
# may vmap the function over thousands of networks.
_DEFAULT_GPU_BLOCK_BYTES = 2**23
# The memory per row is measured on this many rows, so that arrays shared by all are negligible.
_PROBE_ROWS = 1000

# Unlike a global variable, a user context makes jitted functions trace again when it changes.
_chosen_block_bytes = jax.make_user_context(None)


def has_gpu_layout(platform: str) -> bool:
    """Return whether this JAX platform, such as "cpu" or "gpu", uses the GPU layout.

    The environment variable `CFJAX_LAYOUT=gpu` makes a CPU use it too, so that the GPU's programs
    can be tested on a machine without a GPU.
    """
    layout = os.environ.get("CFJAX_LAYOUT") or "auto"
    check_choice("CFJAX_LAYOUT", layout, ["auto", "gpu"])
    return platform != "cpu" or layout == "gpu"


def is_block_size_set() -> bool:
    """Return whether a caller has already set the block size with `with_block_bytes`."""
    return _chosen_block_bytes.value is not None


def with_block_bytes(size_bytes: int) -> contextlib.AbstractContextManager:
    """Return a context in which functions are traced with this block size.

    Args:
        size_bytes: the memory that a block of one network may take. 0 selects the CPU layout.
    """
    return _chosen_block_bytes(size_bytes)


def block_bytes() -> int:
    """Return the block size in bytes in the GPU layout, or 0 in the CPU layout."""
    if _chosen_block_bytes.value is None:
        return _DEFAULT_GPU_BLOCK_BYTES if has_gpu_layout(jax.default_backend()) else 0
    return _chosen_block_bytes.value


def on_gpu() -> bool:
    """Return whether the code being traced uses the GPU layout, whether a CPU or GPU runs it."""
    return block_bytes() != 0


def rows_per_block(function: Callable[[Any], Any], rows: Any, extra_bytes_per_row: int = 0) -> int:
    """Return how many rows fit in a block of the GPU layout, and at least 1.

    Args:
        function: takes a block of rows. It is traced, but not run, to estimate its peak memory.
        rows: example rows. Only their types and their shapes after the first axis are used.
        extra_bytes_per_row: memory that each row needs outside `function`.
    """
    probe = jax.tree.map(
        lambda leaf: jax.ShapeDtypeStruct((_PROBE_ROWS, *leaf.shape[1:]), leaf.dtype), rows
    )
    bytes_per_row = (
        peak_bytes(jax.make_jaxpr(function)(probe).jaxpr) // _PROBE_ROWS + extra_bytes_per_row
    )
    return max(1, block_bytes() // max(bytes_per_row, 1))


def _split_into_blocks(rows: Any, max_rows: int) -> tuple[Any, int]:
    """Return the rows reshaped to [blocks, rows per block, ...], and the original number of rows.

    The last row is repeated to fill the last block. With all blocks of one size, the body of the
    loop compiles only once.
    """
    count = len(jax.tree.leaves(rows)[0])
    block_count = -(-count // max(1, max_rows))
    block_length = -(-count // block_count)

    def split(leaf: jax.Array) -> jax.Array:
        padding = jnp.repeat(leaf[-1:], block_count * block_length - count, axis=0)
        return jnp.concatenate([leaf, padding]).reshape(block_count, block_length, *leaf.shape[1:])

    return jax.tree.map(split, rows), count


def in_blocks_of(max_rows: int, function: Callable[[Any], Any], rows: Any) -> Any:
    """Apply `function` to all rows, at most `max_rows` at a time, in either layout.

    `function` takes a block of rows and returns the same number of rows.
    """
    blocks, count = _split_into_blocks(rows, max_rows)
    results = jax.lax.map(function, blocks)
    return jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:])[:count], results)


def map_blocks(function: Callable[[Any], Any], rows: Any, max_rows_on_cpu: int) -> Any:
    """Apply `function` to all rows, in blocks whose size suits the layout.

    `function` takes a block of rows and returns the same number of rows.
    """
    return in_blocks_of(
        rows_per_block(function, rows) if on_gpu() else max_rows_on_cpu, function, rows
    )


def map_rows(function: Callable[[Any], Any], rows: Any, max_rows_on_cpu: int = 1) -> Any:
    """Return `jax.vmap(function)(rows)`, computed one block at a time to bound the memory."""
    if on_gpu():
        function = jax.jit(function)  # one trace then serves the memory estimate and the loop
    max_rows = rows_per_block(jax.vmap(function), rows) if on_gpu() else max_rows_on_cpu
    if max_rows <= 1:
        # A batch of one would turn plain matrix products into slower batched ones.
        return jax.lax.map(function, rows)
    return in_blocks_of(max_rows, jax.vmap(function), rows)


def sum_rows(function: Callable[[Any], Any], rows: Any, max_rows_on_cpu: int) -> Any:
    """Return the sum of `function(row)` over all rows, holding one block of terms at a time."""
    function = jax.jit(function)
    blocks, count = _split_into_blocks(
        rows, rows_per_block(jax.vmap(function), rows) if on_gpu() else max_rows_on_cpu
    )
    block_shape = jax.tree.leaves(blocks)[0].shape[:2]
    is_not_padding = jnp.arange(block_shape[0] * block_shape[1]).reshape(block_shape) < count
    term_shape = jax.eval_shape(function, jax.tree.map(lambda leaf: leaf[0], rows))

    def term_or_zero(row: Any, keep: jax.Array) -> Any:
        return jax.tree.map(lambda leaf: jnp.where(keep, leaf, 0), function(row))

    def add_block(total: Any, block: tuple[Any, jax.Array]) -> tuple[Any, None]:
        return jax.tree.map(
            lambda partial_sum, terms: partial_sum + terms.sum(0),
            total,
            jax.vmap(term_or_zero)(*block),
        ), None

    return jax.lax.scan(
        add_block, jax.tree.map(jnp.zeros_like, term_shape), (blocks, is_not_padding)
    )[0]
