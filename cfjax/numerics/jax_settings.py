"""JAX's settings that cfjax's numbers depend on. A notebook may have changed them."""

import contextlib
from collections.abc import Iterator

import jax


@contextlib.contextmanager
def usual() -> Iterator[None]:
    """Trace under these, and put the caller's back."""
    with (
        jax.default_prng_impl("threefry2x32"),
        jax.threefry_partitionable(True),
        jax.numpy_dtype_promotion("standard"),
        jax.numpy_rank_promotion("allow"),
        jax.default_matmul_precision("highest"),  # a GPU would multiply float32 in TF32
    ):
        yield
