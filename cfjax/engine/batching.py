"""Running many networks at once, sharded over the local devices."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from cfjax.engine import hardware
from cfjax.engine.job import Job
from cfjax.engine.memory import peak_bytes
from cfjax.engine.simulation import simulate
from cfjax.errors import InputError
from cfjax.numerics.blocks import map_rows

# On a CPU, vectorise over as many networks as stay near the cache. A batch is then sized to take
# seconds: often enough for progress and checkpoints, and seldom enough to cost nothing.
_CPU_LANE_BYTES, _CPU_LANES = 2**21, 16
_CPU_BATCH_BYTES, _CPU_BATCH = 2**29, 1024
# Powers may pass their limit by this much, for rounding in float32.
_POWER_SLACK = 1e-4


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


def sharded(function: Callable[[Any, Any], Any], devices: list[jax.Device], lanes: int) -> Any:
    """Jit `function(row, shared)` over rows that are split evenly between `devices`."""
    rows, whole = PartitionSpec("networks"), PartitionSpec()
    return jax.jit(
        jax.shard_map(
            lambda part, shared: map_rows(lambda row: function(row, shared), part, lanes),
            mesh=Mesh(np.array(devices), ("networks",)),
            in_specs=(rows, whole),
            out_specs=rows,
            check_vma=False,
        )
    )


class Engine:
    """A job, traced and planned but not yet compiled. Faults in schemes surface on creation."""

    def __init__(self, job: Job, devices: list[jax.Device]) -> None:
        self.job = job
        site = {name: array[0] for name, array in job.site.items() if len(array) == 1}
        self._varying = {name: array for name, array in job.site.items() if len(array) > 1}
        self._shared = np.uint32(job.settings.seed), site

        @jax.jit  # so that this one trace also serves the batched program
        def one(row: tuple, shared: tuple) -> dict:
            return simulate(job, jax.random.key(shared[0]), row[0], row[1] | shared[1])

        self._one = one
        self._compiled: Any = None
        row = jax.tree.map(lambda leaf: leaf[0], self._rows(job.settings.first_network, 1, 1))
        traced = one.trace(row, self._shared)
        output = sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(traced.out_info))
        self.plan = _plan(job, devices, peak_bytes(traced.jaxpr.jaxpr), output)

    def lower(self, **options: Any) -> Any:
        """Return the batched program, lowered but not compiled."""
        rows = self._rows(self.job.settings.first_network, 1, self.plan.slots)
        program = sharded(self._one, self.plan.devices, self.plan.lanes)
        return program.trace(rows, self._shared).lower(**options)

    def compile(self) -> Any:
        """Return the batched program, compiled once for the plan."""
        if self._compiled is None:
            self._compiled = self.lower().compile()
        return self._compiled

    def run(
        self, start: int, stop: int, notify: Callable[[str], None]
    ) -> Iterator[tuple[int, dict[str, NDArray]]]:
        """Yield (first network, datasets) batch by batch. A short batch is padded."""
        while start < stop:
            count = min(self.plan.batch_size, stop - start)
            try:
                batch = self._run_batch(start, count)
            except jax.errors.JaxRuntimeError as error:
                if "RESOURCE_EXHAUSTED" not in str(error):
                    raise
                self.plan, self._compiled = self.plan.halved(), None
                notify(f"Out of memory: going on with batches of {self.plan.batch_size}.")
                continue
            self._check_powers(start, batch)
            yield start, batch
            start += count

    def _run_batch(self, start: int, count: int) -> dict[str, NDArray]:
        program = self.compile()
        # Each core is a device already, so LAPACK's own threads would only contend.
        with threadpool_limits(1):
            rows = self._rows(start, count, self.plan.slots)
            batch = jax.block_until_ready(program(rows, self._shared))
        return {key: np.asarray(values)[:count] for key, values in batch.items()}

    def _rows(self, start: int, count: int, slots: int) -> tuple[NDArray, dict[str, NDArray]]:
        indices = start + np.minimum(np.arange(slots), count - 1).astype(np.uint32)
        return indices, {name: array[indices] for name, array in self._varying.items()}

    def _check_powers(self, start: int, batch: dict[str, NDArray]) -> None:
        for key in [key for key in batch if key.startswith("excess/")]:
            excess = batch.pop(key)
            if (bad := np.flatnonzero(~(excess <= _POWER_SLACK))).size:
                uplink = self.job.settings.link == "uplink"
                rule = "0 ≤ eta ≤ 1" if uplink else "eta ≥ 0 and (eta * gamma).sum(1) ≤ 1"
                fault = "are NaN" if np.isnan(excess[bad[0]]) else "break the constraints"
                raise InputError(
                    f"Scheme {key.removeprefix('excess/')} returned powers that {fault} in "
                    f"network {start + bad[0]}. They must satisfy {rule}: scale or clip them."
                )


def _plan(job: Job, devices: list[jax.Device], working: int, output: int) -> Plan:
    """Lay out a batch, given one network's working and output bytes."""
    s, free = job.settings, hardware.free_bytes(devices[0])
    if working > free:
        raise InputError(
            f"One network of M={s.M}, K={s.K}, tau={s.tau}, N={s.N} needs about "
            f"{working / 1e9:.3g} GB, and {free / 1e9:.3g} GB is free. "
            + (
                "Lower these or draws, or use precision=float32."
                if s.link == "uplink"
                else "Lower these, or leave the scheme max_min, which holds M·K² numbers, out of "
                "schemes."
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
    size = min(wanted if s.batch_size else usual, most, wanted)
    if not s.batch_size:
        size = -(-s.networks // -(-s.networks // size))  # batches of equal size waste least
    blocks = -(-size // (len(devices) * lanes))
    if devices[0].platform != "cpu":
        blocks, lanes = 1, blocks
    plan = Plan(devices, blocks, lanes, size)
    return plan if s.batch_size else plan._replace(batch_size=plan.slots)
