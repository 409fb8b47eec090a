"""A job as a traced function of one network."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array
from numpy.typing import NDArray

from cfjax.experiment.engine import pieces, run_time_values
from cfjax.experiment.engine.plan import Needs
from cfjax.numerics import blocks, jax_settings, trace_cost
from cfjax.numerics.shapes import Integer
from cfjax.simulation import network_pipeline, scheme_pipeline
from cfjax.simulation.job import Job
from cfjax.simulation.scheme import Caller
from cfjax.simulation.stages.site import Files, saved_inputs
from cfjax.simulation.stages.user_metrics import measure
from cfjax.simulation.user_code import calls
from cfjax.simulation.user_code.host import HostCall, HostWork


class Row(NamedTuple):
    """One network's inputs, or with a leading axis several networks'."""

    number: NDArray
    files: dict[str, NDArray]
    answers: list  # of the host functions so far


class Traced(NamedTuple):
    """One network's trace, from its `Row` and the shared inputs."""

    pieces: list[pieces.Piece]
    outputs: list[int]  # by their numbers in the pieces' wirings
    tree: Any  # of the outputs


class Program:
    """A job is one trace, and one more for each call of a host function.

    `room` is the bytes of a wide block, or 0 for a CPU's layout.
    """

    def __init__(self, job: Job, room: int) -> None:
        self.job = job
        self.room = room
        self.warnings: dict[str, None] = {}  # in order, each once
        self.own_sinr: set[str] = set()  # the schemes that a user's own SINRs judge
        self.was_traced = False
        self.host: dict[int, HostWork] = {}  # by the number of answers before it
        files = {name: array[0] for name, array in job.site.items() if len(array) == 1}
        self.shared = run_time_values.extract(job), files
        self._varying = {name: array for name, array in job.site.items() if len(array) > 1}
        self._one = jax.jit(pieces.marking()(self._trace))

    def rows(self, numbers: NDArray) -> Row:
        """Return the inputs of those networks."""
        return Row(numbers, {name: array[numbers] for name, array in self._varying.items()}, [])

    def first_network(self) -> Row:
        """Return the inputs of a batch that holds only the job's first network."""
        return self.rows(np.array([self.job.settings.first_network], np.uint32))

    def operations(self) -> float:
        """Return a lower bound on one network's floating-point operations."""
        traced = self._one.trace(self._first(self.first_network()), self.shared)
        return trace_cost.operations(pieces.computed(traced.jaxpr))

    def needs(self) -> Needs:
        """Trace the job. Faults in its stages surface here."""
        row = self._first(self.first_network())
        working = output = moved = 0
        while True:
            traced = self._one.trace(row, self.shared)
            jaxpr = pieces.computed(traced.jaxpr)
            leaves = jax.tree.leaves(traced.out_info)
            working = max(working, trace_cost.peak_bytes(jaxpr))
            moved = moved + trace_cost.moved_bytes(jaxpr)
            output += sum(leaf.size * leaf.dtype.itemsize for leaf in leaves)
            if (work := self.host.get(len(row.answers))) is None:
                callbacks = trace_cost.calls_back(jaxpr), trace_cost.calls_back_singly(jaxpr)
                return Needs(working, output, moved, bool(self.host), *callbacks)
            row.answers.append(work.example(traced.out_info))

    def traced(self, rows: Row) -> Traced:
        """Return the pieces that take `rows`."""
        row = self._first(rows)
        traced = self._one.trace(row, self.shared)
        found = pieces.split(traced.jaxpr, len(jax.tree.leaves(row)))
        found = found or pieces.uncut(self._trace, row, self.shared)
        return Traced(*found, jax.tree.structure(traced.out_info))

    @staticmethod
    def _first(rows: Row) -> Row:
        return jax.tree.map(lambda leaf: leaf[0], rows)

    def _trace(self, row: Row, shared: tuple) -> Any:
        """Return one network's datasets and faults, or the arguments of its next host function."""
        values, files = shared
        self.was_traced = True
        caller = calls.Calls(row.answers, self.warnings.setdefault)
        job = run_time_values.insert(self.job, values)
        try:
            with blocks.widened(self.room), jax_settings.usual():
                return _results(job, row.number, row.files | files, caller), caller.faults  # type: ignore[arg-type]
        except HostCall as call:
            self.host[len(row.answers)] = call.work
            return call.arguments
        finally:
            self.own_sinr |= caller.own_sinr


def _results(job: Job, number: Integer, files: Files, caller: Caller) -> dict[str, Array]:
    """Return the network's row of each dataset, by its path in the result file.

    The network is one piece of the program, each group of schemes another, and the metrics a last.
    """
    groups: dict[str, dict[str, Array]] = {}
    for place, variant in enumerate(job.variants):
        pieces.cut()
        site, network = network_pipeline.numbered(variant, number, files, caller)
        if variant.settings.save_inputs:
            groups[f"inputs/{variant.name}" if place else "inputs"] = saved_inputs(site, network)
        # Draws and the links' matrices are large, and are handed on only if they are used.
        pieces.keep([x for x in jax.tree.leaves(network) if np.ndim(x) <= 2])
        bounds: scheme_pipeline.Bounds = {}
        judged: dict[str, scheme_pipeline.Judged] = {}
        for group in variant.grouped_schemes():
            pieces.cut()
            judged |= scheme_pipeline.judge(group, variant, network, bounds, caller)
            pieces.keep(list(bounds.values()))
        pieces.cut()
        for name, (seen, answer, record) in judged.items():
            path = f"schemes/{variant.stored_name(name)}"
            groups[path] = record
            groups[f"{path}/metrics"] = measure(variant.metrics, seen, answer, caller)
    return {f"{group}/{key}": x for group, record in groups.items() for key, x in record.items()}
