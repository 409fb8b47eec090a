"""The decorator that makes a numerical function public.

It compiles the function, checks the shapes and values of its arguments, and computes in the
precision of its inputs.
"""

import functools
import inspect
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar, get_args

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import AbstractArray, jaxtyped

from cfjax.errors import InputError
from cfjax.numerics import argument_checks
from cfjax.numerics.model_weights import Weights

P = ParamSpec("P")
R = TypeVar("R")


def public(function: Callable[P, R]) -> Callable[P, R]:
    """Wrap `function` with `jax.jit`, conversion of its arguments to arrays, and checks of them.

    - Arguments annotated `str`, `bool` or `int` are static.
    - The precision is float64 if any argument with two or more axes is, and float32 otherwise. All
      arrays are cast to it. If JAX's 64-bit mode is off, a direct call still computes in float64,
      and then returns NumPy arrays.
    - Shapes are checked against the annotations while tracing, so later calls pay nothing for it.
    - A failed check from `cfjax.numerics.argument_checks` raises `InputError`. Under the caller's
      own `jit` or `vmap` it cannot, and the powers `rho_*` are set to NaN instead.
    """
    signature = inspect.signature(function)
    annotations = {name: parameter.annotation for name, parameter in signature.parameters.items()}
    static_names = [
        name for name, annotation in annotations.items() if annotation in (str, bool, int)
    ]

    def checked(**arguments: Any) -> Any:
        arrays = {
            name: value if isinstance(value, Weights) else jnp.asarray(value)
            for name, value in arguments.items()
            if name not in static_names and value is not None and name != "max_iterations"
        }
        real_dtype = np.float64 if _has_float64_matrix(arrays) else np.float32
        complex_dtype = np.result_type(real_dtype, np.complex64)
        arrays = jax.tree.map(
            lambda array: array.astype(complex_dtype if jnp.iscomplexobj(array) else real_dtype),
            arrays,
        )
        _check_shapes(function.__name__, arrays, annotations)
        failed = argument_checks.run_checks(arrays)
        arrays = argument_checks.nan_powers_on_failure(arrays, failed)
        # A GPU would otherwise multiply float32 matrices in the coarser TF32 format.
        with jax.default_matmul_precision("highest"):
            return function(**{**arguments, **arrays}), failed  # type: ignore[call-arg]

    checked.__name__ = function.__name__
    compiled = jax.jit(checked, static_argnames=static_names)

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> R:
        arguments = {
            name: value
            if name in (*static_names, "max_iterations")
            else _as_numeric(function, name, value)
            for name, value in signature.bind(*args, **kwargs).arguments.items()
        }
        if _would_round_to_float32(arguments):
            # Return NumPy arrays: JAX would round its own to float32 at the next operation.
            with jax.enable_x64(True):
                result, failed = jax.device_get(compiled(**arguments))
        else:
            result, failed = compiled(**arguments)
        for message, has_failed in failed.items():
            if not isinstance(has_failed, jax.core.Tracer) and has_failed:
                raise InputError(f"{function.__name__}: {message}")
        return result

    return call


def _as_numeric(function: Callable, name: str, value: Any) -> Any:
    """Convert a list, a DataFrame or the like to an array, and an integer to a float."""
    if isinstance(value, int | np.integer):
        return float(value)  # as an int32, 10**11 would overflow
    is_traced = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value))
    if is_traced or value is None or isinstance(value, float | jax.Array | Weights):
        return value
    try:
        array = np.asarray(value)
        return array if array.dtype.kind in "fc" else array.astype(float)
    except (ValueError, TypeError) as error:
        raise InputError(
            f"{function.__name__}: {name} must hold only numbers, in rows of one length ({error}). "
            "Leave out any labels."
        ) from None


def _has_float64_matrix(arguments: dict[str, Any]) -> bool:
    return any(
        getattr(value, "ndim", 0) >= 2 and value.dtype in (np.float64, np.complex128)
        for value in arguments.values()
    )


def _would_round_to_float32(arguments: dict[str, Any]) -> bool:
    """Return whether JAX would round float64 inputs, in a direct call that can prevent it."""
    if jax.config.read("jax_enable_x64") or not _has_float64_matrix(arguments):
        return False
    # Inside a caller's transformation, the caller sets the precision. The extra operation returns
    # a tracer under `jit` even if every argument is a constant.
    leaves = [*jax.tree.leaves(arguments), jnp.negative(0.0)]
    return not any(isinstance(leaf, jax.core.Tracer) for leaf in leaves)


def _check_shapes(function_name: str, arrays: dict[str, Any], annotations: dict[str, Any]) -> None:
    """Raise `InputError` if an array's shape or dtype does not match its annotation."""
    with jaxtyped("context"):
        for name, array in arrays.items():
            options = get_args(annotations[name]) or (annotations[name],)
            array_types = [
                array_type for array_type in options if issubclass(array_type, AbstractArray)
            ]
            if array_types and not any(isinstance(array, array_type) for array_type in array_types):
                expected = " or ".join(
                    f"{array_type.dtype.__name__.lower()} [{', '.join(array_type.dim_str.split())}]"
                    for array_type in array_types
                )
                shapes = ", ".join(
                    f"{other_name} {list(other.shape)}"
                    for other_name, other in arrays.items()
                    if getattr(other, "ndim", 0)
                )
                raise InputError(
                    f"{function_name}: {name} must be {expected}, but is {array.dtype} "
                    f"{list(array.shape)}. Shapes given: {shapes}. Pass one network, and use "
                    "jax.vmap for several."
                )
