"""Compiling the pieces of a trace, and running them one after another.

The module `pieces` cuts the trace of one network into pieces. Here each piece is vectorised over
the networks of a pass, and is then either loaded from the cache or compiled, in parallel with the
others. A `Chain` runs the compiled pieces in order, and hands each one's outputs to those that need
them.
"""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, NamedTuple

import jax
from numpy.typing import NDArray

from cfjax.experiment.engine import libraries, process_wide, program_cache, sharding, waiting
from cfjax.experiment.engine.limits import core_count
from cfjax.experiment.engine.pieces import Piece, Wiring
from cfjax.experiment.engine.plan import Plan
from cfjax.experiment.engine.program import NetworkInputs, SplitTrace
from cfjax.experiment.engine.program_cache import ProgramCache
from cfjax.numerics import jax_internals

_JAX_OPTIONS_WHILE_COMPILING = process_wide.SharedContext(
    lambda: process_wide.jax_options(
        # Keep programs out of JAX's own cache. One that came from there could not be saved in ours.
        jax_persistent_cache_min_compile_time_secs=1e9,
        # Leave out each operation's Python stack, which takes time to lower, compile and store.
        jax_traceback_in_locations_limit=0,
    )
)
# Jobs that are compiled side by side may share a piece. One compiles it, and the others wait.
_PIECE_LOCKS: dict[str, threading.Lock] = {}


class Assembly(NamedTuple):
    """How compiled pieces make up a trace. With this, they can run without any tracing."""

    names: list[str]  # each piece's key in the cache, in the order in which they run
    wirings: list[Wiring]  # each piece's inputs and outputs
    outputs: list[int]  # the trace's outputs, by their ids in the wirings
    tree: Any  # the pytree structure of those outputs
    libraries: set[str]  # the native libraries that the pieces call, such as "lapack"


class Chain:
    """The compiled pieces of one trace, as a function that computes one pass of a plan.

    Args:
        assembly: how the pieces are connected.
        programs: the compiled pieces, in order.
        plan: the plan for which they were compiled.
        shared_inputs: the inputs that are the same for all networks.
    """

    def __init__(self, assembly: Assembly, programs: list, plan: Plan, shared_inputs: Any) -> None:
        self._assembly = assembly
        self._programs = programs
        self._row_sharding, replicated = sharding.placements(plan.devices)
        self._shared_inputs = jax.device_put(jax.tree.leaves(shared_inputs), replicated)
        # The last step that reads each array, after which its memory is freed. Outputs are kept.
        self._last_use = {
            array_id: step
            for step, wiring in enumerate(assembly.wirings)
            for array_id in wiring.per_network
        }
        self._last_use |= dict.fromkeys(assembly.outputs, len(programs))

    def __call__(self, rows: NetworkInputs, block_counts: NDArray) -> Any:
        """Return the results of one pass, with one row per slot. Several threads may call at once.

        Args:
            rows: the inputs of the network in each slot.
            block_counts: how many blocks of networks each device is to compute.
        """
        row_arrays, counts = jax.device_put(
            (jax.tree.leaves(rows), block_counts), self._row_sharding
        )
        arrays = dict(enumerate(row_arrays + self._shared_inputs))
        for step, wiring in enumerate(self._assembly.wirings):
            arguments = ([arrays[array_id] for array_id in group] for group in wiring[:2])
            # Wait for each piece. A device accepts only a few programs at once, and a piece that
            # was queued early would take a place that another thread could use.
            outputs = jax.block_until_ready(self._programs[step](*arguments, counts))
            arrays |= zip(wiring.outputs, outputs, strict=True)
            for array_id in wiring.per_network:
                if self._last_use[array_id] == step:
                    del arrays[array_id]
        return jax.tree.unflatten(
            self._assembly.tree, [arrays[array_id] for array_id in self._assembly.outputs]
        )


def lower_piece(piece: Piece, plan: Plan, **options: Any) -> Any:
    """Vectorise a piece over all slots of the plan, and return it lowered but not compiled."""
    row_sharding, replicated = sharding.placements(plan.devices)
    network_arguments, shared_arguments = piece.arguments
    shapes = (
        [
            jax.ShapeDtypeStruct((plan.slots, *array.shape), array.dtype, sharding=row_sharding)
            for array in network_arguments
        ],
        [
            jax.ShapeDtypeStruct(array.shape, array.dtype, sharding=replicated)
            for array in shared_arguments
        ],
        jax.ShapeDtypeStruct((len(plan.devices),), "int32", sharding=row_sharding),
    )
    batched = sharding.sharded(piece.function, plan.devices, plan.lanes)
    return batched.trace(*shapes).lower(**options)


def load_or_compile(
    trace: Callable[[], SplitTrace],
    job_key: str | None,
    plan: Plan,
    compiler_options: dict[str, Any],
    cache: ProgramCache,
) -> tuple[Assembly, list]:
    """Return the assembly of a trace and its compiled pieces, from the cache where possible.

    If the cache holds them all under `job_key`, nothing is traced. Otherwise each piece is lowered
    and looked up by a hash of its code, and is compiled only if it is missing.

    Args:
        trace: traces the job, and returns its pieces.
        job_key: the result of `cache_keys.job_key`, or None if the job has no key.
        plan: the devices, blocks and lanes to compile for.
        compiler_options: XLA's options.
        cache: where to look for programs, and to store new ones.
    """
    layout_key = f"{plan[:3]} {compiler_options}"
    assembly = cache.get(f"{job_key} {layout_key}") if job_key else None
    if assembly and libraries.set_up(assembly.libraries, plan.devices[0]):
        programs = [cache.get(name) for name in assembly.names]
        if all(programs):
            return assembly, programs

    traced = trace()

    def load_or_compile_piece(code: Any, name: str, is_cacheable: bool) -> Any:
        if not is_cacheable:
            return jax_internals.compiled(code, compiler_options)
        with _PIECE_LOCKS.setdefault(name, threading.Lock()):
            if not (program := cache.get(name)):
                program = jax_internals.compiled(code, compiler_options)
                # Save only a new program. One that was loaded would lose its code if saved again.
                cache.put(name, program)
        return program

    names: list[str] = []
    called_libraries: set[str] = set()
    all_cacheable = True
    futures: dict[str, Future] = {}
    with _JAX_OPTIONS_WHILE_COMPILING, waiting.pool(core_count()) as compiler_threads:
        # XLA releases Python's global lock, so the next piece is lowered while earlier ones
        # compile. The order is reversed because schemes take longer to compile than their network.
        for step, piece in reversed(list(enumerate(traced.pieces))):
            code = lower_piece(piece, plan)
            text = code.as_text()
            called_libraries |= libraries.called_by(text)
            # A piece with a callback is never cached: the callback is an address in this process,
            # and two different ones may look alike in the code.
            digest = (
                None if piece.calls_back else program_cache.program_digest(code, text, layout_key)
            )
            name = digest or str(step)
            all_cacheable = all_cacheable and bool(digest)
            if name not in futures:
                futures[name] = compiler_threads.submit(
                    load_or_compile_piece, code, name, bool(digest)
                )
            names.insert(0, name)
        programs = [waiting.result(futures[name]) for name in names]
    wirings = [piece.wiring for piece in traced.pieces]
    assembly = Assembly(names, wirings, traced.outputs, traced.tree, called_libraries)
    if job_key and all_cacheable:
        cache.put(f"{job_key} {layout_key}", assembly)
    return assembly, programs
