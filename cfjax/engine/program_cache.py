"""Compiled programs and what is known of them, kept in this process and perhaps on disk."""

import contextlib
import functools
import hashlib
import os
import pickle
import platform
import sys
import uuid
import zlib
from collections import OrderedDict
from pathlib import Path
from typing import Any

import jax
import numpy as np

from cfjax.engine.hardware import processor_fact
from cfjax.engine.pieces import without_key_type
from cfjax.files.storage import versions
from cfjax.numerics import jax_internals

MOST_BYTES = 2**30
_IN_MEMORY = 256
_SUFFIX = ".cfjax"

_recent: OrderedDict[str, Any] = OrderedDict()


def users_folder() -> Path:
    """Return where the command keeps its programs."""
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return Path(os.environ.get("JAX_COMPILATION_CACHE_DIR") or home / "cfjax")


def identity(lowered: Any, text: str, layout: str) -> str | None:
    """Return a digest of a program, with its arguments and constants, if those are known."""
    if (constants := jax_internals.hidden_constants(lowered)) is None:
        return None
    digest = hashlib.sha256(f"{text} {lowered.args_info} {lowered.out_tree} {layout}".encode())
    for constant in constants:
        digest.update(np.asarray(without_key_type(constant)).tobytes())
    return digest.hexdigest()


class ProgramCache:
    """Entries are found by a description. One that cannot be read counts as absent."""

    def __init__(self, folder: Path | None, devices: list[jax.Device]) -> None:
        self._folder, self._devices = folder, devices
        # The nodes of a cluster share a home folder, but must not share machine code.
        machine = platform.machine(), processor_fact("flags"), devices[0].device_kind
        switches = sorted(
            (k, x) for k, x in os.environ.items() if k.startswith(("XLA_FLAGS", "JAX_"))
        )
        self._context = repr(
            (machine, switches, _versions(), sys.version, devices[0].client.platform_version)
        )

    def get(self, description: str) -> Any:
        """Return the entry, or None."""
        name = self._name(description)
        if (found := _recent.get(self._local(name))) is None and self._folder:
            path = self._folder / name
            with contextlib.suppress(Exception):  # absent, cut short, or not for this machine
                compiled, stored = pickle.loads(zlib.decompress(path.read_bytes()))
                found = jax_internals.loaded(stored, self._devices) if compiled else stored
                self._remember(name, found)
                os.utime(path)
        return found

    def put(self, description: str, value: Any) -> None:
        """Keep an entry. A full or read-only disk, or a program with callbacks, is no fault."""
        name = self._name(description)
        self._remember(name, value)
        if self._folder is None:
            return
        compiled = isinstance(value, jax.stages.Compiled)
        if (stored := jax_internals.serialized(value) if compiled else value) is None:
            return
        partial = self._folder / f"{uuid.uuid4().hex}{_SUFFIX}"  # pruned in time if it is left
        with contextlib.suppress(Exception):
            self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            partial.write_bytes(zlib.compress(pickle.dumps((compiled, stored)), 1))
            partial.replace(self._folder / name)
            _prune(self._folder)

    def _name(self, description: str) -> str:
        return hashlib.sha256(f"{self._context} {description}".encode()).hexdigest()[:40] + _SUFFIX

    def _local(self, name: str) -> str:
        """A loaded program belongs to one client, and a process can have two."""
        return f"{name} {id(self._devices[0].client)}"

    def _remember(self, name: str, value: Any) -> None:
        _recent[self._local(name)] = value
        while len(_recent) > _IN_MEMORY:
            _recent.popitem(last=False)


_versions = functools.cache(versions)


def _prune(folder: Path) -> None:
    """Delete the entries that were used longest ago, until the rest fit."""
    entries, total = [(path.stat(), path) for path in folder.glob(f"*{_SUFFIX}")], 0
    for facts, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
        total += facts.st_size
        if total > MOST_BYTES:
            path.unlink(missing_ok=True)
