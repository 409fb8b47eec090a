"""What a traced function costs, found without compiling it."""

import math
from typing import Any

Jaxpr = Any  # its class has no stable name

_USUAL_TRIPS = 4  # of a loop whose length depends on the data
# Floating-point operations for a real matrix of order n, over n³.
_FACTORISATIONS = {"cholesky": 1 / 3, "lu": 2 / 3, "qr": 4 / 3, "eigh": 9}
_ARITHMETIC = {"add", "add_any", "sub", "mul", "div", "reduce_sum", "reduce_prod"}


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
        outputs = sum(map(_size, equation.outvars)) + _workspace_of_one_matrix(equation)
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


def workspace_bytes(factorisation: str, shape: tuple[int, ...], dtype: Any) -> int:
    """Return the workspace that cuSOLVER takes for each matrix of a batch.

    The figure of its Jacobi eigensolver, which JAX uses up to order 32, is as reported in CuPy's
    issue 7261. The others are generous estimates.
    """
    rows, n = shape
    if factorisation != "eigh":
        return (rows * n + 8) * dtype.itemsize
    return (1024 + (n + 1) ** 2 if n <= 32 else 2**16 + 1024 * n + 4 * n**2) * dtype.itemsize


def operations(jaxpr: Jaxpr) -> float:
    """Return a lower bound on the floating-point operations.

    A loop whose length depends on the data counts one trip, and a choice its cheapest branch.
    """

    def of(equation: Any) -> float:
        if bodies := [operations(body) for body in _nested(equation)]:
            once = min(bodies) if equation.primitive.name == "cond" else sum(bodies)
            return once * equation.params.get("length", 1)
        return _arithmetic(equation)

    return sum(map(of, jaxpr.eqns))


def _arithmetic(equation: Any) -> float:
    """The real operations of one primitive. A complex multiply-add takes four real ones."""
    name = equation.primitive.name
    if not (equation.invars and equation.outvars):
        return 0
    operand = equation.invars[0].aval
    result = equation.outvars[0].aval
    if not (parts := {"f": 1, "c": 2}.get(getattr(result.dtype, "kind", ""))):
        return 0
    if name == "dot_general":
        summed_axes = equation.params["dimension_numbers"][0][0]
        return 2 * parts**2 * result.size * math.prod(operand.shape[i] for i in summed_axes)
    if name == "triangular_solve":
        return parts**2 * result.size * operand.shape[-1]
    if name in _FACTORISATIONS:
        return _FACTORISATIONS[name] * parts**2 * operand.size * operand.shape[-1]
    return parts * max(operand.size, result.size) if name in _ARITHMETIC else 0


def _workspace_of_one_matrix(equation: Any) -> int:
    """That of a batch is bounded, and is set aside once for all networks: see `factorisations`."""
    if (name := equation.primitive.name) not in _FACTORISATIONS:
        return 0
    matrices = equation.invars[0].aval
    return workspace_bytes(name, matrices.shape[-2:], matrices.dtype)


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
