"""Tracing a job as a function of one network.

This is where the engine calls the pipeline: `network_pipeline` builds the network of each variant,
and `scheme_pipeline` evaluates the schemes on it. The trace gives an estimate of the memory, for
the module `plan`, and the pieces to compile, for the module `chain`.

A "host function" is a user's plain Python, which runs between compiled programs; see the module
`cfjax.simulation.user_code.host`.
"""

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
from cfjax.simulation.stages.site import InputArrays, collect_inputs
from cfjax.simulation.stages.user_metrics import compute_metrics
from cfjax.simulation.user_code import calls
from cfjax.simulation.user_code.host import HostCallNeeded, HostWork


class NetworkInputs(NamedTuple):
    """The inputs of one network or, with a leading axis on each array, of several networks."""

    number: NDArray  # the network's number in the run, from which its random keys follow
    files: dict[str, NDArray]  # its arrays from those input files that have one per network
    answers: list  # what the host functions have returned so far, in the order of their calls


class SplitTrace(NamedTuple):
    """The trace of one network, cut into pieces. It takes `NetworkInputs` and the shared inputs."""

    pieces: list[pieces.Piece]
    outputs: list[int]  # the trace's outputs, by their ids in the pieces' wirings
    tree: Any  # the pytree structure of those outputs


class Program:
    """A job as a traceable function of one network.

    A host function cannot be traced, so the trace ends there and returns the function's arguments.
    The next trace takes its answer as an input, and gets further. A job therefore has one trace,
    and one more for each call of a host function.

    Attributes:
        block_bytes: the block size in bytes, or 0 for the CPU layout (see `cfjax.numerics.blocks`).
        warnings: its keys are the warnings from tracing, in order and without repeats.
        own_sinr: the schemes whose rates come from SINRs that a user's power rule returned.
        was_traced: whether the job has been traced at all.
        host_calls: the host function at which a trace ends, by the number of answers that it takes.
        shared: the inputs that are the same for all networks. These are the run-time values, and
            the arrays of the input files that hold only one network.
    """

    def __init__(self, job: Job, block_bytes: int) -> None:
        self.job = job
        self.block_bytes = block_bytes
        self.warnings: dict[str, None] = {}
        self.user_sinr_schemes: set[str] = set()
        self.was_traced = False
        self.host_calls: dict[int, HostWork] = {}
        shared_files = {name: array[0] for name, array in job.site.items() if len(array) == 1}
        self.shared_inputs = run_time_values.extract(job), shared_files
        self._network_files = {name: array for name, array in job.site.items() if len(array) > 1}
        self._jitted_trace = jax.jit(pieces.marking()(self._trace))

    def inputs_for(self, numbers: NDArray) -> NetworkInputs:
        """Return the inputs of the networks with these numbers, before any host function runs."""
        return NetworkInputs(
            numbers, {name: array[numbers] for name, array in self._network_files.items()}, []
        )

    def first_network(self) -> NetworkInputs:
        """Return the inputs of a batch that holds only the job's first network."""
        return self.inputs_for(np.array([self.job.settings.first_network], np.uint32))

    def operations(self) -> float:
        """Return a lower bound on one network's floating-point operations."""
        traced = self._jitted_trace.trace(self._first_row(self.first_network()), self.shared_inputs)
        return trace_cost.operations(pieces.without_dead_code(traced.jaxpr))

    def estimate_needs(self) -> Needs:
        """Trace the whole job, and return an estimate of what one network takes.

        Host functions are not called, but replaced by example answers. An error in any other stage
        is raised here.
        """
        row = self._first_row(self.first_network())
        peak_bytes = output_bytes = moved_bytes = 0
        while True:
            traced = self._jitted_trace.trace(row, self.shared_inputs)
            jaxpr = pieces.without_dead_code(traced.jaxpr)
            outputs = jax.tree.leaves(traced.out_info)
            peak_bytes = max(peak_bytes, trace_cost.peak_bytes(jaxpr))
            moved_bytes = moved_bytes + trace_cost.moved_bytes(jaxpr)
            output_bytes += sum(output.size * output.dtype.itemsize for output in outputs)
            host_work = self.host_calls.get(len(row.answers))
            if host_work is None:
                callbacks = trace_cost.calls_back(jaxpr), trace_cost.calls_back_per_network(jaxpr)
                return Needs(
                    peak_bytes, output_bytes, moved_bytes, bool(self.host_calls), *callbacks
                )
            row.answers.append(host_work.example(traced.out_info))

    def trace_pieces(self, rows: NetworkInputs) -> SplitTrace:
        """Trace the job for one network of the batch `rows`, and cut the trace into pieces."""
        row = self._first_row(rows)
        traced = self._jitted_trace.trace(row, self.shared_inputs)
        pieces_and_outputs = pieces.split(traced.jaxpr, len(jax.tree.leaves(row)))
        pieces_and_outputs = pieces_and_outputs or pieces.as_one_piece(
            self._trace, row, self.shared_inputs
        )
        return SplitTrace(*pieces_and_outputs, jax.tree.structure(traced.out_info))

    @staticmethod
    def _first_row(rows: NetworkInputs) -> NetworkInputs:
        """Return the inputs of a batch's first network, without the leading axis."""
        return jax.tree.map(lambda leaf: leaf[0], rows)

    def _trace(self, row: NetworkInputs, shared: tuple) -> Any:
        """Return one network's datasets and faults, or the arguments of its next host function."""
        values, files = shared
        self.was_traced = True
        caller = calls.StageCaller(row.answers, self.warnings.setdefault)
        job = run_time_values.insert(self.job, values)
        try:
            with blocks.with_block_bytes(self.block_bytes), jax_settings.standard_options():
                return _simulate(job, row.number, row.files | files, caller), caller.faults  # type: ignore[arg-type]
        except HostCallNeeded as call:
            self.host_calls[len(row.answers)] = call.work
            return call.arguments
        finally:
            self.user_sinr_schemes |= caller.own_sinr


def _simulate(job: Job, number: Integer, files: InputArrays, caller: Caller) -> dict[str, Array]:
    """Run the pipeline on one network, and return its row of each dataset by the dataset's path.

    For each variant, the network is one piece of the program, each group of schemes is another,
    and the user's metrics are the last.
    """
    records: dict[str, dict[str, Array]] = {}  # by their groups in the result file
    for index, variant in enumerate(job.variants):
        pieces.cut()
        site, network = network_pipeline.build_numbered_network(variant, number, files, caller)
        if variant.settings.save_inputs:
            records[f"inputs/{variant.name}" if index else "inputs"] = collect_inputs(site, network)
        # Draws and per-link matrices are large, so they are handed on only if a scheme uses them.
        pieces.keep([array for array in jax.tree.leaves(network) if np.ndim(array) <= 2])
        bounds: scheme_pipeline.HardeningCache = {}
        results: dict[str, scheme_pipeline.SchemeResult] = {}
        for schemes in variant.grouped_schemes():
            pieces.cut()
            results |= scheme_pipeline.run_schemes(schemes, variant, network, bounds, caller)
            pieces.keep(list(bounds.values()))
        pieces.cut()
        for name, (scheme_network, answer, record, _) in results.items():
            path = f"schemes/{variant.stored_name(name)}"
            records[path] = record
            records[f"{path}/metrics"] = compute_metrics(
                variant.metrics, scheme_network, answer, caller
            )
    return {
        f"{group}/{key}": array
        for group, record in records.items()
        for key, array in record.items()
    }
