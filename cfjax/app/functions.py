"""Finding the function behind a `_target_`, and recording what a run's results depend on."""

import functools
import importlib
import inspect
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from cfjax.app.code_digest import digest
from cfjax.errors import InputError
from cfjax.files.storage import fingerprint
from cfjax.files.weights_file import checksum, load_model
from cfjax.weights import Weights


class Functions:
    """The functions of one run. A change of `fingerprints` makes it a different run."""

    def __init__(self) -> None:
        self.fingerprints: dict[str, str] = {}
        self._given: dict[str, Callable] = {}

    def name(self, function: Callable) -> str:
        """Return a `_target_` that stands for a function given as a Python object."""
        inner = _innermost(function)
        inner = inner if hasattr(inner, "__qualname__") else type(inner)
        name = f"{inner.__module__}.{inner.__qualname__}"
        while self._given.setdefault(name, function) is not function:
            name += "_"  # two lambdas, say
        return name

    def find(self, title: str, target: str) -> tuple[Callable, bool]:
        """Return the function, and whether it is a user's."""
        if target in self._given:
            function = self._given[target]
            self.fingerprints[target] = digest(function)
            return function, True
        function, custom = _imported(title, target), not target.startswith("cfjax.")
        if custom:
            module = target.rpartition(".")[0]
            source = getattr(sys.modules[module], "__file__", None)
            self.fingerprints[module] = fingerprint(Path(source).read_bytes() if source else b"")
        return function, custom

    def weights(self, name: str) -> Weights:
        """Return a trained predictor."""
        weights = load_model(name)
        self.fingerprints[str(name)] = checksum(weights)
        return weights


def _imported(title: str, target: str) -> Callable:
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    module, _, attribute = target.rpartition(".")
    try:
        function = getattr(importlib.import_module(module), attribute)
        inspect.signature(function)
    except Exception as error:  # importing runs the user's code, which may raise anything
        raise InputError(
            f"{title}: cannot load {target} ({type(error).__name__}: {error}). Write it as "
            "module.function, with module.py in the current folder or on PYTHONPATH."
        ) from None
    return function


def _innermost(function: Any) -> Any:
    function = inspect.unwrap(function)
    return _innermost(function.func) if isinstance(function, functools.partial) else function
