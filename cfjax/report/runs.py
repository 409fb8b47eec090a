"""Finding stored runs, joining the parts of split ones, and seeing what a sweep varies."""

import functools
import json
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cfjax import metrics
from cfjax.errors import InputError
from cfjax.files import results
from cfjax.report import description
from cfjax.report.series import Series
from cfjax.settings import OPERATIONAL_KEYS

_LEADING_KEYS = ("M", "K", "tau", "link", "experiment")
# Figures of merit of a whole network, from its devices' rates.
BY_NETWORK: dict[str, Any] = {"worst_rate": np.min, "sum_rate": np.sum}


@dataclass
class Run:
    """The networks of one config, from one file or several."""

    paths: list[Path]
    header: results.Header
    networks: NDArray  # their indices
    data: dict[str, Series]  # by path in the file

    @property
    def config(self) -> dict[str, Any]:
        """The resolved config."""
        return self.header.config

    @property
    def model(self) -> str:
        """What all its variants simulate, in words."""
        return description.common([self.config])

    @property
    def mbits_per_bit(self) -> float | None:
        """Throughput (34) over rate; None where pilots leave no time for data."""
        radio = self.config["radio"]
        tau = self.config["tau"]
        if tau >= radio["coherence_symbols"]:
            return None
        return metrics.throughput(1.0, tau, radio["coherence_symbols"], radio["bandwidth_mhz"])

    @property
    def data_share(self) -> float | None:
        """Spectral efficiency over rate, 1 − τ/τ_c; None where pilots leave no time for data."""
        tau = self.config["tau"]
        block = self.config["radio"]["coherence_symbols"]
        return metrics.spectral_efficiency(1.0, tau, block) if tau < block else None

    @property
    def metrics(self) -> dict[str, str]:
        """The label of each of the user's metrics, by its name."""
        return {
            name: str(x.get("label", name)) for name, x in self.config.get("metrics", {}).items()
        }

    @property
    def has_coverage(self) -> bool:
        """Whether a key says what a device needs."""
        return self.config.get("coverage", {}).get("rate") is not None

    def series(self, scheme: str, name: str) -> Series:
        """Return one scheme's dataset, or one of `BY_NETWORK`. One that the file lacks is NaN."""
        if name in BY_NETWORK:
            return self.series(scheme, "rate").mapped(lambda rate: BY_NETWORK[name](rate, axis=-1))
        lacking = Series.of(np.broadcast_to(np.nan, len(self.networks)))
        return self.data.get(f"schemes/{scheme}/{name}", lacking)

    def values(self, scheme: str, name: str) -> NDArray:
        """Return all of `series` at once."""
        return self.series(scheme, name).whole()

    def label(self, scheme: str) -> str:
        """Return a scheme's label, with its name if another of its variant has the same."""
        own = self.header.schemes[scheme]
        places = [(x["label"], x["variant"], x["link"]) for x in self.header.schemes.values()]
        shared = places.count((own["label"], own["variant"], own["link"])) > 1
        return f"{own['label']} ({scheme})" if shared else own["label"]

    def keys(self, scheme: str) -> dict[str, Any]:
        """Return the dotted keys of a scheme's variant."""
        return description.keys_by_variant(self.config)[self.header.schemes[scheme]["variant"]]

    def bound(self, scheme: str) -> str:
        """Return the name of what judged a scheme; empty before format 3."""
        return self.header.schemes[scheme].get("bound", "")

    def full_label(self, scheme: str) -> str:
        """Return a scheme's label with its variant's, for a panel that holds all variants."""
        return ", ".join(filter(None, (self.label(scheme), self.header.schemes[scheme]["variant"])))

    def variants(self) -> dict[str, list[str]]:
        """Return the schemes under each variant's label."""
        grouped: dict[str, list[str]] = {}
        for name, attributes in self.header.schemes.items():
            grouped.setdefault(attributes["variant"], []).append(name)
        return grouped

    def comparisons(self) -> dict[str, list[str]]:
        """Return `variants`, with the schemes of each that has a `ratio_to` behind that one's."""
        entries = self.config["variants"]
        labels = {name: str(entry.get("label", name)) for name, entry in entries.items()}
        grouped = self.variants()
        for name, entry in entries.items():
            if (other := labels.get(entry.get("ratio_to"), labels[name])) != labels[name]:
                grouped[other] += grouped.pop(labels[name], [])
        return grouped


def find_files(paths: Iterable[str | Path]) -> list[Path]:
    """Return the given result files, and all those below the given folders."""
    found: dict[Path, Path] = {}
    for path in (Path(path).expanduser() for path in paths):
        files = [path] if path.is_file() else sorted(path.rglob(results.FILE_NAME))
        if not files:
            raise InputError(
                f"There is no {results.FILE_NAME} at {path}. Check the path; if the run was "
                "stopped, run its command again to finish it."
            )
        found |= {file.resolve(): file for file in files}
        for folder in (checkpoints.parent for checkpoints in path.rglob("checkpoints")):
            warnings.warn(f"{folder} is unfinished; run its command again.", stacklevel=3)
    return list(found.values())


def read_runs(files: list[Path]) -> list[Run]:
    """Open the files, joining those that differ only in their range of networks."""
    groups: dict[str, list[tuple[Path, results.Header]]] = {}
    for file in files:
        header = results.read_header(file)
        groups.setdefault(json.dumps(_settings(header), sort_keys=True), []).append((file, header))
    return [_join(group) for group in groups.values()]


def _settings(header: results.Header) -> dict[str, Any]:
    ignored = (*OPERATIONAL_KEYS, "first_network")
    # A key that is null is the same as one that an earlier release lacks.
    return {k: x for k, x in header.identity().items() if k not in ignored and x is not None}


def _join(parts: list[tuple[Path, results.Header]]) -> Run:
    parts = sorted(parts, key=lambda part: part[1].config["first_network"])
    indices: list[NDArray] = []
    sources: list[tuple[Path, int, dict[str, tuple[int, ...]]]] = []
    stop = 0
    for path, header in parts:
        first = header.config["first_network"]
        count = header.config["networks"]
        if indices and first > stop:
            warnings.warn(
                f"Networks {stop} to {first - 1} are missing before {path}.", stacklevel=4
            )
        # A network is the same in every file that holds it, and must count once.
        skipped = max(stop - first, 0)
        indices.append(np.arange(first, first + count)[skipped:])
        sources.append((path, skipped, results.keys(path)))
        stop = max(stop, first + count)

    def pieces(key: str) -> Iterator[NDArray]:
        for (path, skipped, stored), numbers in zip(sources, indices, strict=True):
            if key in stored:
                yield from results.read_pieces(path, key, skipped)
            elif len(numbers):  # an earlier release simulated this part, and stored less
                yield np.full((len(numbers), *keys[key]), np.nan)

    networks = np.concatenate(indices)
    header = parts[0][1]
    keys = {key: shape for *_, stored in sources for key, shape in stored.items()}
    data = {key: Series(len(networks), functools.partial(pieces, key)) for key in keys}
    # Only a later release's part names the bounds.
    schemes = max(
        (own.schemes for _, own in parts), key=lambda found: sum(map(len, found.values()))
    )
    header = header._replace(config=header.config | {"networks": len(networks)}, schemes=schemes)
    return Run([path for path, _ in parts], header, networks, data)


def varying_keys(
    runs: list[Run], swept: dict[str, list] | None = None
) -> tuple[dict[str, list], dict[str, list]]:
    """Return each run's value of the keys that vary: the free ones, and those that follow them.

    With tau=${K}, for instance, K is free and tau follows. `swept` are known to be free.
    """
    settings = [_settings(run.header) for run in runs]

    def rank(key: str) -> tuple[bool, int]:
        derived = key.startswith(("catalog.", "fingerprint."))
        return derived, _LEADING_KEYS.index(key) if key in _LEADING_KEYS else len(_LEADING_KEYS)

    free: dict[str, list] = dict(swept or {})
    following: dict[str, list] = {}
    for key in sorted(dict.fromkeys(key for one in settings for key in one), key=rank):
        values = [one.get(key) for one in settings]
        if not all(type(value) in (int, float) for value in values):
            values = [str(value) for value in values]
        if len(set(values)) == 1 or key in free:
            continue
        if free and len(set(zip(*free.values(), values, strict=True))) == len(
            set(zip(*free.values(), strict=True))
        ):
            if not rank(key)[0]:
                following[key] = values
        else:
            free[key] = values
    return free, following
