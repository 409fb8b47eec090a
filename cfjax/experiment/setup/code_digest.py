"""A digest of a Python function: its code, and the leaves of the values that it holds or names.

It cannot see inside other objects, other modules or files. `same_functions` judges those.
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

_PLAIN = (bool, int, float, complex, str, bytes, type(None), Path)


def digest(function: Callable) -> str:
    """Return the digest, after the name of the Python whose bytecode it is of."""
    inner = innermost(function)
    parts = [function] if hasattr(inner, "__qualname__") else [function, inner.__call__]
    content = _content(parts, frozenset(), getattr(inner, "__module__", None))
    return f"{sys.implementation.cache_tag}:{fingerprint(content.encode())}"


def comparable(first: str, second: str) -> bool:
    """Whether two fingerprints were made in the same way. A file's has no prefix."""
    return first.rpartition(":")[0] == second.rpartition(":")[0]


def innermost(function: Any) -> Any:
    """Return the function inside any decorators and partials."""
    function = inspect.unwrap(function)
    return innermost(function.func) if isinstance(function, functools.partial) else function


def _content(value: Any, seen: frozenset[int], home: str | None) -> str:
    """Describe `value` in the same way in every process. Only `home`'s functions are opened."""
    if isinstance(value, _PLAIN):
        return repr(value)
    if isinstance(value, ModuleType | type) or id(value) in seen:
        return getattr(value, "__name__", "")
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        return _of_array(value)
    parts = [_content(part, seen | {id(value)}, home) for part in _parts(value, home)]
    return (
        f"{type(value).__name__}({','.join(sorted(parts) if type(value) is frozenset else parts)})"
    )


def _of_array(array: Any) -> str:
    if isinstance(array, jax.core.Tracer) or array.dtype == object:
        return ""
    if jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key):
        array = jax.random.key_data(array)
    return f"{array.shape} {fingerprint(np.asarray(array).tobytes())}"


def _parts(value: Any, home: str | None) -> list:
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
    if inspect.isfunction(value) and value.__globals__.get("__name__") == home:
        return [value.__code__, value.__defaults__, value.__kwdefaults__, *_named_by(value)]
    if hasattr(value, "__wrapped__"):
        return [value.__wrapped__]
    if inspect.isfunction(value):
        return [value.__qualname__]
    return [leaf for leaf in jax.tree.leaves(value) if leaf is not value]


def _named_by(function: Any) -> list:
    """The globals and the closure's values."""
    names = sorted(_names(function.__code__) & function.__globals__.keys())
    values = [function.__globals__[name] for name in names]
    for cell in function.__closure__ or ():
        with contextlib.suppress(ValueError):  # not yet assigned
            values.append(cell.cell_contents)
    return values


def _names(code: CodeType) -> set[str]:
    nested = (_names(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    return set(code.co_names).union(*nested)
