"""Turning a function of one network into a program for many, spread over the local devices.

The inputs have one row per network, and the rows are split evenly between the compute devices.
Each device loops over its rows in vectorised blocks. The module `plan` chooses the sizes.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec


def placements(devices: list[jax.Device]) -> tuple[Any, Any]:
    """Return two JAX shardings: one splits rows between the devices, and one copies to them all."""
    if len(devices) == 1:
        # JAX 0.9 has only the class, which later versions deprecate in favour of this function.
        make_sharding = getattr(jax.sharding, "make_single_device_sharding", None)
        single_device = (make_sharding or jax.sharding.SingleDeviceSharding)(devices[0])
        return single_device, single_device
    mesh = Mesh(np.array(devices), ("networks",))
    return NamedSharding(mesh, PartitionSpec("networks")), NamedSharding(mesh, PartitionSpec())


def sharded(function: Callable[[Any, Any], Any], devices: list[jax.Device], lanes: int) -> Any:
    """Return a jitted function that applies `function(row, shared)` to many rows.

    Args:
        function: takes the inputs of one network, and the inputs that all networks share.
        devices: the devices between which the rows are split evenly.
        lanes: the number of rows in a block, which are computed at once by `jax.vmap`.

    Returns:
        A function of `(rows, shared, block_counts)`. `block_counts` says how many blocks each
        device computes, so one program serves a batch of any size. The results of the remaining
        rows are zeros. A device that holds only one block always computes it.
    """

    def on_device(rows: Any, shared: Any, block_counts: Any) -> Any:
        def compute_block(index: Any) -> Any:
            block_rows = jax.tree.map(
                lambda leaf: jax.lax.dynamic_slice_in_dim(leaf, index * lanes, lanes), rows
            )
            if lanes > 1:
                return jax.vmap(function, (0, None))(block_rows, shared)
            # A batch of one would turn plain matrix products into slower batched ones.
            result = function(jax.tree.map(lambda leaf: leaf[0], block_rows), shared)
            return jax.tree.map(lambda leaf: jnp.expand_dims(leaf, 0), result)

        if (slots := len(jax.tree.leaves(rows)[0])) == lanes:
            return compute_block(0)
        compute_block = jax.jit(compute_block)  # one trace then serves the shapes and the loop

        def store_block(index: Any, results: Any) -> Any:
            update_rows = jax.lax.dynamic_update_slice_in_dim
            return jax.tree.map(
                lambda leaf, block: update_rows(leaf, block, index * lanes, 0),
                results,
                compute_block(index),
            )

        shapes = jax.eval_shape(compute_block, block_counts[0])
        zeros = jax.tree.map(lambda leaf: jnp.zeros((slots, *leaf.shape[1:]), leaf.dtype), shapes)
        return jax.lax.fori_loop(
            jnp.zeros_like(block_counts[0]), block_counts[0], store_block, zeros
        )

    row_sharding, replicated = placements(devices)
    if len(devices) == 1:  # without a mesh, lowering and compiling are faster
        return jax.jit(on_device, out_shardings=row_sharding)
    specs = row_sharding.spec, replicated.spec, row_sharding.spec
    on_all_devices = jax.shard_map(
        on_device,
        mesh=row_sharding.mesh,
        in_specs=specs,
        out_specs=row_sharding.spec,
        check_vma=False,
    )
    return jax.jit(on_all_devices, out_shardings=row_sharding)
