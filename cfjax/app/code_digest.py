"""A digest of a Python function, so that a notebook's run refuses to resume after an edit."""

import contextlib
import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numpy as np

from cfjax.files.storage import fingerprint

_PLAIN = (bool, int, float, complex, str, bytes, type(None), Path)
_ADDS = {"append", "extend", "add"}


def digest(function: Callable) -> str:
    """Return a digest of the function's code and of the values that it uses."""
    return fingerprint(_content(function, set()).encode())


def _content(value: Any, seen: set[int], home: str | None = None) -> str:
    """Describe `value` in a way that is the same in every process.

    Functions of other modules than `home`, the first function's, count by name alone. So do
    objects that are not numbers, text, arrays or containers of them.
    """
    if isinstance(value, _PLAIN):
        return repr(value)
    if isinstance(value, ModuleType | type) or id(value) in seen:
        return getattr(value, "__name__", "")
    seen = seen | {id(value)}
    describe = functools.partial(_content, seen=seen, home=home)
    if isinstance(value, list | tuple | dict):
        return str([describe(x) for x in (value.items() if isinstance(value, dict) else value)])
    if isinstance(value, set | frozenset):
        return str(sorted(map(describe, value)))
    if isinstance(value, CodeType):
        return describe([value.co_code, value.co_names, value.co_consts])
    if isinstance(value, functools.partial):
        return describe([value.func, value.args, value.keywords])
    if inspect.ismethod(value):
        return describe([value.__func__, getattr(value.__self__, "__dict__", None)])
    if hasattr(value, "__wrapped__"):
        return describe(inspect.unwrap(value))
    if inspect.isfunction(value):
        home = home or value.__module__
        return _content(_parts(value), seen, home) if value.__module__ == home else value.__name__
    if isinstance(value, np.ndarray | np.generic) or hasattr(value, "__array_namespace__"):
        array = np.asarray(value) if "key" not in str(value.dtype) else np.array(str(value))
        return f"{array.shape} {fingerprint(array.tobytes())}"
    if home is None and callable(value):  # an object with __call__, given as the stage itself
        return describe(value.__call__) if inspect.ismethod(value.__call__) else ""
    return type(value).__name__


def _parts(function: Any) -> list:
    names = _names(function.__code__)
    used = [function.__globals__[name] for name in sorted(names) if name in function.__globals__]
    for cell in function.__closure__ or ():
        with contextlib.suppress(ValueError):  # not yet assigned
            used.append(cell.cell_contents)
    if names & _ADDS:  # a list that it adds to is a log, and no input
        used = [value for value in used if not isinstance(value, list | set)]
    return [function.__code__, function.__defaults__, function.__kwdefaults__, used]


def _names(code: CodeType) -> set[str]:
    nested = (_names(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    return set(code.co_names).union(*nested)
