"""Cutting one network's trace into pieces that compile apart.

A piece holds nothing of its neighbours, so it stays the same when another piece changes.
"""

import contextlib
import contextvars
import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax

from cfjax.numerics import jax_internals, trace_cost
from cfjax.numerics.random import is_key, without_key_type

_CUT = jax_internals.marker("cut")
_KEEP = jax_internals.marker("keep")
_marking = contextvars.ContextVar("marking", default=False)


@contextlib.contextmanager
def marking() -> Iterator[None]:
    """Let `cut` and `keep` leave their marks in a trace, which then only `split` can take."""
    token = _marking.set(True)
    try:
        yield
    finally:
        _marking.reset(token)


def cut() -> None:
    """End a piece here."""
    if _CUT and _marking.get():
        _CUT.bind()


def keep(arrays: Any) -> None:
    """Make these outputs of their piece now, so that a later piece can use them as it is."""
    if _KEEP and _marking.get():
        _KEEP.bind(*jax.tree.leaves(arrays))


class Wiring(NamedTuple):
    """The arrays that a piece takes and gives, by number. The trace's own inputs come first."""

    own: list[int]  # the network's; the first is always input 0
    shared: list[int]  # the same for all networks
    outputs: list[int]


class Piece(NamedTuple):
    """A function from the lists `own` and `shared` of its wiring to its outputs."""

    function: Callable[[list, list], list]
    arguments: tuple[list, list]  # their shapes
    wiring: Wiring
    calls_back: bool  # to Python, while it runs


def split(traced: Any, own_inputs: int) -> tuple[list[Piece], list[int]] | None:
    """Return the pieces in order, and the numbers of the trace's outputs; None if JAX cannot cut.

    The first `own_inputs` inputs are the network's own. What no output needs is left out.
    """
    whole = traced.jaxpr
    constants = dict(zip(traced.jaxpr.constvars, traced.consts, strict=True))
    numbers = {id(var): number for number, var in enumerate(whole.invars)}
    shared = set(whole.invars[own_inputs:])

    def numbered(variables: list) -> list[int]:
        return [numbers.setdefault(id(var), len(numbers)) for var in variables]

    made = {id(var) for equation in whole.eqns for var in equation.outvars}
    # Outputs that are constants or inputs leave through the last piece.
    passing = [var for var in whole.outvars if id(var) not in made]
    needed = set(map(id, [*whole.outvars, *_kept(whole)]))
    pieces = []
    for equations in reversed(_stretches(whole.eqns)):
        outputs = [var for equation in equations for var in equation.outvars if id(var) in needed]
        outputs = outputs + passing
        passing = []
        part = _pruned(whole, equations, outputs)
        if part is None:
            return None
        jaxpr, body, inputs = part
        if not (outputs or jaxpr.effects):
            continue
        needed |= set(map(id, inputs))
        given = [var for var in dict.fromkeys([whole.invars[0], *inputs]) if var not in constants]
        groups = [x for x in given if x not in shared], [x for x in given if x in shared]
        function = functools.partial(_evaluate, body, inputs, constants, groups)
        shapes = [_shape(x) for x in groups[0]], [_shape(x) for x in groups[1]]
        wiring = Wiring(*map(numbered, (*groups, outputs)))
        pieces.append(Piece(function, shapes, wiring, trace_cost.calls_back(jaxpr)))
    return pieces[::-1], numbered(whole.outvars)


def computed(traced: Any) -> Any:
    """Return the jaxpr without what no piece will compute, as far as JAX can tell."""
    whole = traced.jaxpr
    equations = [equation for stretch in _stretches(whole.eqns) for equation in stretch]
    outputs = [*whole.outvars, *_kept(whole)]
    part = _pruned(whole, equations, outputs)
    return part[0] if part else whole


def uncut(
    function: Callable[[Any, Any], Any], own: Any, shared: Any
) -> tuple[list[Piece], list[int]]:
    """As `split`, with all of `function(own, shared)` in one piece."""
    tree = jax.tree.structure((own, shared))
    own = jax.tree.leaves(own)
    shared = jax.tree.leaves(shared)

    def flat(own: list, shared: list) -> list:
        return jax.tree.leaves(function(*jax.tree.unflatten(tree, own + shared)))

    jaxpr = jax.make_jaxpr(flat)(own, shared).jaxpr
    shapes = [_shape(x) for x in jaxpr.invars]
    inputs = len(jaxpr.invars)
    numbers = list(range(inputs + len(jaxpr.outvars)))
    wiring = Wiring(numbers[: len(own)], numbers[len(own) : inputs], numbers[inputs:])
    arguments = shapes[: len(own)], shapes[len(own) :]
    return [Piece(flat, arguments, wiring, trace_cost.calls_back(jaxpr))], wiring.outputs


def _kept(whole: Any) -> list:
    return [
        var for equation in whole.eqns if equation.primitive is _KEEP for var in equation.invars
    ]


def _stretches(equations: list) -> list[list]:
    stretches: list[list] = [[]]
    for equation in equations:
        if equation.primitive is _CUT:
            stretches.append([])
        elif equation.primitive is not _KEEP:
            stretches[-1].append(equation)
    return stretches


def _pruned(whole: Any, equations: list, outputs: list) -> tuple[Any, Callable, list] | None:
    """What `outputs` need of `equations`, with its inputs in the order of first use."""
    made = {var for equation in equations for var in equation.outvars}
    read = [*(var for equation in equations for var in equation.invars), *outputs]
    inputs = list(dict.fromkeys(x for x in read if trace_cost.is_variable(x) and x not in made))
    return jax_internals.pruned(whole, equations, inputs, outputs)


def _evaluate(
    body: Callable, inputs: list, constants: dict, groups: tuple, own: list, shared: list
) -> list:
    values = constants | {
        var: jax.random.wrap_key_data(value) if is_key(var.aval.dtype) else value
        for var, value in zip(groups[0] + groups[1], own + shared, strict=True)
    }
    return [without_key_type(value) for value in body(*(values[var] for var in inputs))]


def _shape(var: Any) -> jax.ShapeDtypeStruct:
    shape = jax.ShapeDtypeStruct(var.aval.shape, var.aval.dtype)
    return jax.eval_shape(jax.random.key_data, shape) if is_key(shape.dtype) else shape
