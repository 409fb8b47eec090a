"""What every public numerical function promises: checked shapes, its inputs' precision, jit."""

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
    """Jit `function`. Arguments annotated `str`, `bool` or `int` are static.

    The matrices among the arguments set the precision, and the other arrays are cast to it.
    Shapes are checked against the annotations while tracing, so at no cost a call.
    """
    signature = inspect.signature(function)
    annotations = {name: p.annotation for name, p in signature.parameters.items()}
    static = [name for name, annotation in annotations.items() if annotation in (str, bool, int)]

    def traced(**arguments: Any) -> Any:
        arrays = {
            name: value if isinstance(value, Weights) else jnp.asarray(value)
            for name, value in arguments.items()
            if name not in static and value is not None and name != "max_iterations"
        }
        real = np.float64 if _has_double_matrix(arrays) else np.float32
        kinds = {False: real, True: np.result_type(real, np.complex64)}
        arrays = jax.tree.map(lambda array: array.astype(kinds[jnp.iscomplexobj(array)]), arrays)
        _check_shapes(function.__name__, arrays, annotations)
        failed = argument_checks.failures(arrays)
        arrays = argument_checks.spoilt(arrays, failed)
        # A GPU would otherwise multiply float32 matrices in TF32.
        with jax.default_matmul_precision("highest"):
            return function(**{**arguments, **arrays}), failed  # type: ignore[call-arg]

    traced.__name__ = function.__name__
    compiled = jax.jit(traced, static_argnames=static)

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> R:
        arguments = {
            name: value if name in (*static, "max_iterations") else _numbers(function, name, value)
            for name, value in signature.bind(*args, **kwargs).arguments.items()
        }
        if _would_truncate(arguments):
            # NumPy results, because JAX would round its own at the caller's next operation.
            with jax.enable_x64(True):
                result, failed = jax.device_get(compiled(**arguments))
        else:
            result, failed = compiled(**arguments)
        for message, flag in failed.items():
            if not isinstance(flag, jax.core.Tracer) and flag:
                raise InputError(f"{function.__name__}: {message}")
        return result

    return call


def _numbers(function: Callable, name: str, value: Any) -> Any:
    """Return a list, a DataFrame or the like as an array, and an integer as a float."""
    if isinstance(value, int | np.integer):
        return float(value)  # as an int32, 10**11 would overflow
    traced = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value))
    if traced or value is None or isinstance(value, float | jax.Array | Weights):
        return value
    try:
        array = np.asarray(value)
        return array if array.dtype.kind in "fc" else array.astype(float)
    except (ValueError, TypeError) as error:
        raise InputError(
            f"{function.__name__}: {name} must hold only numbers, in rows of one length ({error}). "
            "Leave out any labels."
        ) from None


def _has_double_matrix(arguments: dict[str, Any]) -> bool:
    return any(
        getattr(value, "ndim", 0) >= 2 and value.dtype in (np.float64, np.complex128)
        for value in arguments.values()
    )


def _would_truncate(arguments: dict[str, Any]) -> bool:
    """Whether JAX is about to round float64 inputs, in a plain call where we can prevent it."""
    if jax.config.read("jax_enable_x64") or not _has_double_matrix(arguments):
        return False
    # Inside a caller's transformation, the precision is the caller's.
    leaves = [*jax.tree.leaves(arguments), jnp.negative(0.0)]
    return not any(isinstance(leaf, jax.core.Tracer) for leaf in leaves)


def _check_shapes(function: str, arrays: dict[str, Any], annotations: dict[str, Any]) -> None:
    with jaxtyped("context"):
        for name, array in arrays.items():
            options = get_args(annotations[name]) or (annotations[name],)
            kinds = [kind for kind in options if issubclass(kind, AbstractArray)]
            if kinds and not any(isinstance(array, kind) for kind in kinds):
                wanted = " or ".join(
                    f"{kind.dtype.__name__.lower()} [{', '.join(kind.dim_str.split())}]"
                    for kind in kinds
                )
                shapes = ", ".join(
                    f"{n} {list(a.shape)}" for n, a in arrays.items() if getattr(a, "ndim", 0)
                )
                raise InputError(
                    f"{function}: {name} must be {wanted}, but is {array.dtype} "
                    f"{list(array.shape)}. Shapes given: {shapes}. Pass one network, and use "
                    "jax.vmap for several."
                )
