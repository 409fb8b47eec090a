"""Compiled programs and what is known of them, kept in this process and perhaps on disk."""

import contextlib
import functools
import hashlib
import os
import pickle
import platform
import sys
import time
import uuid
import zlib
from collections import OrderedDict
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np

from cfjax.experiment.engine.devices import processor_fact
from cfjax.experiment.engine.pieces import without_key_type
from cfjax.files.storage import cache_home, versions
from cfjax.numerics import jax_internals

MOST_BYTES = 2**30
# A CPU's program holds hundreds of memory maps, and XLA aborts at Linux's limit of 65,530.
_IN_MEMORY = 64
_SUFFIX, _PARTIAL = ".cfjax", ".cfjax-partial"
_ABANDONED_S = 60  # no entry takes this long to write
# What a processor can run: on x86, on Arm, and on RISC-V.
_INSTRUCTIONS = ("flags", "Features", "isa")

_recent: OrderedDict[str, Any] = OrderedDict()


def users_folder(warn: Callable[[str], None], own: bool) -> Path | None:
    """Return where to keep programs: in JAX's cache folder, or else, with `own`, in cfjax's."""
    if not jax.config.values["jax_enable_compilation_cache"]:
        return None
    usual = cache_home() if own else None
    given = str(jax.config.values["jax_compilation_cache_dir"] or "")
    if "://" in given:
        warn(
            f"JAX_COMPILATION_CACHE_DIR={given} is no local folder, so cfjax keeps its programs in "
            f"{usual or 'memory'}. Name a local folder to choose the place."
        )
        return usual
    return Path(given).expanduser() if given else usual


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
        self._folder = folder
        self._devices = devices
        # The nodes of a cluster share a home folder, but must not share machine code.
        machine = platform.machine(), *map(processor_fact, _INSTRUCTIONS), devices[0].device_kind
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
        partial = self._folder / f"{uuid.uuid4().hex}{_PARTIAL}"
        with contextlib.suppress(Exception), contextlib.ExitStack() as afterwards:
            afterwards.callback(partial.unlink, missing_ok=True)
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
    """Delete the entries used longest ago, until the rest fit, and what a kill left."""
    for path in folder.glob(f"*{_PARTIAL}"):
        with contextlib.suppress(OSError):  # its writer has just renamed it
            if time.time() - path.stat().st_mtime > _ABANDONED_S:
                path.unlink()
    entries = [(path.stat(), path) for path in folder.glob(f"*{_SUFFIX}")]
    total = 0
    for facts, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
        total += facts.st_size
        if total > MOST_BYTES:
            path.unlink(missing_ok=True)
