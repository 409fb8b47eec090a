"""Random numbers that are the same in float32 and float64, on any device, in any block.

These use JAX's keys and its Threefry cipher, but not `jax.random`'s samplers. On a CPU those run
the cipher as a loop, which is slow to compile and to run, and they give unrelated numbers in the
two precisions. Here an entry depends on the key, its row's number and its place in the row alone.
"""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
from jax.typing import DTypeLike
from jaxtyping import Array, Complex, Float, Float32, Int, PRNGKeyArray, UInt32

from cfjax.numerics.fusion import stored
from cfjax.numerics.shapes import Count

Words = UInt32[Array, "..."]

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_PARITY = 0x1BD11BDA
# erf⁻¹(x)/x in float32, highest power first (Giles, "Approximating the erfinv function", 2011).
_CENTRE = (
    *(2.81022636e-08, 3.43273939e-07, -3.5233877e-06, -4.39150654e-06, 0.00021858087),
    *(-0.00125372503, -0.00417768164, 0.246640727, 1.50140941),
)
_TAILS = (
    *(-0.000200214257, 0.000100950558, 0.00134934322, -0.00367342844, 0.00573950773),
    *(-0.0076224613, 0.00943887047, 1.00167406, 2.83297682),
)


def threefry(key: PRNGKeyArray, first: Words, second: Words) -> tuple[Words, Words]:
    """Encrypt counters by Threefry-2x32 with 20 rounds (Salmon et al., 2011)."""
    low, high = jax.random.key_data(key)[:2]
    schedule = low, high, low ^ high ^ _PARITY
    first = first + low
    second = second + high
    for group in range(1, 6):
        for bits in _ROTATIONS[(group - 1) % 2]:
            first = first + second
            second = ((second << bits) | (second >> (32 - bits))) ^ first
        first = first + schedule[group % 3]
        second = second + schedule[(group + 1) % 3] + group
    return first, second


def uniform_rows(
    key: PRNGKeyArray, rows: Int[Array, "rows"], shape: tuple[int, ...], first: Count = 0
) -> Float32[Array, "rows ..."]:
    """Draw an array of `shape` for each row number, uniform on (0, 1) with 23 bits.

    With `first`, it is the part of a longer array that starts there on the leading axis.
    """
    places = jnp.arange(math.prod(shape), dtype=jnp.uint32).reshape(shape)
    places += jnp.asarray(first).astype(jnp.uint32) * math.prod(shape[1:])
    return _uniform_at(key, rows, places)


def normal_rows(
    key: PRNGKeyArray, rows: Int[Array, "rows"], shape: tuple[int, ...], first: Count = 0
) -> Float32[Array, "rows ..."]:
    """Draw an array of `shape` for each row number, from N(0, 1)."""
    return _to_normal(uniform_rows(key, rows, shape, first))


def normal_at(
    key: PRNGKeyArray, rows: Int[Array, "rows"], places: Words
) -> Float32[Array, "rows ..."]:
    """Return the entries of `normal_rows` at those places of each flattened row."""
    return _to_normal(_uniform_at(key, rows, places))


def normal(key: PRNGKeyArray, shape: tuple[int, ...], dtype: DTypeLike) -> Float[Array, "..."]:
    """Draw N(0, 1)."""
    return normal_rows(key, jnp.arange(shape[0]), shape[1:]).astype(dtype)


def complex_normal(
    key: PRNGKeyArray, shape: tuple[int, ...], dtype: DTypeLike, first: Count = 0
) -> Complex[Array, "..."]:
    """Draw CN(0, 1) whose parts have the real type `dtype`, from `first` on the second axis."""
    parts = normal_rows(key, jnp.arange(shape[0]), (*shape[1:], 2), first).astype(dtype) * 0.5**0.5
    return jax.lax.complex(parts[..., 0], parts[..., 1])


def is_key(dtype: Any) -> bool:
    """Whether that is the type of JAX's random keys."""
    return jax.dtypes.issubdtype(dtype, jax.dtypes.prng_key)


def without_key_type(leaf: Any) -> Any:
    """Return a random key as plain words, and anything else as it is."""
    return jax.random.key_data(leaf) if is_key(jnp.result_type(leaf)) else leaf


def _uniform_at(
    key: PRNGKeyArray, rows: Int[Array, "rows"], places: Words
) -> Float32[Array, "..."]:
    word, _ = threefry(key, rows.astype(jnp.uint32).reshape(-1, *[1] * places.ndim), places)
    return ((word >> 9).astype(jnp.int32).astype(jnp.float32) + 0.5) * 2.0**-23


def _to_normal(uniform: Float32[Array, "*shape"]) -> Float32[Array, "*shape"]:
    """√2 erf⁻¹(2u − 1), in three kernels: in one, a CPU runs out of registers.

    `lax.erf_inv` is one kernel, and its sixth digit depends on JAX's version.
    """
    x = stored(2 * uniform - 1)
    w = -stored(jnp.log1p(x * -x))

    def polynomial(coefficients: tuple, at: Array) -> Array:
        return functools.reduce(lambda total, next_one: next_one + total * at, coefficients)

    ratio = jnp.where(w < 5, polynomial(_CENTRE, w - 2.5), polynomial(_TAILS, jnp.sqrt(w) - 3))
    return stored(math.sqrt(2) * (ratio * x))
