"""Finds the function that a config's `_target_` names, and fingerprints users' code and models.

The fingerprints go into the header of the result file. A run that resumes compares them with the
stored ones, so that it does not mix the results of different code or different trained models.
"""

import importlib
import inspect
import os
import sys
from collections.abc import Callable
from importlib.machinery import ModuleSpec
from pathlib import Path

import psutil

from cfjax.errors import InputError
from cfjax.experiment.setup.code_digest import comparable, digest, innermost
from cfjax.files.storage import fingerprint
from cfjax.files.weights_file import checksum, load_model
from cfjax.numerics.model_weights import GraphWeights, Model

# By name, each user's module whose imported source is known: its spec, and the fingerprint that its
# file had when it was imported. A module that is reloaded gets a new spec.
_state_at_import: dict[str, tuple[ModuleSpec | None, str]] = {}


class Functions:
    """The functions and trained models that one run uses, with the fingerprints of the user's.

    Attributes:
        fingerprints: one for each user's module, Python function and trained model, by its name.
            A run with other fingerprints counts as a different run.
        user_functions: the user's functions, under the same keys as their fingerprints.
    """

    def __init__(self) -> None:
        self.fingerprints: dict[str, str] = {}
        self.user_functions: dict[str, Callable] = {}
        self._registered: dict[str, Callable] = {}  # those given as Python objects, by `_target_`

    def register(self, function: Callable) -> str:
        """Register a function given as a Python object, and return a unique `_target_` for it."""
        inner = innermost(function)
        inner = inner if hasattr(inner, "__qualname__") else type(inner)
        target = f"{inner.__module__}.{inner.__qualname__}"
        while self._registered.setdefault(target, function) is not function:
            target += "_"  # Two functions can have the same name, as lambdas do.
        return target

    def find(self, title: str, target: str) -> tuple[Callable, bool]:
        """Return the function that `target` names, and whether it is a user's.

        A user's function is also fingerprinted. If it is imported, the fingerprint is that of its
        module's file, provided that the file is known to match the imported code. Otherwise it is
        the digest of the function itself.

        Args:
            title: how an error message refers to the function, such as "Scheme mine".
            target: module.function, or the name of a registered Python object.
        """
        if target in self._registered:
            function = self.user_functions[target] = self._registered[target]
            self.fingerprints[target] = digest(function)
            return function, True
        module = target.rpartition(".")[0]
        is_first_import = module not in sys.modules
        function = _import_function(title, target)
        is_custom = not target.startswith("cfjax.")
        if is_custom:
            self.user_functions[module] = function
            self.fingerprints[module] = _file_fingerprint(module, is_first_import) or digest(
                function
            )
        return function, is_custom

    def edited_since(self, stored_fingerprints: dict[str, str]) -> list[str]:
        """Return the keys of the user's functions whose fingerprints differ from the stored ones.

        Call this after the functions have run. One that changes its own state, for example by
        keeping a log, has another digest after running. Its digest then says nothing about edits,
        so it is not reported.
        """
        edited = []
        for key, function in self.user_functions.items():
            current = self.fingerprints[key]
            stored = stored_fingerprints.get(key, current)
            if stored != current and comparable(stored, current):
                after_running = digest(function)
                keeps_state = comparable(after_running, current) and after_running != current
                if not keeps_state:
                    edited.append(key)
        return edited

    def load_weights(self, name: str | None, model_class: type[Model]) -> Model:
        """Load a trained model, and record its checksum among the fingerprints.

        Args:
            name: the name of a shipped model, or the path of a model file. For the graph neural
                network, None means the shipped one.
            model_class: the type of weights that the power rule takes. Any other is refused.
        """
        is_graph = model_class is GraphWeights
        name = "graph" if is_graph and name is None else name
        weights = load_model(str(name))
        if not isinstance(weights, model_class):
            wrong_key = "downlink.graph_model" if is_graph else "downlink.model"
            right_key = "downlink.model" if is_graph else "downlink.graph_model"
            raise InputError(
                f"{wrong_key}={name} is the model of another kind of network. Give it as "
                f"{right_key}: graph_nn takes a graph network, and the other learned "
                "schemes take the paper's network."
            )
        self.fingerprints[str(name)] = checksum(weights)
        return weights


def _import_function(title: str, target: str) -> Callable:
    """Import module.function, and also look for the module in the current folder."""
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    module, _, attribute = target.rpartition(".")
    try:
        function = getattr(importlib.import_module(module), attribute)
        inspect.signature(function)  # This fails unless it is callable.
    except Exception as error:  # Importing runs the user's code, which may raise anything.
        raise InputError(
            f"{title}: cannot load {target} ({type(error).__name__}: {error}). Write it as "
            "module.function, with module.py in the current folder or on PYTHONPATH."
        ) from None
    return function


def _file_fingerprint(module_name: str, just_imported: bool) -> str | None:
    """Return the fingerprint of a module's file, or None if it may differ from the imported code.

    The file is known to match if the module has just been imported, if the file is older than this
    process, or if it matched before and has been neither edited nor reloaded since.
    """
    module = sys.modules[module_name]
    path = getattr(module, "__file__", None)
    if not path or not os.path.isfile(path):
        return fingerprint(b"")
    current = fingerprint(Path(path).read_bytes())
    if just_imported or os.path.getmtime(path) < psutil.Process().create_time():
        _state_at_import[module_name] = module.__spec__, current
    spec, at_import = _state_at_import.get(module_name, (None, None))
    return current if spec is module.__spec__ and at_import == current else None
