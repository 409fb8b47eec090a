"""Laying out a batch of networks on the devices, within their memory."""

import math
from typing import NamedTuple

import jax

from cfjax.engine import hardware
from cfjax.engine.job import Job
from cfjax.errors import InputError

# On a CPU, vectorise over as many networks as stay near the cache. A batch is then sized to take
# seconds: often enough for progress and checkpoints, and seldom enough to cost nothing.
_CPU_LANE_BYTES, _CPU_LANES = 2**21, 16
_CPU_BATCH_BYTES, _CPU_BATCH = 2**29, 1024
# A function on the host may take seconds a network.
_HOST_BATCH = 32


class Plan(NamedTuple):
    """How a batch is laid out: each device runs `blocks` blocks of `lanes` networks in turn."""

    devices: list[jax.Device]
    blocks: int
    lanes: int
    batch_size: int  # networks kept from a batch; the rest of its slots are padding

    @property
    def slots(self) -> int:
        """Networks computed in a batch."""
        return len(self.devices) * self.blocks * self.lanes

    def halved(self) -> "Plan":
        """Return a plan that needs about half the memory."""
        if self.blocks > 1:
            plan = self._replace(blocks=self.blocks // 2)
        elif self.lanes > 1:
            plan = self._replace(lanes=self.lanes // 2)
        else:
            raise InputError(
                "Out of memory on a single network. Lower M, K or draws, or use precision=float32."
            )
        return plan._replace(batch_size=min(self.batch_size, plan.slots))


def plan_batches(
    job: Job, devices: list[jax.Device], working: int, output: int, uses_host: bool = False
) -> Plan:
    """Lay out a batch, given one network's working and output bytes."""
    s, free = job.settings, hardware.free_bytes(devices[0])
    if working > free:
        raise InputError(
            f"One network of M={s.M}, K={s.K}, tau={s.tau}, N={s.N} needs about "
            f"{working / 1e9:.3g} GB, and {free / 1e9:.3g} GB is free. "
            + (
                "Lower these or draws, or use precision=float32."
                if s.link == "uplink"
                else "Lower these, or leave out of schemes max_min, which holds M·K² numbers. So "
                "do target and target_sleep, unless downlink.sinr=orthogonal."
            )
        )
    wanted = min(s.batch_size or s.networks, s.networks)
    if devices[0].platform == "cpu":
        # Lanes depend on the network's size alone, so no result depends on the batch, even in
        # its last bit.
        lanes = min(2 ** int(math.log2(max(_CPU_LANE_BYTES / working, 1))), _CPU_LANES)
        devices = devices[: max(1, min(-(-wanted // lanes), free // (2 * working * lanes)))]
        usual = min(_CPU_BATCH_BYTES // working, _CPU_BATCH)
        if s.link == "downlink" and s.downlink.method == "paper":
            usual = 1
        usual, most = max(usual, len(devices) * lanes), max(free // (4 * output), 1)
    else:
        devices, lanes = devices[:wanted], 1
        usual = most = len(devices) * max(free // (2 * working), 1)
    if uses_host:
        usual = min(usual, _HOST_BATCH)
    size = min(wanted if s.batch_size else usual, most, wanted)
    if not s.batch_size:
        size = -(-s.networks // -(-s.networks // size))  # batches of equal size waste least
    blocks = -(-size // (len(devices) * lanes))
    if devices[0].platform != "cpu":
        blocks, lanes = 1, blocks
    plan = Plan(devices, blocks, lanes, size)
    return plan if s.batch_size else plan._replace(batch_size=plan.slots)
