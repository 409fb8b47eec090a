"""A trace's pieces, compiled side by side or found in the cache, and run one after another."""

from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, NamedTuple

import jax
from numpy.typing import NDArray

from cfjax.experiment.engine import libraries, process_wide, program_cache, sharding, waiting
from cfjax.experiment.engine.limits import core_count
from cfjax.experiment.engine.pieces import Piece, Wiring
from cfjax.experiment.engine.plan import Plan
from cfjax.experiment.engine.program import Row, Traced
from cfjax.experiment.engine.program_cache import ProgramCache
from cfjax.numerics import jax_internals

_WHILE_COMPILING = process_wide.Shared(
    lambda: process_wide.jax_options(
        # A program that came from JAX's own cache could not be saved in ours.
        jax_persistent_cache_min_compile_time_secs=1e9,
        # Each operation's Python stack takes time to lower, to compile and to store.
        jax_traceback_in_locations_limit=0,
    )
)


class Assembly(NamedTuple):
    """How compiled pieces make up a trace."""

    names: list[str]  # in the cache
    wirings: list[Wiring]
    outputs: list[int]
    tree: Any  # of the outputs
    libraries: set[str]  # that the pieces call


class Chain:
    """One trace for all slots of a plan. `shared` holds the inputs that all networks share."""

    def __init__(self, assembly: Assembly, programs: list, plan: Plan, shared: Any) -> None:
        self._recipe = assembly
        self._programs = programs
        self._split, whole = sharding.placements(plan.devices)
        self._shared = jax.device_put(jax.tree.leaves(shared), whole)
        self._last_use = {
            x: step for step, wiring in enumerate(assembly.wirings) for x in wiring.own
        }
        self._last_use |= dict.fromkeys(assembly.outputs, len(programs))

    def __call__(self, rows: Row, blocks: NDArray) -> Any:
        """Return the results of one pass. Several threads may call at once."""
        own, counts = jax.device_put((jax.tree.leaves(rows), blocks), self._split)
        values = dict(enumerate(own + self._shared))
        for step, wiring in enumerate(self._recipe.wirings):
            arguments = ([values[x] for x in group] for group in wiring[:2])
            # A piece that is queued takes one of the device's few places from another thread.
            found = jax.block_until_ready(self._programs[step](*arguments, counts))
            values |= zip(wiring.outputs, found, strict=True)
            for number in wiring.own:
                if self._last_use[number] == step:
                    del values[number]
        return jax.tree.unflatten(self._recipe.tree, [values[x] for x in self._recipe.outputs])


def lowered(piece: Piece, plan: Plan, **options: Any) -> Any:
    """Return the piece for all slots of the plan, lowered but not compiled."""
    split, whole = sharding.placements(plan.devices)
    own, shared = piece.arguments
    shapes = (
        [jax.ShapeDtypeStruct((plan.slots, *x.shape), x.dtype, sharding=split) for x in own],
        [jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=whole) for x in shared],
        jax.ShapeDtypeStruct((len(plan.devices),), "int32", sharding=split),
    )
    batched = sharding.sharded(piece.function, plan.devices, plan.lanes)
    return batched.trace(*shapes).lower(**options)


def prepared(
    trace: Callable[[], Traced],
    description: str | None,
    plan: Plan,
    options: dict[str, Any],
    cache: ProgramCache,
) -> tuple[Assembly, list]:
    """Return the assembly and its programs. If `description` leads to them, nothing is traced."""
    layout = f"{plan[:3]} {options}"
    assembly = cache.get(f"{description} {layout}") if description else None
    if assembly and libraries.set_up(assembly.libraries, plan.devices[0]):
        programs = [cache.get(name) for name in assembly.names]
        if all(programs):
            return assembly, programs

    traced = trace()

    def program(code: Any, name: str, lasting: bool) -> Any:
        if not (found := lasting and cache.get(name)):
            found = jax_internals.compiled(code, options)
            if lasting:  # only now: a program that was loaded loses its code if saved again
                cache.put(name, found)
        return found

    names: list[str] = []
    called: set[str] = set()
    all_last = True
    futures: dict[str, Future] = {}
    with _WHILE_COMPILING, waiting.pool(core_count()) as cores:
        # XLA frees the interpreter, so the next piece is lowered while the last ones compile.
        # Schemes take longer than their network, and start first.
        for step, piece in reversed(list(enumerate(traced.pieces))):
            code = lowered(piece, plan)
            called |= libraries.called_by(text := code.as_text())
            # A callback is an address in this process, and two may look alike.
            identity = None if piece.calls_back else program_cache.identity(code, text, layout)
            name = identity or str(step)
            all_last = all_last and bool(identity)
            if name not in futures:
                futures[name] = cores.submit(program, code, name, bool(identity))
            names.insert(0, name)
        programs = [waiting.result(futures[name]) for name in names]
    wirings = [piece.wiring for piece in traced.pieces]
    assembly = Assembly(names, wirings, traced.outputs, traced.tree, called)
    if description and all_last:
        cache.put(f"{description} {layout}", assembly)
    return assembly, programs
