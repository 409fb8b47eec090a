"""Planning a batch of networks, so that it fits the memory and takes less than about a minute.

The work is divided on three levels:

- A batch is the networks whose results are returned together, between two chances to checkpoint.
- A pass is one call of the compiled program. A batch takes one or more, on one or more threads.
- A block is the networks that one device computes at once, vectorised. Its width is the number of
  lanes. In a pass, each device computes its blocks in turn.

A pass therefore has devices × blocks × lanes places for networks, which are called slots. These
blocks of networks are not the blocks of draws and APs within a network (`cfjax.numerics.blocks`).

A "host function" is a user's plain Python, which runs between compiled programs; see the module
`cfjax.simulation.user_code.host`.
"""

import math
from typing import NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from cfjax.errors import InputError
from cfjax.numerics.blocks import has_gpu_layout
from cfjax.processing.data.draws import DRAWS_PER_CHUNK
from cfjax.settings import Settings

BATCH_SECONDS = 30.0  # the target time of a batch, which keeps checkpoints within a minute

# A CPU vectorises over as many networks as roughly fit its cache, up to these bytes and lanes.
_CPU_BLOCK_BYTES = 2**21
_CPU_LANES = 16
# Within these limits a CPU's batch takes seconds at most sizes. That is short enough to show
# progress, and long enough to make the overhead per batch negligible.
_MAX_CPU_BATCH_BYTES = 2**31
_MAX_CPU_BATCH_SIZE = 1024
_CPU_PASS_BYTES = 2**25  # the limit per core on the arrays that one piece hands to the next
# XLA's CPU devices wait for each other after every piece, but threads on one device do not. So
# threads are used up to this many cores. Beyond that each core is a device, because a device runs
# at most 32 programs at once, and threads share Python's global lock.
_MOST_THREADS = 16
_MAX_HOST_BATCH_SIZE = 32  # with a host function, whose arguments are large
# A GPU's first batch cannot be sized by a measured time. It is limited to the memory traffic that
# even a slow GPU completes within the target time.
_MAX_GPU_BATCH_TRAFFIC_BYTES = 10**13
_MAX_BATCH_GROWTH = 8  # the largest factor from the size of one batch to that of the next


class Needs(NamedTuple):
    """The memory that one network takes, and the ways in which it calls Python."""

    peak_bytes: int  # the peak bytes of the arrays that are alive at once
    output_bytes: int  # the bytes of its results
    moved_bytes: (
        int  # the bytes of all arrays that it creates, which is a rough measure of its work
    )
    uses_host: bool = False  # a user's function runs as plain Python between compiled programs
    # Python runs inside a compiled program, to read a file of draws or to call the cone solver.
    calls_back: bool = False
    calls_back_singly: bool = (
        False  # such a callback takes one network at a time, as the cone solver does
    )


class Placement(NamedTuple):
    """The assignment of the networks of one pass to its slots."""

    slots: NDArray  # the slot of each network
    networks: NDArray  # the network in each slot, counted from 0; spare slots repeat the last one
    blocks: NDArray  # the number of blocks that each device computes


class Plan(NamedTuple):
    """The layout of a batch on the compute devices."""

    devices: list[jax.Device]
    blocks: int  # the most blocks that each device computes in a pass, one after another
    lanes: int  # the networks in a block, which are vectorised
    batch_size: int  # the most networks in a batch, which may take several passes
    threads: int = 1  # each runs its own passes

    @property
    def workers(self) -> int:
        """The number of GPUs or cores in use."""
        return len(self.devices) * self.threads

    @property
    def slots(self) -> int:
        """The number of networks that one pass can hold."""
        return len(self.devices) * self.blocks * self.lanes

    def passes(self, count: int) -> list[range]:
        """Divide a batch of `count` networks into passes, and return the networks of each.

        The last passes are shorter, so that the threads finish at about the same time.
        """
        ranges = []
        start = 0
        min_size = min(self.slots / 4, count / self.threads)
        while start < count:
            blocks = math.ceil(max((count - start) / self.threads, min_size) / self.lanes)
            ranges.append(range(start, min(start + min(blocks * self.lanes, self.slots), count)))
            start = ranges[-1].stop
        return ranges

    def assign_slots(self, count: int) -> Placement:
        """Assign the `count` networks of a pass to slots, evenly over the devices."""
        per_device = self.lanes * -(-count // (len(self.devices) * self.lanes))
        device_index, index_on_device = np.divmod(np.arange(count), per_device)
        slots = device_index * self.blocks * self.lanes + index_on_device
        networks = np.full(self.slots, count - 1)
        networks[slots] = np.arange(count)
        blocks = -(-np.bincount(device_index, minlength=len(self.devices)) // self.lanes)
        return Placement(slots, networks, blocks.astype(np.int32))

    def shrunk(self, factor: float = 2) -> "Plan | None":
        """Return a plan with `factor` times fewer blocks or, if it has one block, fewer lanes.

        The result is None if each device already has only one network.
        """
        if self.blocks > 1:
            plan = self._replace(blocks=max(int(self.blocks / factor), 1))
        elif self.lanes > 1:
            plan = self._replace(lanes=max(int(self.lanes / factor), 1))
        else:
            return None
        return plan._replace(batch_size=min(self.batch_size, plan.slots * plan.threads))


def next_batch_size(plan: Plan, unit: int, last_size: int, last_seconds: float) -> int:
    """Return the size at which the next batch should take about `BATCH_SECONDS`.

    Args:
        plan: its batch size is the upper limit.
        unit: below that limit, the result is a multiple of this many networks.
        last_size: the number of networks in the previous batch.
        last_seconds: the time that they took.
    """
    target_size = last_size * min(BATCH_SECONDS / max(last_seconds, 1e-9), _MAX_BATCH_GROWTH)
    return min(max(int(target_size // unit), 1) * unit, plan.batch_size)


def networks_per_gpu(settings: Settings, gpu_count: int, needs: Needs | None = None) -> int:
    """Return how many networks one GPU should compute at once, if its memory allows.

    Without `needs`, this is an equal share of `batch_size`, or else of all networks. With them, it
    is also limited by callbacks, host functions and the time that the first batch may take.
    """
    per_gpu = -(-min(settings.batch_size or settings.networks, settings.networks) // gpu_count)
    if needs is None:
        return per_gpu
    if needs.calls_back_singly:
        return 1
    limit = (
        _MAX_HOST_BATCH_SIZE // gpu_count
        if needs.uses_host
        else _MAX_GPU_BATCH_TRAFFIC_BYTES // max(needs.moved_bytes, 1)
    )
    return per_gpu if settings.batch_size else _equal_part(per_gpu, limit)


def too_large_error(settings: Settings, needed_bytes: int, free_bytes: int) -> InputError:
    """Return the error to raise if one network does not fit in memory. It names what to lower."""
    sizes = f"M={settings.M}, K={settings.K}, tau={settings.tau}, N={settings.N}"
    advice = "Lower these or draws, or use precision=float32."
    if settings.access.population:
        sizes = f"access.population={settings.access.population}, {sizes}"
        advice = "Detection holds about access.population × (M·N + tau²) numbers, so lower those."
    elif settings.link == "downlink":
        advice = (
            "Lower these, or leave out of schemes max_min, which holds M·K² numbers. The schemes "
            "target and target_sleep hold as many, unless downlink.sinr=orthogonal."
        )
    return InputError(
        f"One network of {sizes} needs about {needed_bytes / 1e9:.3g} GB, and "
        f"{free_bytes / 1e9:.3g} GB is free. {advice}"
    )


def plan_batches(
    settings: Settings, devices: list[jax.Device], free_bytes: int, needs: Needs
) -> Plan:
    """Return the plan for a job's batches, or raise `InputError` if not even one network fits.

    Args:
        settings: those of the job's largest variant.
        devices: the available devices. The plan may use fewer.
        free_bytes: the usable memory of each GPU, or of the host.
        needs: what one network takes.
    """
    if needs.peak_bytes > free_bytes:
        raise too_large_error(settings, needs.peak_bytes, free_bytes)
    # The results of a batch may take a quarter of the memory.
    max_size = _floor_power_of_two(free_bytes / (4 * needs.output_bytes))
    if not has_gpu_layout(devices[0].platform):
        return _plan_for_cpu(settings, devices, free_bytes, needs, max_size)
    devices = devices[: min(settings.batch_size or settings.networks, settings.networks)]
    per_gpu = networks_per_gpu(settings, len(devices), needs)
    lanes = _equal_part(per_gpu, free_bytes // needs.peak_bytes)
    # A pass is one block, unless a callback takes the networks one at a time.
    min_slots = min(
        max_size,
        min(settings.batch_size or _MAX_HOST_BATCH_SIZE, settings.networks)
        if needs.calls_back_singly
        else 1,
    )
    plan = Plan(devices, -(-min_slots // (len(devices) * lanes)), lanes, 0)
    return plan._replace(batch_size=min(settings.batch_size or plan.slots, plan.slots))


def _plan_for_cpu(
    settings: Settings, devices: list[jax.Device], free_bytes: int, needs: Needs, max_size: int
) -> Plan:
    """Return a CPU's plan, for batches of about `max_size` networks at most.

    Unless memory is short, the lanes and blocks follow from the dimensions of a network, not from
    its schemes or the number of networks. So adding networks or schemes changes no compiled piece,
    and no result depends on the batch, even in its last bit.
    """
    channel_bytes = 16 * settings.M * settings.N * settings.K  # one complex number per link
    draws = min(settings.draws, DRAWS_PER_CHUNK) if settings.link == "uplink" else 0
    # A typical scheme holds a K×K matrix per AP, some arrays over the links, and the draws.
    typical_bytes = channel_bytes * (settings.K + 56 + 4 * draws)
    # One piece hands the next either the draws or, in the downlink, the SINR coefficients.
    handover_bytes = (
        channel_bytes * (4 * settings.N + draws) if draws else 24 * settings.M * settings.K**2
    )
    lanes = min(_floor_power_of_two(_CPU_BLOCK_BYTES / typical_bytes), _CPU_LANES)
    lanes = (
        1
        if needs.calls_back
        else min(lanes, _floor_power_of_two(free_bytes / (2 * needs.peak_bytes)))
    )
    devices = devices[: max(1, free_bytes // (2 * needs.peak_bytes * lanes))]
    total_lanes = len(devices) * lanes

    size = min(_MAX_CPU_BATCH_BYTES, free_bytes // 2) // needs.peak_bytes
    size = min(size, _MAX_HOST_BATCH_SIZE if needs.uses_host else _MAX_CPU_BATCH_SIZE)
    size = min(
        min(settings.batch_size, settings.networks) if settings.batch_size else size, max_size
    )
    largest_batch = size if settings.batch_size else min(_MAX_CPU_BATCH_SIZE, max_size)
    blocks = min(
        _floor_power_of_two(_CPU_PASS_BYTES / (handover_bytes * lanes)),
        -(-largest_batch // total_lanes),
        _floor_power_of_two(free_bytes / (2 * needs.peak_bytes * total_lanes)),
    )
    size_step = 1 if settings.batch_size else min(total_lanes * blocks, max(size, total_lanes))
    size = max(-(-size // size_step), 1) * size_step
    if len(devices) > _MOST_THREADS or needs.calls_back:
        return Plan(devices, blocks, lanes, size)
    return Plan(devices[:1], blocks, lanes, size, threads=len(devices))


def _equal_part(count: int, limit: int) -> int:
    """Split `count` into as few equal parts as `limit` allows, and return the size of one.

    A part is at most `limit`, but at least 1. A GPU computes a whole batch even if it is nearly
    empty, so equal parts waste least.
    """
    part_count = -(-count // max(limit, 1))
    return -(-count // part_count)


def _floor_power_of_two(limit: float) -> int:
    """Return the largest power of two that is at most `limit`, or 1 if `limit` is below 1."""
    return 2 ** int(math.log2(max(limit, 1)))
