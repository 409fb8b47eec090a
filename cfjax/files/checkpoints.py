"""A run's folder: finished batches, and the `results.h5` that they become."""

import contextlib
import itertools
import json
import re
import zipfile
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from cfjax.errors import InputError
from cfjax.files import results
from cfjax.files.results import Batch, Header
from cfjax.files.storage import atomic
from cfjax.settings import OPERATIONAL_KEYS, with_later_keys

_PART_NAME = re.compile(r"(\d+)-(\d+)\.npz")
_DAMAGED = (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile)


class RunFolder:
    """The caller holds the folder's lock. An existing `results.h5` counts as the first batches.

    The fingerprints under the keys `functions` are left for the caller to judge.
    """

    def __init__(self, folder: Path, header: Header, functions: Collection[str] = ()) -> None:
        self.results = folder / results.FILE_NAME
        self._folder = folder
        self._parts = folder / "checkpoints"
        self._header = header
        self.first = header.config["first_network"]
        self.stop = self.first + header.config["networks"]
        self._stored = self.first  # where results.h5 ends
        self._finished: list[Path] = []
        self._functions = {f"fingerprint.{key}": key for key in functions}
        self.fingerprints: list[dict[str, str]] = []  # of the functions, in each stored file

    @property
    def complete(self) -> bool:
        """Whether `results.h5` already holds the whole run."""
        return self._stored == self.stop

    def resume(self) -> int:
        """Return the first network still to do, or refuse a folder that holds another run."""
        if self.results.exists():
            stored = results.read_header(self.results)
            self._compare(stored.identity())
            self._stored += stored.config["networks"]
        done = self._stored
        for (start, stop), path in self._list_parts():
            try:
                identity, _ = _read_part(path)
            except _DAMAGED:
                continue  # damaged: its networks are simulated again
            self._compare(identity)
            if start == done:
                self._finished.append(path)
                done = stop
        if done > self.stop:
            raise InputError(
                f"{self._folder} already holds {done - self.first} networks, more than networks="
                f"{self.stop - self.first}. Raise networks, choose another out, or add "
                "overwrite=true."
            )
        return done

    def first_network(self) -> Batch:
        """Return the stored results of network `first`. There must be some."""
        if self._stored == self.first:
            batch = _read_part(self._finished[0])[1]
        else:
            with contextlib.closing(results.read_batches(self.results)) as batches:
                batch = next(batches)
        return {key: rows[:1] for key, rows in batch.items()}

    def different(self, reason: str) -> InputError:
        """Return the refusal of a folder that holds another run."""
        return InputError(
            f"{self._folder} holds a different run: {reason}. Choose another out, or add "
            "overwrite=true to discard it."
        )

    def clear(self) -> None:
        """Delete what an earlier run stored."""
        self._delete_parts()
        self.results.unlink(missing_ok=True)

    def save(self, start: int, batch: Batch) -> None:
        """Keep a finished batch."""
        count = len(next(iter(batch.values())))
        path = self._parts / f"{start:010d}-{start + count:010d}.npz"
        with atomic(path) as file:
            identity = json.dumps(self._header.identity())
            np.savez(file, identity=identity, **batch)  # type: ignore[arg-type]
        self._finished.append(path)

    def finish(self) -> None:
        """Join all batches into `results.h5`, and only then delete them."""
        if not self.complete:
            stored = results.read_batches(self.results) if self._stored > self.first else ()
            parts = (_read_part(path)[1] for path in self._finished)
            results.write(self.results, self._header, itertools.chain(stored, parts))
        self._delete_parts()

    def _list_parts(self) -> list[tuple[tuple[int, int], Path]]:
        matches = ((_PART_NAME.fullmatch(path.name), path) for path in self._parts.glob("*.npz"))
        return sorted(((int(match[1]), int(match[2])), path) for match, path in matches if match)

    def _delete_parts(self) -> None:
        whole = [path for _, path in self._list_parts()]
        for path in [*whole, *self._parts.glob(".*.npz.partial")]:
            path.unlink()
        if self._parts.is_dir() and not any(self._parts.iterdir()):
            self._parts.rmdir()

    def _compare(self, stored: dict[str, Any]) -> None:
        now = self._header.identity()
        changes = [
            f"the content of {key.removeprefix('fingerprint.')} has changed"
            if key.startswith("fingerprint.")
            else f"{key} was {stored.get(key)} and is now {now.get(key)}"
            for key in now | stored
            if key not in (*OPERATIONAL_KEYS, *self._functions) and stored.get(key) != now.get(key)
        ]
        if changes:
            raise self.different("; ".join(changes[:3]))
        self.fingerprints.append(
            {x: stored[key] for key, x in self._functions.items() if key in stored}
        )


def stored_identity(folder: Path) -> dict[str, Any] | None:
    """Return the identity of the run in a folder; None if nothing there can be read."""
    with contextlib.suppress(*_DAMAGED):
        return results.read_header(folder / results.FILE_NAME).identity()
    for path in sorted(folder.glob("checkpoints/*.npz")):
        with contextlib.suppress(*_DAMAGED):
            return _read_part(path)[0]
    return None


def _read_part(path: Path) -> tuple[dict[str, Any], Batch]:
    with path.open("rb") as file, np.load(file, allow_pickle=False) as part:
        batch = dict(part)
    batch.pop("allow_pickle", None)  # under NumPy 2.0 and 2.1, the first release stored that too
    return with_later_keys(json.loads(str(batch.pop("identity")))), batch
