"""Channels that are known only through their draws, which come from a user's function or file.

Like `Rician`, each class has a method `draw(key, count, first, real_dtype)`. It returns `count`
draws of g, [count, M·N, K], starting with draw number `first`, in the precision of `real_dtype`.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, Int, PRNGKeyArray
from numpy.typing import NDArray

from cfjax.numerics.elementwise import to_complex_dtype
from cfjax.numerics.random import without_key_type
from cfjax.numerics.random_streams import Stream
from cfjax.numerics.shapes import Count, Integer, Matrices, Samples


class Reader(Protocol):
    """An open file of channel draws."""

    def __call__(self, network: int, first: int, count: int) -> NDArray:
        """Return `count` draws of that network, starting with draw number `first`.

        The shape is [count, M·N, devices in the file]. The values are NaN if the file has changed.
        """

    def check_unchanged(self) -> None:
        """Raise `InputError` if any draws were NaN because the file had changed."""


@dataclass(frozen=True)
class _SampledChannel:
    """The statistics that the receiver assumes for a sampled channel."""

    moment: Matrices  # E[g gᴴ] of each link, as far as the receiver knows it

    def second_moment(self) -> Matrices:
        """Return each link's E[g gᴴ], for which the linear MMSE estimator is designed."""
        return self.moment


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class FromFunction(_SampledChannel):
    """A channel whose draws come from a user's JAX function: `function(site, key)` is one draw."""

    site: Any
    function: Callable[[Any, PRNGKeyArray], Array] = field(metadata={"static": True})

    def draw(self, key: PRNGKeyArray, count: int, first: Count, real_dtype: DTypeLike) -> Samples:
        """Return `count` draws from number `first` on, calling the function with a key for each."""
        draws = jax.vmap(self.function, (None, 0))(self.site, keys_of_draws(key, count, first))
        return draws.astype(to_complex_dtype(real_dtype))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class FromTable(_SampledChannel):
    """A channel whose draws were all computed in advance, by a user's function outside JAX."""

    table: Samples  # [draws, M·N, K]

    def draw(self, key: PRNGKeyArray, count: int, first: Count, real_dtype: DTypeLike) -> Samples:
        """Return `count` draws from number `first` on. Draws past the end repeat the last one."""
        return rows_from(self.table, first, count).astype(to_complex_dtype(real_dtype))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class FromFile(_SampledChannel):
    """A channel whose draws are read from a file on demand, so only one chunk is in memory."""

    number: Integer  # the network's number in the run
    devices: Int[Array, "K"]  # the indices of the active devices in the file
    read: Reader = field(metadata={"static": True})

    def draw(self, key: PRNGKeyArray, count: int, first: Count, real_dtype: DTypeLike) -> Samples:
        """Return `count` draws from number `first` on. Draws past the end repeat the last one."""
        M, K, N, _ = self.moment.shape
        dtype = to_complex_dtype(real_dtype)
        read = self.read
        # The callback returns raw bytes, because JAX would round float64 values to float32 on a
        # thread that is not in 64-bit mode.
        bytes_shape = jax.ShapeDtypeStruct(
            (count, M * N, K, 2, np.dtype(real_dtype).itemsize), np.uint8
        )

        def read_chunks(*arguments: Any) -> NDArray:
            """Read the draws of all networks of a batch, which are on the leading axes."""
            networks, firsts, devices = map(np.asarray, arguments)
            draws = np.empty((*networks.shape, count, M * N, K), dtype)
            for index in np.ndindex(networks.shape):
                draws[index] = read(int(networks[index]), int(firsts[index]), count)[
                    ..., devices[index]
                ]
            return draws.view(np.uint8).reshape(*networks.shape, *bytes_shape.shape)

        raw_bytes = jax.pure_callback(
            read_chunks, bytes_shape, self.number, first, self.devices, vmap_method="broadcast_all"
        )
        parts = jax.lax.bitcast_convert_type(raw_bytes, real_dtype)
        return jax.lax.complex(parts[..., 0], parts[..., 1])


def keys_of_draws(key: PRNGKeyArray, count: int, first: Count = 0) -> PRNGKeyArray:
    """Return one key per draw for a user's channel function, from draw number `first` on."""
    key = jax.random.wrap_key_data(without_key_type(key), impl="threefry2x32")
    key = Stream.USER_CHANNEL.subkey(key)
    return jax.vmap(jax.random.fold_in, (None, 0))(key, first + jnp.arange(count))


def rows_from(table: Array, first: Count, count: int) -> Array:
    """Return `count` rows of `table` from row `first` on. Rows past the end repeat the last one."""
    return jnp.take(table, first + jnp.arange(count), axis=0, mode="clip")
