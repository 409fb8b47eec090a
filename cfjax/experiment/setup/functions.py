"""Finding the function behind a `_target_`, and recording what a run's results depend on."""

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

# The modules that cfjax imported, with their files' fingerprints then. A reload has a new spec.
_as_imported: dict[str, tuple[ModuleSpec | None, str]] = {}


class Functions:
    """The functions of one run. A change of `fingerprints` makes it a different run."""

    def __init__(self) -> None:
        self.fingerprints: dict[str, str] = {}
        self.users: dict[str, Callable] = {}  # their functions, by the keys of their fingerprints
        self._given: dict[str, Callable] = {}

    def name(self, function: Callable) -> str:
        """Return a `_target_` that stands for a function given as a Python object."""
        inner = innermost(function)
        inner = inner if hasattr(inner, "__qualname__") else type(inner)
        name = f"{inner.__module__}.{inner.__qualname__}"
        while self._given.setdefault(name, function) is not function:
            name += "_"  # two lambdas, say
        return name

    def find(self, title: str, target: str) -> tuple[Callable, bool]:
        """Return the function, and whether it is a user's."""
        if target in self._given:
            function = self.users[target] = self._given[target]
            self.fingerprints[target] = digest(function)
            return function, True
        module = target.rpartition(".")[0]
        new = module not in sys.modules
        function = _imported(title, target)
        custom = not target.startswith("cfjax.")
        if custom:
            self.users[module] = function
            self.fingerprints[module] = _of_file(module, new) or digest(function)
        return function, custom

    def edited_since(self, stored: dict[str, str]) -> list[str]:
        """Return the functions whose fingerprints say so. Ask this after they have run.

        A function that changes its own values, as by keeping a log, has no lasting digest.
        """
        edited = []
        for key, function in self.users.items():
            now = self.fingerprints[key]
            if (then := stored.get(key, now)) != now and comparable(then, now):
                after = digest(function)
                keeps_state = comparable(after, now) and after != now
                if not keeps_state:
                    edited.append(key)
        return edited

    def weights(self, name: str | None, kind: type[Model]) -> Model:
        """Return a trained model of that kind. The graph network's has a default."""
        graph = kind is GraphWeights
        name = "graph" if graph and name is None else name
        weights = load_model(str(name))
        if not isinstance(weights, kind):
            keys = ["downlink.model", "downlink.graph_model"]
            raise InputError(
                f"{keys[graph]}={name} is the model of another kind of network. Give it as "
                f"{keys[not graph]}: graph_nn takes the graph, and the other schemes the paper's."
            )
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


def _of_file(name: str, just_imported: bool) -> str | None:
    """The fingerprint of a module's file; None if that may not be the text that was imported."""
    module = sys.modules[name]
    source = getattr(module, "__file__", None)
    if not source or not os.path.isfile(source):
        return fingerprint(b"")
    now = fingerprint(Path(source).read_bytes())
    if just_imported or os.path.getmtime(source) < psutil.Process().create_time():
        _as_imported[name] = module.__spec__, now
    spec, then = _as_imported.get(name, (None, None))
    return now if spec is module.__spec__ and then == now else None
