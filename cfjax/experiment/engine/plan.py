"""Laying out a batch of networks on the devices, within their memory and about a minute."""

import math
from typing import NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from cfjax.errors import InputError
from cfjax.numerics.blocks import has_gpu_layout
from cfjax.processing.data.draws import CHUNK
from cfjax.settings import Settings

BATCH_SECONDS = 30.0  # aimed at, so that checkpoints stay within a minute of each other

# On a CPU, vectorise over as many networks as stay near the cache. A batch then takes seconds at
# most sizes: often enough for progress, and seldom enough to cost nothing.
_CPU_LANE_BYTES = 2**21
_CPU_LANES = 16
_CPU_BATCH_BYTES = 2**31
_CPU_BATCH = 1024
_CPU_PASS_BYTES = 2**25  # on each core, for what one piece hands to the next
# XLA's CPU devices wait for each other at every piece; threads on one device do not. But a device
# runs at most 32 programs at once, and the threads share Python's lock, so many cores stay devices.
_MOST_THREADS = 16
_HOST_BATCH = 32  # the arguments of a host function are large
# A GPU's first batch has not been timed. It is held to what even a slow one would move by then.
_GPU_BATCH_BYTES = 10**13
_GROWTH = 8


class Needs(NamedTuple):
    """What one network takes, in bytes."""

    working: int  # at once
    output: int
    moved: int  # in all
    uses_host: bool = False  # a user's function runs between programs
    calls_back: bool = False  # Python runs inside one: to read a file of draws, or the cone solver
    singly: bool = False  # and for one network at a time, as the cone solver does


class Placement(NamedTuple):
    """Where a batch's networks lie among the slots."""

    slots: NDArray  # of each network
    networks: NDArray  # of each slot, counted from the batch's first; a spare slot repeats one
    blocks: NDArray  # that each device computes


class Plan(NamedTuple):
    """In a pass, each device runs up to `blocks` blocks of `lanes` networks in turn.

    Each of `threads` runs passes of its own.
    """

    devices: list[jax.Device]
    blocks: int
    lanes: int
    batch_size: int  # the most networks of a batch, which may take several passes
    threads: int = 1

    @property
    def workers(self) -> int:
        """The GPUs or cores in use."""
        return len(self.devices) * self.threads

    @property
    def slots(self) -> int:
        """The networks of a pass."""
        return len(self.devices) * self.blocks * self.lanes

    def passes(self, count: int) -> list[range]:
        """Divide a batch. The last passes are short, so that the threads end together."""
        found = []
        at = 0
        least = min(self.slots / 4, count / self.threads)
        while at < count:
            blocks = math.ceil(max((count - at) / self.threads, least) / self.lanes)
            found.append(range(at, min(at + min(blocks * self.lanes, self.slots), count)))
            at = found[-1].stop
        return found

    def placed(self, count: int) -> Placement:
        """Spread `count` networks evenly over the devices."""
        share = self.lanes * -(-count // (len(self.devices) * self.lanes))
        devices, places = np.divmod(np.arange(count), share)
        slots = devices * self.blocks * self.lanes + places
        networks = np.full(self.slots, count - 1)
        networks[slots] = np.arange(count)
        blocks = -(-np.bincount(devices, minlength=len(self.devices)) // self.lanes)
        return Placement(slots, networks, blocks.astype(np.int32))

    def narrowed(self, factor: float = 2) -> "Plan | None":
        """Return a plan that many times smaller; None if there is none."""
        if self.blocks > 1:
            plan = self._replace(blocks=max(int(self.blocks / factor), 1))
        elif self.lanes > 1:
            plan = self._replace(lanes=max(int(self.lanes / factor), 1))
        else:
            return None
        return plan._replace(batch_size=min(self.batch_size, plan.slots * plan.threads))


def next_size(plan: Plan, unit: int, count: int, seconds: float) -> int:
    """Return the size of the batch after one of `count` networks, in whole `unit`s."""
    fitting = count * min(BATCH_SECONDS / max(seconds, 1e-9), _GROWTH)
    return min(max(int(fitting // unit), 1) * unit, plan.batch_size)


def gpu_share(s: Settings, devices: int, needs: Needs | None = None) -> int:
    """Return the networks that one GPU should have at once, if memory allows."""
    share = -(-min(s.batch_size or s.networks, s.networks) // devices)
    if needs is None:
        return share
    if needs.singly:
        return 1
    most = _HOST_BATCH // devices if needs.uses_host else _GPU_BATCH_BYTES // max(needs.moved, 1)
    return share if s.batch_size else max(min(share, most), 1)


def too_large(s: Settings, needed_bytes: int, free_bytes: int) -> InputError:
    """Return the refusal of a network that does not fit in memory."""
    sizes = f"M={s.M}, K={s.K}, tau={s.tau}, N={s.N}"
    cure = "Lower these or draws, or use precision=float32."
    if s.access.population:
        sizes = f"access.population={s.access.population}, {sizes}"
        cure = "Detection holds about access.population × (M·N + tau²) numbers, so lower those."
    elif s.link == "downlink":
        cure = (
            "Lower these, or leave out of schemes max_min, which holds M·K² numbers. So do target "
            "and target_sleep, unless downlink.sinr=orthogonal."
        )
    return InputError(
        f"One network of {sizes} needs about {needed_bytes / 1e9:.3g} GB, and "
        f"{free_bytes / 1e9:.3g} GB is free. {cure}"
    )


def plan_batches(s: Settings, devices: list[jax.Device], free: int, needs: Needs) -> Plan:
    """Lay out a batch in `free` bytes: of each GPU, or of the host."""
    if needs.working > free:
        raise too_large(s, needs.working, free)
    size = _power_of_two(free / (4 * needs.output))
    if not has_gpu_layout(devices[0].platform):
        return _on_cpu(s, devices, free, needs, size)
    devices = devices[: min(s.batch_size or s.networks, s.networks)]
    share = gpu_share(s, len(devices), needs)
    lanes = -(-share // -(-share // max(free // needs.working, 1)))  # equal batches waste least
    size = min(size, min(s.batch_size or _HOST_BATCH, s.networks) if needs.singly else 1)
    plan = Plan(devices, -(-size // (len(devices) * lanes)), lanes, 0)
    return plan._replace(batch_size=min(s.batch_size or plan.slots, plan.slots))


def _on_cpu(s: Settings, devices: list[jax.Device], free: int, needs: Needs, most: int) -> Plan:
    """Lanes and blocks follow the network's sizes, unless memory is short.

    So neither more networks nor other schemes change a compiled piece, and no result depends on
    the batch, even in its last bit.
    """
    # About the bytes of a usual scheme: K×K matrices of each AP, its links, and the draws.
    link = 16 * s.M * s.N * s.K
    draws = min(s.draws, CHUNK) if s.link == "uplink" else 0
    usual = link * (s.K + 56 + 4 * draws)
    handed = link * (4 * s.N + draws) if draws else 24 * s.M * s.K**2  # draws, or coefficients
    lanes = min(_power_of_two(_CPU_LANE_BYTES / usual), _CPU_LANES)
    lanes = 1 if needs.calls_back else min(lanes, _power_of_two(free / (2 * needs.working)))
    devices = devices[: max(1, free // (2 * needs.working * lanes))]
    unit = len(devices) * lanes

    size = min(_CPU_BATCH_BYTES, free // 2) // needs.working
    size = min(size, _HOST_BATCH if needs.uses_host else _CPU_BATCH)
    size = min(min(s.batch_size, s.networks) if s.batch_size else size, most)
    blocks = min(
        _power_of_two(_CPU_PASS_BYTES / (handed * lanes)),
        -(-(size if s.batch_size else min(_CPU_BATCH, most)) // unit),
        _power_of_two(free / (2 * needs.working * unit)),
    )
    step = 1 if s.batch_size else min(unit * blocks, max(size, unit))
    size = max(-(-size // step), 1) * step
    if len(devices) > _MOST_THREADS or needs.calls_back:
        return Plan(devices, blocks, lanes, size)
    return Plan(devices[:1], blocks, lanes, size, threads=len(devices))


def _power_of_two(limit: float) -> int:
    """The largest that is within `limit`, and at least 1."""
    return 2 ** int(math.log2(max(limit, 1)))
