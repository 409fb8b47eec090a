"""Random numbers that are the same in float32 and float64.

One key gives unrelated numbers in the two precisions, so these draw in float32 and cast.
"""

import jax
import jax.numpy as jnp
from jax.typing import DTypeLike
from jaxtyping import Array, Complex, Float, PRNGKeyArray


def normal(key: PRNGKeyArray, shape: tuple[int, ...], dtype: DTypeLike) -> Float[Array, "..."]:
    """Draw N(0, 1)."""
    return jax.random.normal(key, shape, jnp.float32).astype(dtype)


def complex_normal(
    key: PRNGKeyArray, shape: tuple[int, ...], dtype: DTypeLike
) -> Complex[Array, "..."]:
    """Draw CN(0, 1) whose parts have the real type `dtype`."""
    real, imaginary = normal(key, (2, *shape), dtype) * 0.5**0.5
    return jax.lax.complex(real, imaginary)
