"""Cutting the trace of one network into pieces that are compiled and cached separately.

While the pipeline is traced, `cut` and `keep` leave markers in the jaxpr, which is JAX's list of
traced operations ("equations"). `split` then cuts the jaxpr at those markers. A piece's code holds
nothing of its neighbours', so it can be reused from the cache when another piece changes.
"""

import contextlib
import contextvars
import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax

from cfjax.numerics import jax_internals, trace_cost
from cfjax.numerics.random import is_key, without_key_type

# These are None if this version of JAX cannot make markers. The trace then stays in one piece.
_CUT = jax_internals.marker_primitive("cut")
_KEEP = jax_internals.marker_primitive("keep")
_is_marking = contextvars.ContextVar("marking", default=False)


@contextlib.contextmanager
def marking() -> Iterator[None]:
    """Enable `cut` and `keep`, which do nothing outside this context.

    A trace with their markers cannot be compiled as it is, and must be passed to `split`.
    """
    token = _is_marking.set(True)
    try:
        yield
    finally:
        _is_marking.reset(token)


def cut() -> None:
    """End the current piece at this point of the trace, and start the next."""
    if _CUT and _is_marking.get():
        _CUT.bind()


def keep(arrays: Any) -> None:
    """Make these arrays outputs of their piece, whether or not a later piece uses them.

    The piece's code then does not depend on the later pieces, so it can be reused when they change.
    """
    if _KEEP and _is_marking.get():
        _KEEP.bind(*jax.tree.leaves(arrays))


class Wiring(NamedTuple):
    """The arrays that a piece takes and returns, by their ids.

    The ids number all arrays that pass between pieces, starting with the inputs of the trace.
    """

    per_network: list[
        int
    ]  # inputs that differ between networks; the first is always the trace's input 0
    shared: list[int]  # inputs that are the same for all networks
    outputs: list[int]


class Piece(NamedTuple):
    """A part of a trace, as a function of one network."""

    # It takes a list of per-network inputs and a list of shared ones, as `wiring` names them.
    function: Callable[[list, list], list]
    arguments: tuple[list, list]  # the shapes and types of those two lists
    wiring: Wiring
    calls_back: bool  # whether it calls Python while it runs


def split(closed_jaxpr: Any, network_input_count: int) -> tuple[list[Piece], list[int]] | None:
    """Cut a trace at its markers, and leave out the operations that no output needs.

    Args:
        closed_jaxpr: the trace with its constants, made under `marking`.
        network_input_count: how many of its inputs differ between networks. These come first, and
            the remaining inputs are shared by all networks.

    Returns:
        The pieces in the order in which they run, and the ids of the trace's outputs. The result
        is None if this version of JAX cannot cut a jaxpr.
    """
    full_jaxpr = closed_jaxpr.jaxpr
    constants = dict(zip(closed_jaxpr.jaxpr.constvars, closed_jaxpr.consts, strict=True))
    array_ids = {id(var): index for index, var in enumerate(full_jaxpr.invars)}
    shared = set(full_jaxpr.invars[network_input_count:])

    def assign_ids(variables: list) -> list[int]:
        return [array_ids.setdefault(id(var), len(array_ids)) for var in variables]

    defined = {id(var) for equation in full_jaxpr.eqns for var in equation.outvars}
    # Outputs that are constants or inputs of the trace are returned by the last piece.
    passed_through = [var for var in full_jaxpr.outvars if id(var) not in defined]
    needed = set(map(id, [*full_jaxpr.outvars, *_kept_variables(full_jaxpr)]))
    pieces = []
    # Going backwards, each piece learns which of its results the later ones need.
    for equations in reversed(_split_at_cuts(full_jaxpr.eqns)):
        outputs = [var for equation in equations for var in equation.outvars if id(var) in needed]
        outputs = outputs + passed_through
        passed_through = []
        pruned = _prune(full_jaxpr, equations, outputs)
        if pruned is None:
            return None
        jaxpr, body, inputs = pruned
        if not (outputs or jaxpr.effects):
            continue
        needed |= set(map(id, inputs))
        arguments = [
            var for var in dict.fromkeys([full_jaxpr.invars[0], *inputs]) if var not in constants
        ]
        groups = (
            [var for var in arguments if var not in shared],
            [var for var in arguments if var in shared],
        )
        function = functools.partial(_evaluate_piece, body, inputs, constants, groups)
        shapes = [_shape_of(var) for var in groups[0]], [_shape_of(var) for var in groups[1]]
        wiring = Wiring(*map(assign_ids, (*groups, outputs)))
        pieces.append(Piece(function, shapes, wiring, trace_cost.calls_back(jaxpr)))
    return pieces[::-1], assign_ids(full_jaxpr.outvars)


def without_dead_code(closed_jaxpr: Any) -> Any:
    """Return a jaxpr of only the operations that the pieces will compute, to estimate their cost.

    If this version of JAX cannot remove the others, the whole jaxpr is returned.
    """
    full_jaxpr = closed_jaxpr.jaxpr
    equations = [equation for segment in _split_at_cuts(full_jaxpr.eqns) for equation in segment]
    outputs = [*full_jaxpr.outvars, *_kept_variables(full_jaxpr)]
    pruned = _prune(full_jaxpr, equations, outputs)
    return pruned[0] if pruned else full_jaxpr


def as_one_piece(
    function: Callable[[Any, Any], Any], network_inputs: Any, shared_inputs: Any
) -> tuple[list[Piece], list[int]]:
    """Return what `split` does, but with all of `function(network_inputs, shared_inputs)` as one.

    This is the fallback for a version of JAX in which `split` fails.
    """
    tree = jax.tree.structure((network_inputs, shared_inputs))
    network_inputs = jax.tree.leaves(network_inputs)
    shared_inputs = jax.tree.leaves(shared_inputs)

    def flat_function(network_leaves: list, shared_leaves: list) -> list:
        return jax.tree.leaves(function(*jax.tree.unflatten(tree, network_leaves + shared_leaves)))

    jaxpr = jax.make_jaxpr(flat_function)(network_inputs, shared_inputs).jaxpr
    shapes = [_shape_of(var) for var in jaxpr.invars]
    input_count = len(jaxpr.invars)
    ids = list(range(input_count + len(jaxpr.outvars)))
    wiring = Wiring(
        ids[: len(network_inputs)], ids[len(network_inputs) : input_count], ids[input_count:]
    )
    arguments = shapes[: len(network_inputs)], shapes[len(network_inputs) :]
    return [Piece(flat_function, arguments, wiring, trace_cost.calls_back(jaxpr))], wiring.outputs


def _kept_variables(jaxpr: Any) -> list:
    """Return the variables that were passed to `keep`."""
    return [
        var for equation in jaxpr.eqns if equation.primitive is _KEEP for var in equation.invars
    ]


def _split_at_cuts(equations: list) -> list[list]:
    """Return the runs of equations between the `cut` markers, without any markers."""
    segments: list[list] = [[]]
    for equation in equations:
        if equation.primitive is _CUT:
            segments.append([])
        elif equation.primitive is not _KEEP:
            segments[-1].append(equation)
    return segments


def _prune(full_jaxpr: Any, equations: list, outputs: list) -> tuple[Any, Callable, list] | None:
    """Return the part of `equations` that `outputs` need, or None if JAX cannot extract it.

    The part is returned as a jaxpr, a function, and its inputs in the order of their first use.
    """
    defined = {var for equation in equations for var in equation.outvars}
    operands = [*(var for equation in equations for var in equation.invars), *outputs]
    inputs = list(
        dict.fromkeys(var for var in operands if trace_cost.is_variable(var) and var not in defined)
    )
    return jax_internals.prune_equations(full_jaxpr, equations, inputs, outputs)


def _evaluate_piece(
    body: Callable,
    inputs: list,
    constants: dict,
    argument_groups: tuple,
    network_arrays: list,
    shared_arrays: list,
) -> list:
    """Call `body` on the values of its `inputs`. Random keys enter and leave as plain integers."""
    values = constants | {
        var: jax.random.wrap_key_data(value) if is_key(var.aval.dtype) else value
        for var, value in zip(
            argument_groups[0] + argument_groups[1], network_arrays + shared_arrays, strict=True
        )
    }
    return [without_key_type(value) for value in body(*(values[var] for var in inputs))]


def _shape_of(var: Any) -> jax.ShapeDtypeStruct:
    """Return the shape and type of a variable, or for a random key those of its integers."""
    shape = jax.ShapeDtypeStruct(var.aval.shape, var.aval.dtype)
    return jax.eval_shape(jax.random.key_data, shape) if is_key(shape.dtype) else shape
