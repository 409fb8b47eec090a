"""A job as a traced function of one network, and as a compiled program over a batch."""

import dataclasses
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import jaxpr_as_fun
from jax.sharding import Mesh, PartitionSpec
from numpy.typing import NDArray

from cfjax.engine import calls, run_time_values
from cfjax.engine.host import HostCall, HostWork
from cfjax.engine.job import Job
from cfjax.engine.plan import Needs, Plan
from cfjax.engine.simulation import simulate
from cfjax.files.weights_file import checksum
from cfjax.numerics import blocks, cost
from cfjax.settings import OPERATIONAL_KEYS
from cfjax.stages.choices import Stage
from cfjax.weights import Weights

# Settings that no stage reads, or that reach it as data or as a stage's options.
_UNREAD = (*OPERATIONAL_KEYS, "first_network", "seed", "catalog", "custom", "variants")


class Row(NamedTuple):
    """One network's inputs, or with a leading axis several networks'."""

    number: NDArray
    files: dict[str, NDArray]
    answers: list  # of the host functions so far


def _source_digest() -> str:
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()


_SOURCE = _source_digest()  # now, so that it is of the code that has been imported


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

    split, mesh = PartitionSpec("networks"), Mesh(np.array(devices), ("networks",))
    specs = split, PartitionSpec(), split
    return jax.jit(
        jax.shard_map(on_device, mesh=mesh, in_specs=specs, out_specs=split, check_vma=False)
    )


class Program:
    """A job is one program, and one more for each call of a host function.

    `room` is the bytes of a wide block, or 0 for a CPU's layout.
    """

    def __init__(self, job: Job, room: int) -> None:
        self.job, self.room = job, room
        self.warnings: dict[str, None] = {}  # in order, each once
        self.host: dict[int, HostWork] = {}  # by the number of answers before it
        files = {name: array[0] for name, array in job.site.items() if len(array) == 1}
        self.shared = np.uint32(job.settings.seed), run_time_values.extract(job), files
        self._varying = {name: array for name, array in job.site.items() if len(array) > 1}
        self._one = jax.jit(self._trace)

    def rows(self, numbers: NDArray) -> Row:
        """Return the inputs of those networks."""
        return Row(numbers, {name: array[numbers] for name, array in self._varying.items()}, [])

    def description(self) -> str | None:
        """Return all that its trace depends on; None if a user's code makes that unknowable."""
        job = run_time_values.blanked(self.job)
        stages = [x for v in job.variants for x in (v.assignment, v.clusters) if x]
        stages += [
            x for v in job.variants for one in v.schemes for x in (one.processing, one.power)
        ]
        if any(stage.custom for stage in stages):
            return None
        shapes = [(name, x.shape[1:], len(x) > 1, str(x.dtype)) for name, x in job.site.items()]
        return repr((_SOURCE, self.room, shapes, _described(job.variants)))

    def needs(self) -> Needs:
        """Trace the job. Faults in its stages surface here."""
        row = self._first(self.rows(np.array([self.job.settings.first_network], np.uint32)))
        working = output = moved = 0
        while True:
            traced = self._one.trace(row, self.shared)
            jaxpr, leaves = traced.jaxpr.jaxpr, jax.tree.leaves(traced.out_info)
            working, moved = max(working, cost.peak_bytes(jaxpr)), moved + cost.moved_bytes(jaxpr)
            output += sum(leaf.size * leaf.dtype.itemsize for leaf in leaves)
            if (work := self.host.get(len(row.answers))) is None:
                return Needs(working, output, moved, bool(self.host), cost.calls_back(jaxpr))
            row.answers.append(work.example(traced.out_info))

    def lower(self, rows: Row, plan: Plan, **options: Any) -> Any:
        """Return the batched program, lowered but not compiled."""
        traced = self._one.trace(self._first(rows), self.shared)

        def one(*arguments: Any) -> Any:
            # A call of `_one` would trace it again, since sharding changes its arguments' types.
            outputs = jaxpr_as_fun(traced.jaxpr)(*jax.tree.leaves(arguments))
            return jax.tree.unflatten(jax.tree.structure(traced.out_info), outputs)

        batched = sharded(one, plan.devices, plan.lanes)
        return batched.trace(rows, self.shared, plan.placed(1).blocks).lower(**options)

    @staticmethod
    def _first(rows: Row) -> Row:
        return jax.tree.map(lambda leaf: leaf[0], rows)

    def _trace(self, row: Row, shared: tuple) -> Any:
        """Return one network's results, or the arguments of its next host function."""
        seed, values, files = shared
        caller = calls.Calls(self.job.settings.radio, row.answers, self.warnings.setdefault)
        job, key = run_time_values.insert(self.job, values), jax.random.key(seed)
        try:
            with blocks.widened(self.room):
                return simulate(job, key, row.number, row.files | files, caller) | caller.faults  # type: ignore[arg-type]
        except HostCall as call:
            self.host[len(row.answers)] = call.work
            return call.arguments


def _described(value: Any) -> Any:
    """The same in every process: functions by name, and a model by its numbers."""
    if isinstance(value, Weights):
        return checksum(value)
    if isinstance(value, Stage):
        return value.function.__module__, value.function.__qualname__, _described(value.options)
    if dataclasses.is_dataclass(value):
        return _described({key: x for key, x in vars(value).items() if key not in _UNREAD})
    if isinstance(value, dict):
        return {key: _described(inner) for key, inner in value.items()}
    return [_described(inner) for inner in value] if isinstance(value, list | tuple) else value
