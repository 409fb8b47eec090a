"""Estimates of a function's memory and work from its jaxpr, without compiling it.

A jaxpr is JAX's traced form of a function: a list of equations, each of which applies one primitive
operation. The estimates are used to choose the sizes of blocks and batches, and to report speed.
"""

import math
from typing import Any

Jaxpr = Any  # JAX has no stable public name for this class

_ASSUMED_ITERATIONS = 4  # for a loop whose length depends on the data
# The floating-point operations to factorise a real n×n matrix, divided by n³.
_FACTORISATION_FLOPS = {"cholesky": 1 / 3, "lu": 2 / 3, "qr": 4 / 3, "eigh": 9}
_ARITHMETIC_PRIMITIVES = {"add", "add_any", "sub", "mul", "div", "reduce_sum", "reduce_prod"}


def peak_bytes(jaxpr: Jaxpr) -> int:
    """Return the largest total size, in bytes, of the arrays that are alive at the same time.

    The compiler eliminates many of these arrays by fusion, so the estimate errs on the high side.
    """
    alive = {var: _size_bytes(var) for var in jaxpr.outvars if is_variable(var)}
    peak = sum(alive.values())
    for equation in reversed(jaxpr.eqns):
        if not any(var in alive for var in equation.outvars):
            continue
        for var in equation.outvars:
            alive.pop(var, None)
        operands = {var: _size_bytes(var) for var in equation.invars if is_variable(var)}
        output_bytes = sum(map(_size_bytes, equation.outvars)) + _workspace_of_one_matrix(equation)
        nested_peak = max(map(peak_bytes, _nested_jaxprs(equation)), default=0)
        other_bytes = sum(size for var, size in alive.items() if var not in operands)
        # A nested function's peak already includes its operands. A scan, which has a `length`,
        # holds its whole inputs and outputs in addition to what one iteration needs.
        equation_bytes = sum(operands.values()) + output_bytes
        peak = max(
            peak,
            other_bytes
            + (
                equation_bytes + nested_peak
                if "length" in equation.params
                else max(equation_bytes, nested_peak)
            ),
        )
        alive |= operands
    return peak


def moved_bytes(jaxpr: Jaxpr) -> int:
    """Return the total size in bytes of all arrays produced, as a rough measure of the work."""

    def equation_bytes(equation: Any) -> int:
        iterations = equation.params.get(
            "length", _ASSUMED_ITERATIONS if equation.primitive.name == "while" else 1
        )
        return iterations * sum(map(moved_bytes, _nested_jaxprs(equation))) or sum(
            map(_size_bytes, equation.outvars)
        )

    return sum(map(equation_bytes, jaxpr.eqns))


def workspace_bytes(factorisation: str, shape: tuple[int, ...], dtype: Any) -> int:
    """Return the bytes of workspace that cuSOLVER needs for each matrix of a batch.

    The figure for its Jacobi eigensolver, which JAX uses up to order 32, is the one reported in
    CuPy's issue 7261. The others are generous estimates.

    Args:
        factorisation: "cholesky", "lu", "qr" or "eigh".
        shape: the rows and columns of one matrix.
    """
    rows, n = shape
    if factorisation != "eigh":
        return (rows * n + 8) * dtype.itemsize
    return (1024 + (n + 1) ** 2 if n <= 32 else 2**16 + 1024 * n + 4 * n**2) * dtype.itemsize


def operations(jaxpr: Jaxpr) -> float:
    """Return a lower bound on the number of floating-point operations.

    A loop whose length depends on the data counts as one iteration, and a conditional as its
    cheapest branch.
    """

    def equation_operations(equation: Any) -> float:
        if body_counts := [operations(body) for body in _nested_jaxprs(equation)]:
            per_iteration = (
                min(body_counts) if equation.primitive.name == "cond" else sum(body_counts)
            )
            return per_iteration * equation.params.get("length", 1)
        return _primitive_operations(equation)

    return sum(map(equation_operations, jaxpr.eqns))


def _primitive_operations(equation: Any) -> float:
    """Return the real operations of one primitive. A complex multiply-add is four real ones."""
    name = equation.primitive.name
    if not (equation.invars and equation.outvars):
        return 0
    operand = equation.invars[0].aval
    result = equation.outvars[0].aval
    if not (components := {"f": 1, "c": 2}.get(getattr(result.dtype, "kind", ""))):
        return 0
    if name == "dot_general":
        summed_axes = equation.params["dimension_numbers"][0][0]
        return 2 * components**2 * result.size * math.prod(operand.shape[i] for i in summed_axes)
    if name == "triangular_solve":
        return components**2 * result.size * operand.shape[-1]
    if name in _FACTORISATION_FLOPS:
        return _FACTORISATION_FLOPS[name] * components**2 * operand.size * operand.shape[-1]
    return components * max(operand.size, result.size) if name in _ARITHMETIC_PRIMITIVES else 0


def _workspace_of_one_matrix(equation: Any) -> int:
    """Return the workspace in bytes for one matrix if the equation is a factorisation, else 0.

    The workspace of a whole batch is bounded by `cfjax.numerics.factorisations`, and is reserved
    once for all networks.
    """
    name = equation.primitive.name
    if name not in _FACTORISATION_FLOPS:
        return 0
    matrices = equation.invars[0].aval
    return workspace_bytes(name, matrices.shape[-2:], matrices.dtype)


def calls_back(jaxpr: Jaxpr) -> bool:
    """Return whether the program calls back into Python while it runs."""
    return bool(_callbacks(jaxpr))


def calls_back_per_network(jaxpr: Jaxpr) -> bool:
    """Return whether, under `vmap`, the program calls Python separately for each network."""
    return any(
        callback.params.get("vmap_method") != "broadcast_all" for callback in _callbacks(jaxpr)
    )


def _callbacks(jaxpr: Jaxpr) -> list:
    """Return the equations that call Python, including those in nested jaxprs."""
    top_level = [
        equation
        for equation in jaxpr.eqns
        if "callback" in equation.primitive.name or "debug" in equation.primitive.name
    ]
    return top_level + [
        callback
        for equation in jaxpr.eqns
        for body in _nested_jaxprs(equation)
        for callback in _callbacks(body)
    ]


def is_variable(operand: Any) -> bool:
    """Return whether an equation's operand is a variable rather than a literal constant."""
    return not hasattr(operand, "val")


def _size_bytes(var: Any) -> int:
    return math.prod(var.aval.shape) * var.aval.dtype.itemsize


def _nested_jaxprs(equation: Any) -> list[Jaxpr]:
    """Return the bodies of a loop, conditional or call. Other equations have none."""
    values = [
        item
        for parameter in equation.params.values()
        for item in (parameter if isinstance(parameter, tuple) else (parameter,))
    ]
    return [getattr(value, "jaxpr", value) for value in values if hasattr(value, "eqns")]
