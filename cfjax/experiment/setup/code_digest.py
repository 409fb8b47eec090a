"""Computes a digest of a user's Python function, so that a resumed run can tell if it was edited.

The digest covers the function's bytecode, and the numbers, text and arrays that it reaches through
its defaults, its closure and the globals that it names. It cannot see inside arbitrary objects,
other modules or files. `same_functions` detects changes in those by recomputing a stored network.

Digests are stored in users' result files. Any change to the text that is hashed here would make
their unchanged functions look edited.
"""

import contextlib
import functools
import inspect
import sys
from collections.abc import Callable
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import jax
import numpy as np

from cfjax.files.storage import fingerprint

# Values of these types are described by their `repr`.
_SCALAR_TYPES = (bool, int, float, complex, str, bytes, type(None), Path)


def digest(function: Callable) -> str:
    """Return the digest of a function or a callable object, as in "cpython-311:HASH".

    The prefix names the version of Python, because the bytecode depends on it.
    """
    inner = innermost(function)
    parts = [function] if hasattr(inner, "__qualname__") else [function, inner.__call__]
    description = _describe(parts, frozenset(), getattr(inner, "__module__", None))
    return f"{sys.implementation.cache_tag}:{fingerprint(description.encode())}"


def comparable(first: str, second: str) -> bool:
    """Return whether two fingerprints were computed in the same way, so that they can be compared.

    Either both are digests from the same version of Python, or both are fingerprints of files,
    which have no prefix.
    """
    return first.rpartition(":")[0] == second.rpartition(":")[0]


def innermost(function: Any) -> Any:
    """Return the function inside any decorators and partials."""
    function = inspect.unwrap(function)
    return innermost(function.func) if isinstance(function, functools.partial) else function


def _describe(value: Any, ancestor_ids: frozenset[int], home_module: str | None) -> str:
    """Return a text that describes `value`, and is the same in every process.

    Args:
        ancestor_ids: the ids of the objects that contain `value`. They stop cyclic references.
        home_module: the module of the function that is being digested. Its functions are described
            by their code, and those of other modules only by their names.
    """
    if isinstance(value, _SCALAR_TYPES):
        return repr(value)
    if isinstance(value, ModuleType | type) or id(value) in ancestor_ids:
        return getattr(value, "__name__", "")
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        return _describe_array(value)
    parts = [
        _describe(part, ancestor_ids | {id(value)}, home_module)
        for part in _components(value, home_module)
    ]
    return (
        f"{type(value).__name__}({','.join(sorted(parts) if type(value) is frozenset else parts)})"
    )


def _describe_array(array: Any) -> str:
    """Return the array's shape and a hash of its bytes, or "" if it has no stable bytes."""
    if isinstance(array, jax.core.Tracer) or array.dtype == object:
        return ""
    if jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key):
        array = jax.random.key_data(array)
    return f"{array.shape} {fingerprint(np.asarray(array).tobytes())}"


def _components(value: Any, home_module: str | None) -> list:
    """Return the objects inside `value` that go into its description."""
    if isinstance(value, list | tuple | frozenset):
        return list(value)
    if isinstance(value, dict):
        return list(value.items())
    if isinstance(value, CodeType):
        return [value.co_code, value.co_names, value.co_consts]
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if inspect.ismethod(value):
        return [value.__func__, value.__self__, getattr(value.__self__, "__dict__", None)]
    if inspect.isfunction(value) and value.__globals__.get("__name__") == home_module:
        return [value.__code__, value.__defaults__, value.__kwdefaults__, *_captured_values(value)]
    if hasattr(value, "__wrapped__"):
        return [value.__wrapped__]
    if inspect.isfunction(value):
        return [value.__qualname__]
    return [leaf for leaf in jax.tree.leaves(value) if leaf is not value]


def _captured_values(function: Any) -> list:
    """Return the values of the globals that a function names, and those in its closure."""
    names = sorted(_referenced_names(function.__code__) & function.__globals__.keys())
    values = [function.__globals__[name] for name in names]
    for cell in function.__closure__ or ():
        with contextlib.suppress(ValueError):  # The variable has not been assigned yet.
            values.append(cell.cell_contents)
    return values


def _referenced_names(code: CodeType) -> set[str]:
    """Return the global and attribute names that the code uses, also in its nested functions."""
    nested_names = (
        _referenced_names(constant) for constant in code.co_consts if isinstance(constant, CodeType)
    )
    return set(code.co_names).union(*nested_names)
