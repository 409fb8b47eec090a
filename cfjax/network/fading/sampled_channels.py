"""Channels of which only the draws are known: a user's function, a table of them, or a file."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, Int, PRNGKeyArray
from numpy.typing import NDArray

from cfjax.numerics.elementwise import complex_of
from cfjax.numerics.random import without_key_type
from cfjax.numerics.random_streams import Stream
from cfjax.numerics.shapes import Count, Integer, Matrices, Samples


class Reader(Protocol):
    """An open file of channel draws."""

    def __call__(self, network: int, first: int, count: int) -> NDArray:
        """Return [count, M·N, all of the file's devices], or NaN if the file has changed."""

    def check_unchanged(self) -> None:
        """Raise `InputError` if any draws were NaN for that reason."""


@dataclass(frozen=True)
class _Given:
    moment: Matrices  # E[g gᴴ] of each link, as far as the receiver knows it

    def second_moment(self) -> Matrices:
        """Return what the LMMSE estimator is designed for."""
        return self.moment


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class FromFunction(_Given):
    """`function(site, key)` gives one draw."""

    site: Any
    function: Callable[[Any, PRNGKeyArray], Array] = field(metadata={"static": True})

    def draw(self, key: PRNGKeyArray, count: int, first: Count, real: DTypeLike) -> Samples:
        """Return draws `first` to `first + count`, each [M·N, K]."""
        draws = jax.vmap(self.function, (None, 0))(self.site, keys_of_draws(key, count, first))
        return draws.astype(complex_of(real))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class FromTable(_Given):
    """All draws, as a function on the host gave them."""

    table: Samples

    def draw(self, key: PRNGKeyArray, count: int, first: Count, real: DTypeLike) -> Samples:
        """Return draws `first` to `first + count`. Those past the end repeat the last."""
        return rows_from(self.table, first, count).astype(complex_of(real))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class FromFile(_Given):
    """Draws that are read as they are needed, so that no more than a chunk is ever held."""

    number: Integer
    devices: Int[Array, "K"]  # the active ones
    read: Reader = field(metadata={"static": True})

    def draw(self, key: PRNGKeyArray, count: int, first: Count, real: DTypeLike) -> Samples:
        """Return draws `first` to `first + count`. Those past the end repeat the last."""
        M, K, N, _ = self.moment.shape
        dtype = complex_of(real)
        read = self.read
        # As bytes, since JAX would round float64 on a thread that is not in 64-bit mode.
        shape = jax.ShapeDtypeStruct((count, M * N, K, 2, np.dtype(real).itemsize), np.uint8)

        def chunks(*arguments: Any) -> NDArray:
            """One call serves all the networks of a batch, which are the leading axes."""
            numbers, firsts, devices = map(np.asarray, arguments)
            draws = np.empty((*numbers.shape, count, M * N, K), dtype)
            for at in np.ndindex(numbers.shape):
                draws[at] = read(int(numbers[at]), int(firsts[at]), count)[..., devices[at]]
            return draws.view(np.uint8).reshape(*numbers.shape, *shape.shape)

        words = jax.pure_callback(
            chunks, shape, self.number, first, self.devices, vmap_method="broadcast_all"
        )
        parts = jax.lax.bitcast_convert_type(words, real)
        return jax.lax.complex(parts[..., 0], parts[..., 1])


def keys_of_draws(key: PRNGKeyArray, count: int, first: Count = 0) -> PRNGKeyArray:
    """Return a key for each of those draws."""
    key = jax.random.wrap_key_data(without_key_type(key), impl="threefry2x32")
    key = Stream.USER_CHANNEL.of(key)
    return jax.vmap(jax.random.fold_in, (None, 0))(key, first + jnp.arange(count))


def rows_from(table: Array, first: Count, count: int) -> Array:
    """Return `count` rows from `first` on, with the last in place of any past the end."""
    return jnp.take(table, first + jnp.arange(count), axis=0, mode="clip")
