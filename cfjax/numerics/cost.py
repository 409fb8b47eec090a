"""What a traced function costs, found without compiling it."""

import math
from typing import Any

Jaxpr = Any  # its class has no stable name

_USUAL_TRIPS = 4  # of a loop whose length depends on the data


def peak_bytes(jaxpr: Jaxpr) -> int:
    """Return the largest total size of the arrays alive at once.

    The compiler fuses many of them away, so this errs on the high side.
    """
    alive = {var: _size(var) for var in jaxpr.outvars if is_variable(var)}
    peak = sum(alive.values())
    for equation in reversed(jaxpr.eqns):
        if not any(var in alive for var in equation.outvars):
            continue
        for var in equation.outvars:
            alive.pop(var, None)
        operands = {var: _size(var) for var in equation.invars if is_variable(var)}
        outputs = sum(map(_size, equation.outvars))
        inner = max(map(peak_bytes, _nested(equation)), default=0)
        others = sum(size for var, size in alive.items() if var not in operands)
        # A nested function's peak counts its own operands; a loop also holds all its slices.
        own = sum(operands.values()) + outputs
        peak = max(peak, others + (own + inner if "length" in equation.params else max(own, inner)))
        alive |= operands
    return peak


def moved_bytes(jaxpr: Jaxpr) -> int:
    """Return the total size of all arrays that are made: a rough measure of the work."""

    def of(equation: Any) -> int:
        trips = equation.params.get(
            "length", _USUAL_TRIPS if equation.primitive.name == "while" else 1
        )
        return trips * sum(map(moved_bytes, _nested(equation))) or sum(map(_size, equation.outvars))

    return sum(map(of, jaxpr.eqns))


def calls_back(jaxpr: Jaxpr) -> bool:
    """Whether it calls Python while it runs."""
    return bool(_callbacks(jaxpr))


def calls_back_singly(jaxpr: Jaxpr) -> bool:
    """Whether, under vmap, it calls Python once for each network."""
    return any(x.params.get("vmap_method") != "broadcast_all" for x in _callbacks(jaxpr))


def _callbacks(jaxpr: Jaxpr) -> list:
    own = [x for x in jaxpr.eqns if "callback" in x.primitive.name or "debug" in x.primitive.name]
    return own + [x for outer in jaxpr.eqns for body in _nested(outer) for x in _callbacks(body)]


def is_variable(operand: Any) -> bool:
    """Whether an equation's operand is a variable, and no literal."""
    return not hasattr(operand, "val")


def _size(var: Any) -> int:
    return math.prod(var.aval.shape) * var.aval.dtype.itemsize


def _nested(equation: Any) -> list[Jaxpr]:
    """The bodies of a loop, branch or call."""
    values = [v for p in equation.params.values() for v in (p if isinstance(p, tuple) else (p,))]
    return [getattr(value, "jaxpr", value) for value in values if hasattr(value, "eqns")]
