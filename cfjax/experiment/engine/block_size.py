"""The size of a GPU's blocks for work that is not a batched run: a `Scenario`, or a training."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax

from cfjax.experiment.engine import devices
from cfjax.numerics import blocks

# A gradient takes several times a block's memory, and the caller has arrays too.
_SHARE_FOR_BLOCKS = 0.25


class Memory(NamedTuple):
    """What a device has free, and whether it works in wide blocks."""

    free_bytes: int
    gpu_layout: bool

    @classmethod
    def of_default_device(cls, warn: Callable[[str], None]) -> "Memory":
        """Measure JAX's default device, on which a scenario and a training run."""
        device = jax.local_devices()[0]
        return cls(devices.usable_bytes([device], warn), blocks.has_gpu_layout(device.platform))

    def block_bytes(self, networks: int) -> int:
        """Return the size of each network's blocks when so many are computed at once.

        It is 0 in a CPU's layout. Otherwise it is a power of two, so that a small change in the
        free memory leaves the compiled program as it is.
        """
        if not self.gpu_layout:
            return 0
        share = max(_SHARE_FOR_BLOCKS * self.free_bytes / networks, blocks.CACHE_BYTES)
        return 2 ** int(math.log2(share))
