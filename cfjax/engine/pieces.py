"""Cutting one network's trace into pieces that compile apart.

A piece holds nothing of its neighbours, so it stays the same when another piece changes.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
from jax.extend import core
from jax.interpreters import partial_eval

from cfjax.numerics import cost

T = TypeVar("T")


def _marker(name: str) -> core.Primitive:
    """An operation that shows in the trace and does nothing."""
    primitive = core.Primitive(name)
    primitive.multiple_results = True
    primitive.def_impl(lambda *_: [])
    primitive.def_abstract_eval(lambda *_: [])
    return primitive


_CUT, _KEEP = _marker("cut"), _marker("keep")


def cut() -> None:
    """End a piece here."""
    _CUT.bind()


def keep(arrays: T) -> T:
    """Make these outputs of their piece now, so that a later piece can use them as it is."""
    _KEEP.bind(*jax.tree.leaves(arrays))
    return arrays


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


def split(traced: core.ClosedJaxpr, own_inputs: int) -> tuple[list[Piece], list[int]]:
    """Return the pieces in order, and the numbers of the trace's outputs.

    The first `own_inputs` inputs are the network's own. What no output needs is left out.
    """
    whole, constants = traced.jaxpr, dict(zip(traced.jaxpr.constvars, traced.consts, strict=True))
    numbers = {id(var): number for number, var in enumerate(whole.invars)}
    shared = set(whole.invars[own_inputs:])

    def numbered(variables: list) -> list[int]:
        return [numbers.setdefault(id(var), len(numbers)) for var in variables]

    made = {id(var) for equation in whole.eqns for var in equation.outvars}
    # Outputs that are constants or inputs leave through the last piece.
    passing = [var for var in whole.outvars if id(var) not in made]
    kept = [
        var for equation in whole.eqns if equation.primitive is _KEEP for var in equation.invars
    ]
    needed, pieces = set(map(id, [*whole.outvars, *kept])), []
    for equations in reversed(_stretches(whole.eqns)):
        outputs = [var for equation in equations for var in equation.outvars if id(var) in needed]
        outputs, passing = outputs + passing, []
        jaxpr, inputs = _pruned(whole, equations, outputs)
        if not (outputs or jaxpr.effects):
            continue
        needed |= set(map(id, inputs))
        given = [var for var in dict.fromkeys([whole.invars[0], *inputs]) if var not in constants]
        groups = [x for x in given if x not in shared], [x for x in given if x in shared]
        function = functools.partial(_evaluate, jaxpr, inputs, constants, groups)
        shapes = [_shape(x) for x in groups[0]], [_shape(x) for x in groups[1]]
        wiring = Wiring(*map(numbered, (*groups, outputs)))
        pieces.append(Piece(function, shapes, wiring, cost.calls_back(jaxpr)))
    return pieces[::-1], numbered(whole.outvars)


def without_key_type(leaf: Any) -> Any:
    """Return a random key as plain words, and anything else as it is."""
    return jax.random.key_data(leaf) if _is_key(jax.numpy.result_type(leaf)) else leaf


def _stretches(equations: list) -> list[list]:
    stretches: list[list] = [[]]
    for equation in equations:
        if equation.primitive is _CUT:
            stretches.append([])
        elif equation.primitive is not _KEEP:
            stretches[-1].append(equation)
    return stretches


def _pruned(whole: core.Jaxpr, equations: list, outputs: list) -> tuple[core.Jaxpr, list]:
    """Return what `outputs` need of `equations`, and its inputs in the order of first use."""
    made = {var for equation in equations for var in equation.outvars}
    read = [*(var for equation in equations for var in equation.invars), *outputs]
    inputs = list(dict.fromkeys(x for x in read if isinstance(x, core.Var) and x not in made))
    effects = set().union(*(equation.effects for equation in equations))
    jaxpr = core.Jaxpr(
        [], inputs, outputs, equations, effects, whole.debug_info.with_unknown_names()
    )
    jaxpr, used = partial_eval.dce_jaxpr(jaxpr, [True] * len(outputs))
    return jaxpr, [var for var, kept in zip(inputs, used, strict=True) if kept]


def _evaluate(
    jaxpr: core.Jaxpr, inputs: list, constants: dict, groups: tuple, own: list, shared: list
) -> list:
    values = constants | {
        var: jax.random.wrap_key_data(value) if _is_key(var.aval.dtype) else value
        for var, value in zip(groups[0] + groups[1], own + shared, strict=True)
    }
    outputs = core.jaxpr_as_fun(core.ClosedJaxpr(jaxpr, []))(*(values[var] for var in inputs))
    return [without_key_type(value) for value in outputs]


def _shape(var: Any) -> jax.ShapeDtypeStruct:
    shape = jax.ShapeDtypeStruct(var.aval.shape, var.aval.dtype)
    return jax.eval_shape(jax.random.key_data, shape) if _is_key(shape.dtype) else shape


def _is_key(dtype: Any) -> bool:
    return jax.dtypes.issubdtype(dtype, jax.dtypes.prng_key)
