"""Running many networks at once, sharded over the local devices."""

from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from jax.extend.core import jaxpr_as_fun
from jax.sharding import Mesh, PartitionSpec
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from cfjax.engine import calls, hardware, run_time_values
from cfjax.engine.host import HostCall, HostWork
from cfjax.engine.job import Job
from cfjax.engine.memory import peak_bytes
from cfjax.engine.plan import plan_batches
from cfjax.engine.simulation import simulate
from cfjax.errors import InputError
from cfjax.numerics.blocks import map_rows

# Of one network, or with a leading axis of networks: its index, its arrays from files, and the
# answers of the host functions so far.
Row = tuple[NDArray, dict[str, NDArray], list]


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
    """A job, traced and planned but not yet compiled. Faults in stages surface on creation.

    A job is one program, and one more for each call of a host function.
    """

    def __init__(self, job: Job, devices: list[jax.Device]) -> None:
        self.job = job
        self.warnings: dict[str, None] = {}  # in order, each once
        files = {name: array[0] for name, array in job.site.items() if len(array) == 1}
        self._varying = {name: array for name, array in job.site.items() if len(array) > 1}
        self._shared = np.uint32(job.settings.seed), run_time_values.extract(job), files
        self._host: dict[int, HostWork] = {}  # by the number of answers before it
        self._layouts: dict[int, list] = {}
        self._compiled: dict[int, Any] = {}
        self._one = jax.jit(self._trace)

        row = jax.tree.map(lambda leaf: leaf[0], self._rows(job.settings.first_network, 1, 1))
        working = output = 0
        while True:
            traced = self._one.trace(row, self._shared)
            working = max(working, peak_bytes(traced.jaxpr.jaxpr))
            leaves = jax.tree.leaves(traced.out_info)
            output += sum(leaf.size * leaf.dtype.itemsize for leaf in leaves)
            if (work := self._host.get(len(row[2]))) is None:
                break
            row[2].append(work.example(traced.out_info))
        self.working_bytes = working  # of one network, at most
        self.plan = plan_batches(job, devices, working, output, bool(self._host))

    def lower(self, rows: Row | None = None, **options: Any) -> Any:
        """Return the batched program, lowered but not compiled."""
        rows = rows or self._rows(self.job.settings.first_network, 1, self.plan.slots)
        traced = self._one.trace(jax.tree.map(lambda leaf: leaf[0], rows), self._shared)

        def one(*arguments: Any) -> Any:
            # A call of `_one` would trace it again, since sharding changes its arguments' types.
            outputs = jaxpr_as_fun(traced.jaxpr)(*jax.tree.leaves(arguments))
            return jax.tree.unflatten(jax.tree.structure(traced.out_info), outputs)

        program = sharded(one, self.plan.devices, self.plan.lanes)
        return program.trace(rows, self._shared).lower(**options)

    def compile(self, rows: Row) -> Any:
        """Return the batched program that takes `rows`, compiled once for the plan."""
        answered = len(rows[2])
        if answered not in self._compiled:
            options = hardware.compiler_options(self.plan.devices[0], self.working_bytes)
            self._compiled[answered] = self.lower(rows).compile(options)
        return self._compiled[answered]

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
                self.plan, self._compiled = self.plan.halved(), {}
                notify(f"Out of memory: going on with batches of {self.plan.batch_size}.")
                continue
            _raise_first_fault(start, batch)
            yield start, batch
            start += count

    def _trace(self, row: Row, shared: tuple) -> Any:
        """Return one network's results, or the arguments of its next host function."""
        (index, varying, answers), (seed, values, files) = row, shared
        caller = calls.Calls(self.job.settings.radio, answers, self.warnings.setdefault)
        job, key = run_time_values.insert(self.job, values), jax.random.key(seed)
        try:
            return simulate(job, key, index, varying | files, caller) | caller.faults  # type: ignore[arg-type]
        except HostCall as call:
            self._host[len(answers)] = call.work
            return call.arguments

    def _run_batch(self, start: int, count: int) -> dict[str, NDArray]:
        rows = self._rows(start, count, self.plan.slots)
        for number in range(len(self._host)):
            arguments, layouts = self._execute(rows), self._layouts.setdefault(number, [])
            answers = self._host[number].answer(arguments, rows[0][:count], layouts)
            rows[2].append(jax.tree.map(lambda leaf: leaf[rows[0] - start], answers))
        return {key: values[:count] for key, values in self._execute(rows).items()}

    def _execute(self, rows: Row) -> Any:
        program = self.compile(rows)
        # Each core is a device already, so LAPACK's own threads would only contend.
        with threadpool_limits(1):
            return jax.tree.map(np.asarray, jax.block_until_ready(program(rows, self._shared)))

    def _rows(self, start: int, count: int, slots: int) -> Row:
        indices = start + np.minimum(np.arange(slots), count - 1).astype(np.uint32)
        return indices, {name: array[indices] for name, array in self._varying.items()}, []


def _raise_first_fault(start: int, batch: dict[str, NDArray]) -> None:
    """Take the faults' flags out of `batch`. They are numbered in the order of the stages."""
    for key in sorted(key for key in batch if key.startswith(calls.FAULT)):
        if (flags := batch.pop(key)).any():
            message = key.removeprefix(calls.FAULT).lstrip("0123456789")
            raise InputError(message.replace(calls.NETWORK, str(start + flags.argmax())))
