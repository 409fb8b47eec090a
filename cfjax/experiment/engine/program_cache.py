"""The cache of compiled programs, in this process's memory and optionally on disk.

Besides the compiled pieces, it holds what a job needs in order to run without being traced: its
memory estimate, and how its pieces are connected. An entry is valid only for the processor, the
software versions and the JAX settings with which it was made.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import platform
import sys
import threading
import time
import uuid
import zlib
from collections import OrderedDict
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np

from cfjax.experiment.engine import limits
from cfjax.experiment.engine.devices import cpu_info_field
from cfjax.experiment.engine.pieces import without_key_type
from cfjax.files.storage import cache_home, versions
from cfjax.numerics import jax_internals

MAX_DISK_BYTES = 2**30  # the limit on the total size of the entries on disk
MAX_IN_MEMORY = 64  # the most entries that are kept in memory
# A CPU program holds hundreds or thousands of memory maps, and XLA aborts the process at Linux's
# usual limit of 65,530. Old entries are dropped above MAX_MEMORY_MAPS, which leaves twice the room
# that a run of every built-in scheme needs.
MAX_MEMORY_MAPS = 45_000
_ENTRY_SUFFIX, _PARTIAL_SUFFIX = ".cfjax", ".cfjax-partial"
_ABANDONED_AFTER_SECONDS = 60  # no entry takes this long to write
# The fields of /proc/cpuinfo that list a processor's instruction sets, on x86, Arm and RISC-V.
_INSTRUCTION_SET_FIELDS = ("flags", "Features", "isa")

_recent: OrderedDict[str, Any] = OrderedDict()  # the entries in memory, oldest first
_RECENT_LOCK = threading.Lock()


def choose_folder(warn: Callable[[str], None], use_cfjax_folder: bool) -> Path | None:
    """Return the folder in which to cache programs, or None to keep them only in memory.

    This is JAX's cache folder, if the user has set one. Nothing is stored on disk if the user has
    turned JAX's cache off.

    Args:
        warn: receives a message if JAX's cache folder is a URL, which cannot be used.
        use_cfjax_folder: whether to fall back on cfjax's own cache folder, instead of None.
    """
    if not jax.config.values["jax_enable_compilation_cache"]:
        return None
    fallback = cache_home() if use_cfjax_folder else None
    jax_folder = str(jax.config.values["jax_compilation_cache_dir"] or "")
    if "://" in jax_folder:
        warn(
            f"JAX_COMPILATION_CACHE_DIR={jax_folder} is no local folder, so cfjax keeps its "
            f"programs in {fallback or 'memory'}. Name a local folder to choose the place."
        )
        return fallback
    return Path(jax_folder).expanduser() if jax_folder else fallback


def program_digest(lowered: Any, program_text: str, layout_key: str) -> str | None:
    """Return a hash of a lowered program's code, arguments and constants, to use as its key.

    The result is None if this version of JAX does not reveal the constants.

    Args:
        lowered: the lowered program.
        program_text: its code, from `lowered.as_text()`.
        layout_key: a description of the devices, the batch layout and the compiler options.
    """
    constants = jax_internals.hidden_constants(lowered)
    if constants is None:
        return None
    digest = hashlib.sha256(
        f"{program_text} {lowered.args_info} {lowered.out_tree} {layout_key}".encode()
    )
    for constant in constants:
        digest.update(np.asarray(without_key_type(constant)).tobytes())
    return digest.hexdigest()


class ProgramCache:
    """A store of compiled programs and other picklable values, under text keys.

    All instances in a process share the entries in memory.

    Args:
        folder: where entries are kept on disk, or None to keep them only in memory.
        devices: the devices onto which programs are loaded.
    """

    def __init__(self, folder: Path | None, devices: list[jax.Device]) -> None:
        self._folder = folder
        self._devices = devices
        # The nodes of a cluster share a home folder, but must not share machine code.
        machine = (
            platform.machine(),
            *map(cpu_info_field, _INSTRUCTION_SET_FIELDS),
            devices[0].device_kind,
        )
        jax_variables = sorted(
            (name, value)
            for name, value in os.environ.items()
            if name.startswith(("XLA_FLAGS", "JAX_"))
        )
        self._environment_key = repr(
            (machine, jax_variables, _versions(), sys.version, devices[0].client.platform_version)
        )

    def get(self, key: str) -> Any:
        """Return the entry with this key, or None if it is missing or cannot be read."""
        file_name = self._file_name(key)
        value = _recent.get(self._memory_key(file_name))
        if value is None and self._folder:
            path = self._folder / file_name
            # The file may be missing, truncated, or made for another machine.
            with contextlib.suppress(Exception):
                is_program, payload = pickle.loads(zlib.decompress(path.read_bytes()))
                value = jax_internals.deserialize(payload, self._devices) if is_program else payload
                self._keep_in_memory(file_name, value)
                os.utime(path)
        return value

    def put(self, key: str, value: Any) -> None:
        """Store an entry in memory and, if possible, on disk.

        It is not an error if the disk is full or read-only, or if a program cannot be saved because
        it has callbacks.
        """
        file_name = self._file_name(key)
        self._keep_in_memory(file_name, value)
        if self._folder is None:
            return
        is_program = isinstance(value, jax.stages.Compiled)
        payload = jax_internals.serialize(value) if is_program else value
        if payload is None:
            return
        partial_file = self._folder / f"{uuid.uuid4().hex}{_PARTIAL_SUFFIX}"
        with contextlib.suppress(Exception), contextlib.ExitStack() as cleanup:
            cleanup.callback(partial_file.unlink, missing_ok=True)
            self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            partial_file.write_bytes(zlib.compress(pickle.dumps((is_program, payload)), 1))
            partial_file.replace(self._folder / file_name)
            _prune(self._folder)

    def _file_name(self, key: str) -> str:
        return (
            hashlib.sha256(f"{self._environment_key} {key}".encode()).hexdigest()[:40]
            + _ENTRY_SUFFIX
        )

    def _memory_key(self, file_name: str) -> str:
        """Return an entry's key in memory.

        A loaded program belongs to one JAX client, and a process can have two, so it is included.
        """
        return f"{file_name} {id(self._devices[0].client)}"

    def _keep_in_memory(self, file_name: str, value: Any) -> None:
        with _RECENT_LOCK:
            _recent[self._memory_key(file_name)] = value
            while len(_recent) > MAX_IN_MEMORY or (
                len(_recent) > 1 and limits.memory_map_count() > MAX_MEMORY_MAPS
            ):
                _recent.popitem(last=False)


_versions = functools.cache(versions)


def _prune(folder: Path) -> None:
    """Delete the partial files of killed processes, and the least recently used entries.

    Entries are deleted until the rest fit in `MAX_DISK_BYTES`.
    """
    for path in folder.glob(f"*{_PARTIAL_SUFFIX}"):
        with contextlib.suppress(OSError):  # its writer may just have renamed it
            if time.time() - path.stat().st_mtime > _ABANDONED_AFTER_SECONDS:
                path.unlink()
    entries = [(path.stat(), path) for path in folder.glob(f"*{_ENTRY_SUFFIX}")]
    total_bytes = 0
    for stat, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
        total_bytes += stat.st_size
        if total_bytes > MAX_DISK_BYTES:
            path.unlink(missing_ok=True)
