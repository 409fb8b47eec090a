"""The JAX options that cfjax's results depend on.

A user's script or notebook may have changed them, so cfjax sets them while it traces.
"""

import contextlib
from collections.abc import Iterator

import jax


@contextlib.contextmanager
def standard_options() -> Iterator[None]:
    """Return a context that fixes the random generator, promotion rules and matrix precision."""
    with (
        jax.default_prng_impl("threefry2x32"),
        jax.threefry_partitionable(True),
        jax.numpy_dtype_promotion("standard"),
        jax.numpy_rank_promotion("allow"),
        jax.default_matmul_precision("highest"),  # or a GPU multiplies in the coarser TF32
    ):
        yield
