"""From the names in `schemes` and `custom` to functions with their options."""

import functools
import importlib
import inspect
import os
import re
import sys
from pathlib import Path
from typing import Any

from cfjax.engine.job import Scheme
from cfjax.errors import InputError, suggest
from cfjax.files.storage import fingerprint
from cfjax.files.weights_file import checksum, load_model
from cfjax.settings import Settings


def chosen_entries(s: Settings) -> dict[str, dict[str, Any]]:
    """Return the config entry of each scheme to run. Those in `custom` always run."""
    catalog = s.catalog.get(s.link, {})
    entries = {}
    for name in [*s.schemes, *s.custom]:
        if name in s.custom and name in catalog:
            raise InputError(f"custom.{name} has the name of a built-in scheme. Rename it.")
        if name not in s.custom and name not in catalog:
            advice = suggest(name, [*catalog, *s.custom])
            raise InputError(f"schemes: {name} is not a scheme of the {s.link}. {advice}")
        check_name(name, "scheme")
        entries[name] = s.custom.get(name, catalog.get(name))
        if not isinstance(entries[name], dict) or "_target_" not in entries[name]:
            raise InputError(f"Scheme {name} names no function. Set its _target_=module.function.")
    return entries


def check_name(name: str, kind: str) -> None:
    """Names become paths in the result file."""
    if not re.fullmatch(r"\w[\w-]*", str(name)):
        raise InputError(f"The {kind} name {name!r} may hold only letters, digits, _ and -.")


def bind(name: str, entry: dict[str, Any], fingerprints: dict[str, str]) -> Scheme:
    """Import the entry's function. Record what, beyond the config, its results depend on."""
    target = str(entry["_target_"])
    options = {key: value for key, value in entry.items() if key not in ("_target_", "label")}
    function, custom = _locate(name, target), not target.startswith("cfjax.schemes.")
    try:
        inspect.signature(function).bind("network", **options)
    except TypeError as error:
        raise InputError(
            f"Scheme {name}: {target} {error}. It must take the network, then the options in its "
            "config entry."
        ) from None
    if custom:
        module = target.rpartition(".")[0]
        source = getattr(sys.modules[module], "__file__", None)
        fingerprints[module] = fingerprint(Path(source).read_bytes() if source else b"")
    elif "model" in options:
        model = load_model(options["model"])
        fingerprints[str(options["model"])], options["model"] = checksum(model), model
    return Scheme(name, functools.partial(function, **options), custom)


def _locate(name: str, target: str) -> Any:
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    module, _, attribute = target.rpartition(".")
    try:
        return getattr(importlib.import_module(module), attribute)
    except Exception as error:  # importing runs the user's code, which may raise anything
        raise InputError(
            f"Scheme {name}: cannot load _target_={target} ({type(error).__name__}: {error}). "
            "Write it as module.function, with module.py in the current folder or on PYTHONPATH."
        ) from None
