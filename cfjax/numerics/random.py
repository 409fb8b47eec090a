"""Random numbers that do not depend on the precision, the device or the block size.

The generator is counter-based: an entry depends only on the key, the number of its row (usually an
AP or a device) and its position in the row. Any part of an array can therefore be drawn by itself.

The functions use JAX's keys and its Threefry cipher, but not the samplers of `jax.random`. On a CPU
those run the cipher as a loop, which is slow to compile and to run, and they give unrelated numbers
in float32 and float64.
"""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
from jax.typing import DTypeLike
from jaxtyping import Array, Complex, Float, Float32, Int, PRNGKeyArray, UInt32

from cfjax.numerics.fusion import materialise
from cfjax.numerics.shapes import Count

Words = UInt32[Array, "..."]  # the 32-bit words that the cipher works on

_THREEFRY_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_THREEFRY_PARITY = 0x1BD11BDA
# Polynomial coefficients of erf⁻¹(x)/x in float32, highest power first, from Giles, "Approximating
# the erfinv function", 2011.
_ERFINV_CENTRE = (
    *(2.81022636e-08, 3.43273939e-07, -3.5233877e-06, -4.39150654e-06, 0.00021858087),
    *(-0.00125372503, -0.00417768164, 0.246640727, 1.50140941),
)
_ERFINV_TAILS = (
    *(-0.000200214257, 0.000100950558, 0.00134934322, -0.00367342844, 0.00573950773),
    *(-0.0076224613, 0.00943887047, 1.00167406, 2.83297682),
)


def threefry(key: PRNGKeyArray, word_0: Words, word_1: Words) -> tuple[Words, Words]:
    """Return two random words for each pair of counter words, which broadcast against each other.

    The cipher is Threefry-2x32 with 20 rounds (Salmon et al., 2011).
    """
    key_0, key_1 = jax.random.key_data(key)[:2]
    key_schedule = key_0, key_1, key_0 ^ key_1 ^ _THREEFRY_PARITY
    word_0 = word_0 + key_0
    word_1 = word_1 + key_1
    for group in range(1, 6):
        for bits in _THREEFRY_ROTATIONS[(group - 1) % 2]:
            word_0 = word_0 + word_1
            word_1 = ((word_1 << bits) | (word_1 >> (32 - bits))) ^ word_0
        word_0 = word_0 + key_schedule[group % 3]
        word_1 = word_1 + key_schedule[(group + 1) % 3] + group
    return word_0, word_1


def uniform_rows(
    key: PRNGKeyArray, rows: Int[Array, "rows"], shape: tuple[int, ...], first: Count = 0
) -> Float32[Array, "rows ..."]:
    """Draw an array of `shape` for each row, uniform on (0, 1) with 23 random bits.

    Args:
        rows: the row numbers. A row gets the same values whichever other rows are drawn with it.
        first: an offset along the first axis of `shape`. The result is the part of a longer array
            that starts at this index.
    """
    positions = jnp.arange(math.prod(shape), dtype=jnp.uint32).reshape(shape)
    positions += jnp.asarray(first).astype(jnp.uint32) * math.prod(shape[1:])
    return _uniform_at(key, rows, positions)


def normal_rows(
    key: PRNGKeyArray, rows: Int[Array, "rows"], shape: tuple[int, ...], first: Count = 0
) -> Float32[Array, "rows ..."]:
    """Draw an array of `shape` for each row from N(0, 1), with the arguments of `uniform_rows`."""
    return _to_normal(uniform_rows(key, rows, shape, first))


def normal_at(
    key: PRNGKeyArray, rows: Int[Array, "rows"], positions: Words
) -> Float32[Array, "rows ..."]:
    """Return only the entries of `normal_rows` at these `positions` of each flattened row."""
    return _to_normal(_uniform_at(key, rows, positions))


def normal(key: PRNGKeyArray, shape: tuple[int, ...], dtype: DTypeLike) -> Float[Array, "..."]:
    """Draw an array of i.i.d. N(0, 1) entries."""
    return normal_rows(key, jnp.arange(shape[0]), shape[1:]).astype(dtype)


def complex_normal(
    key: PRNGKeyArray, shape: tuple[int, ...], dtype: DTypeLike, first: Count = 0
) -> Complex[Array, "..."]:
    """Draw an array of i.i.d. CN(0, 1) entries.

    Args:
        dtype: the real dtype of the real and imaginary parts.
        first: an offset along the second axis of `shape`. The result is the part of a longer array
            that starts at this index.
    """
    parts = normal_rows(key, jnp.arange(shape[0]), (*shape[1:], 2), first).astype(dtype) * 0.5**0.5
    return jax.lax.complex(parts[..., 0], parts[..., 1])


def is_key(dtype: Any) -> bool:
    """Return whether `dtype` is that of JAX's typed random keys."""
    return jax.dtypes.issubdtype(dtype, jax.dtypes.prng_key)


def without_key_type(leaf: Any) -> Any:
    """Return a typed random key as its raw uint32 words, and any other value unchanged."""
    return jax.random.key_data(leaf) if is_key(jnp.result_type(leaf)) else leaf


def _uniform_at(
    key: PRNGKeyArray, rows: Int[Array, "rows"], positions: Words
) -> Float32[Array, "..."]:
    word, _ = threefry(key, rows.astype(jnp.uint32).reshape(-1, *[1] * positions.ndim), positions)
    return ((word >> 9).astype(jnp.int32).astype(jnp.float32) + 0.5) * 2.0**-23


def _to_normal(uniform: Float32[Array, "*shape"]) -> Float32[Array, "*shape"]:
    """Map uniform values u to N(0, 1) by the inverse distribution function, √2 erf⁻¹(2u − 1).

    The work is split into three kernels, because in a single one a CPU runs out of registers.
    `lax.erf_inv` is a single kernel, and its sixth digit also depends on the version of JAX.
    """
    x = materialise(2 * uniform - 1)
    w = -materialise(jnp.log1p(x * -x))

    def polynomial(coefficients: tuple, argument: Array) -> Array:
        return functools.reduce(
            lambda total, coefficient: coefficient + total * argument, coefficients
        )

    ratio = jnp.where(
        w < 5, polynomial(_ERFINV_CENTRE, w - 2.5), polynomial(_ERFINV_TAILS, jnp.sqrt(w) - 3)
    )
    return materialise(math.sqrt(2) * (ratio * x))
