"""A run's output folder, and the checkpoints that let an interrupted run resume.

Each finished batch of networks is saved as `checkpoints/START-STOP.npz`, which holds the networks
numbered START to STOP − 1. When the run ends, the checkpoints are merged into `results.h5`. Every
file records the run's identity (its config and fingerprints), so that the results of two different
runs are never mixed.
"""

import contextlib
import json
import re
import zipfile
from collections.abc import Collection, Generator
from pathlib import Path
from typing import Any

import numpy as np

from cfjax.errors import InputError
from cfjax.files import results
from cfjax.files.results import Batch, Header
from cfjax.files.storage import atomic_write
from cfjax.settings import OPERATIONAL_KEYS, upgrade_config

# Matches a name such as "0000000000-0000000064.npz", and captures START and STOP.
_CHECKPOINT_NAME = re.compile(r"(\d+)-(\d+)\.npz")
_DAMAGED_FILE_ERRORS = (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile)


class RunFolder:
    """The stored state of one run: its checkpoints and its `results.h5`.

    An existing `results.h5` counts as the run's first batches, so a finished run can be extended
    with more networks. The caller must hold the folder's lock (`locks.locked`).

    Args:
        header: the description of the run that is about to start or resume.
        functions: the names of the user's functions in `header.fingerprints`. A change in one of
            these fingerprints does not by itself make it a different run. `resume` collects the
            stored ones in `fingerprints`, for the caller to check.

    Attributes:
        results: the path of `results.h5`.
        first: the index of the run's first network.
        stop: one more than the index of its last network.
        fingerprints: for each stored file, the fingerprints of the user's functions, by name.
    """

    def __init__(self, folder: Path, header: Header, functions: Collection[str] = ()) -> None:
        self.results = folder / results.FILE_NAME
        self._folder = folder
        self._checkpoint_folder = folder / "checkpoints"
        self._header = header
        self.first = header.config["first_network"]
        self.stop = self.first + header.config["networks"]
        self._results_stop = self.first  # the first network that results.h5 lacks
        self._checkpoints: list[Path] = []  # consecutive batches that follow results.h5
        self._has_other_target = False  # results.h5 records other keys `until` than this run has
        self._function_keys = {f"fingerprint.{key}": key for key in functions}
        self.fingerprints: list[dict[str, str]] = []

    @property
    def complete(self) -> bool:
        """Whether `results.h5` already holds the whole run."""
        return self._results_stop == self.stop

    def end_after(self, networks: int) -> None:
        """Shorten the run to that many networks, which must be all that are stored."""
        self.stop = self.first + networks
        self._header = self._header._replace(config=self._header.config | {"networks": networks})

    def read_stored(self) -> Generator[Batch, None, None]:
        """Yield the results that are stored so far, in order."""
        if self._results_stop > self.first:
            yield from results.read_batches(self.results)
        yield from (_read_part(path)[1] for path in self._checkpoints)

    def resume(self) -> int:
        """Take stock of the stored results, and return the index of the next network to simulate.

        Raises:
            InputError: if the folder holds a different run, or more networks than this run has.
        """
        if self.results.exists():
            stored_header = results.read_header(self.results)
            self._check_same_run(stored_header.identity())
            self._results_stop += stored_header.config["networks"]
            targets = [header.config.get("until", {}) for header in (stored_header, self._header)]
            self._has_other_target = targets[0] != targets[1] and any(
                target.get("error") for target in targets
            )
        next_network = self._results_stop
        for (start, stop), path in self._list_checkpoints():
            try:
                identity, _ = _read_part(path)
            except _DAMAGED_FILE_ERRORS:
                continue  # the networks of a damaged checkpoint are simulated again
            self._check_same_run(identity)
            if start == next_network:
                self._checkpoints.append(path)
                next_network = stop
        if next_network > self.stop:
            raise InputError(
                f"{self._folder} already holds {next_network - self.first} networks, more than "
                f"networks={self.stop - self.first}. Raise networks, set out to another folder, or "
                "add overwrite=true."
            )
        return next_network

    def read_first_network(self) -> Batch:
        """Return the stored results of network `first`, which `resume` must have found."""
        with contextlib.closing(self.read_stored()) as batches:
            batch = next(batches)
        return {key: rows[:1] for key, rows in batch.items()}

    def different_run_error(self, reason: str) -> InputError:
        """Return the error to raise when the folder holds a different run."""
        return InputError(
            f"{self._folder} holds a different run: {reason}. Set out to another folder, or add "
            "overwrite=true to discard the stored run."
        )

    def clear(self) -> None:
        """Delete the checkpoints and the `results.h5` of an earlier run."""
        self._delete_checkpoints()
        self.results.unlink(missing_ok=True)

    def save(self, start: int, batch: Batch) -> None:
        """Write a checkpoint for a finished batch, whose first network has the index `start`."""
        count = len(next(iter(batch.values())))
        path = self._checkpoint_folder / f"{start:010d}-{start + count:010d}.npz"
        with atomic_write(path) as file:
            identity = json.dumps(self._header.identity())
            np.savez(file, identity=identity, **batch)  # type: ignore[arg-type]
        self._checkpoints.append(path)

    def finish(self) -> None:
        """Merge the checkpoints into `results.h5`, and delete them once it is safely written."""
        if not self.complete or self._has_other_target:
            results.write(self.results, self._header, self.read_stored())
        self._delete_checkpoints()

    def _list_checkpoints(self) -> list[tuple[tuple[int, int], Path]]:
        """Return each checkpoint's range of networks, (start, stop), and its path, in order."""
        matches = (
            (_CHECKPOINT_NAME.fullmatch(path.name), path)
            for path in self._checkpoint_folder.glob("*.npz")
        )
        return sorted(((int(match[1]), int(match[2])), path) for match, path in matches if match)

    def _delete_checkpoints(self) -> None:
        complete_files = [path for _, path in self._list_checkpoints()]
        for path in [*complete_files, *self._checkpoint_folder.glob(".*.npz.partial")]:
            path.unlink()
        if self._checkpoint_folder.is_dir() and not any(self._checkpoint_folder.iterdir()):
            self._checkpoint_folder.rmdir()

    def _check_same_run(self, stored: dict[str, Any]) -> None:
        """Raise an error unless `stored` is this run's identity; note its functions' fingerprints.

        Operational keys, such as `networks` and `batch_size`, may differ.
        """
        current = self._header.identity()
        changes = [
            f"the content of {key.removeprefix('fingerprint.')} has changed"
            if key.startswith("fingerprint.")
            else f"{key} was {stored.get(key)} and is now {current.get(key)}"
            for key in current | stored
            if key not in (*OPERATIONAL_KEYS, *self._function_keys)
            and stored.get(key) != current.get(key)
        ]
        if changes:
            raise self.different_run_error("; ".join(changes[:3]))
        self.fingerprints.append(
            {name: stored[key] for key, name in self._function_keys.items() if key in stored}
        )


def stored_identity(folder: Path) -> dict[str, Any] | None:
    """Return the `Header.identity` of the run in a folder, or None if no file there is readable."""
    with contextlib.suppress(*_DAMAGED_FILE_ERRORS):
        return results.read_header(folder / results.FILE_NAME).identity()
    for path in sorted(folder.glob("checkpoints/*.npz")):
        with contextlib.suppress(*_DAMAGED_FILE_ERRORS):
            return _read_part(path)[0]
    return None


def _read_part(path: Path) -> tuple[dict[str, Any], Batch]:
    """Return the run identity and the batch that a checkpoint file holds."""
    with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
        batch = dict(archive)
    # Under NumPy 2.0 and 2.1, the first release of cfjax stored this argument as if it were data.
    batch.pop("allow_pickle", None)
    return upgrade_config(json.loads(str(batch.pop("identity")))), batch
