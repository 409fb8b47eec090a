"""Choosing the block size on a GPU for a `Scenario` or a training, which have no batch plan.

The pipeline loops over draws and APs in blocks, and on a GPU these should be as large as the memory
allows (see `cfjax.numerics.blocks`). A batched run gets its block size from `batching.Engine`.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax

from cfjax.experiment.engine import devices
from cfjax.numerics import blocks

# The fraction of the free memory that blocks may take. It is low because a gradient takes several
# times a block's memory, and the caller has arrays too.
_BLOCK_FRACTION = 0.25


class Memory(NamedTuple):
    """A compute device's free memory, and whether it uses the GPU layout of large blocks."""

    free_bytes: int
    gpu_layout: bool

    @classmethod
    def of_default_device(cls, warn: Callable[[str], None]) -> "Memory":
        """Measure JAX's default device, on which a scenario and a training run."""
        device = jax.local_devices()[0]
        return cls(devices.usable_bytes([device], warn), blocks.has_gpu_layout(device.platform))

    def block_bytes(self, network_count: int) -> int:
        """Return the block size in bytes per network, if `network_count` are computed at once.

        It is 0 in the CPU layout. Otherwise it is a power of two, so that a small change in the
        free memory does not change the compiled program.
        """
        if not self.gpu_layout:
            return 0
        max_bytes = max(_BLOCK_FRACTION * self.free_bytes / network_count, blocks.CACHE_BYTES)
        return 2 ** int(math.log2(max_bytes))
