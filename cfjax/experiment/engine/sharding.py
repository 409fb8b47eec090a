"""Spreading networks over the local devices."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec


def placements(devices: list[jax.Device]) -> tuple[Any, Any]:
    """Return the placement of rows that the devices divide, and of arrays that each has whole."""
    if len(devices) == 1:
        # JAX 0.9 has only the class, which later versions deprecate.
        single = getattr(jax.sharding, "make_single_device_sharding", None)
        whole = (single or jax.sharding.SingleDeviceSharding)(devices[0])
        return whole, whole
    mesh = Mesh(np.array(devices), ("networks",))
    return NamedSharding(mesh, PartitionSpec("networks")), NamedSharding(mesh, PartitionSpec())


def sharded(function: Callable[[Any, Any], Any], devices: list[jax.Device], lanes: int) -> Any:
    """Jit `function(row, shared)` over rows that are split evenly between `devices`.

    The result takes the rows, `shared`, and how many blocks of `lanes` rows each device is to
    compute. So one program serves a batch of any size; the rows left over come back as zeros.
    """

    def on_device(rows: Any, shared: Any, counts: Any) -> Any:
        def block(number: Any) -> Any:
            own = jax.tree.map(
                lambda x: jax.lax.dynamic_slice_in_dim(x, number * lanes, lanes), rows
            )
            if lanes > 1:
                return jax.vmap(function, (0, None))(own, shared)
            # A batch of one would turn plain matrix products into slower batched ones.
            found = function(jax.tree.map(lambda x: x[0], own), shared)
            return jax.tree.map(lambda x: jnp.expand_dims(x, 0), found)

        if (slots := len(jax.tree.leaves(rows)[0])) == lanes:
            return block(0)
        block = jax.jit(block)  # traced once, for its shapes and for the loop

        def store(number: Any, results: Any) -> Any:
            put = jax.lax.dynamic_update_slice_in_dim
            return jax.tree.map(
                lambda x, new: put(x, new, number * lanes, 0), results, block(number)
            )

        shapes = jax.eval_shape(block, counts[0])
        empty = jax.tree.map(lambda x: jnp.zeros((slots, *x.shape[1:]), x.dtype), shapes)
        return jax.lax.fori_loop(jnp.zeros_like(counts[0]), counts[0], store, empty)

    split, whole = placements(devices)
    if len(devices) == 1:  # without a mesh it lowers and compiles sooner
        return jax.jit(on_device, out_shardings=split)
    specs = split.spec, whole.spec, split.spec
    mapped = jax.shard_map(
        on_device, mesh=split.mesh, in_specs=specs, out_specs=split.spec, check_vma=False
    )
    return jax.jit(mapped, out_shardings=split)
