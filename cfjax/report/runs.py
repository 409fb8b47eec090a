"""Access to stored runs, from which every report starts.

This module finds result files, joins the parts of a run that was split by network index, and works
out which config keys vary across a sweep. Datasets are read from disk only when they are used.
"""

import functools
import json
import re
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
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

# When several keys vary together, the first of these is taken as the one that was swept.
_LEADING_KEYS = ("M", "K", "tau", "link", "experiment")
# Figures of merit of a whole network, and how each is reduced from its devices' rates.
RATE_REDUCTIONS: dict[str, Any] = {"worst_rate": np.min, "sum_rate": np.sum}


@dataclass
class Run:
    """The results of one config over all its networks, from one file or several."""

    paths: list[Path]
    header: results.Header
    networks: NDArray  # the index of each network
    data: dict[str, Series]  # by the dataset's path in the file, such as "schemes/mr/rate"
    _reduced: dict[tuple[str, str], NDArray] = field(default_factory=dict, init=False, repr=False)

    @property
    def config(self) -> dict[str, Any]:
        """The resolved config."""
        return self.header.config

    @property
    def model(self) -> str:
        """A description in words of the model that all the run's variants share."""
        return description.shared_model([self.config])

    @property
    def throughput_factor(self) -> float | None:
        """The factor from a rate in bit/s/Hz to the throughput in Mbit/s, equation (34).

        It is None if the pilots leave no time for data.
        """
        radio = self.config["radio"]
        tau = self.config["tau"]
        if tau >= radio["coherence_symbols"]:
            return None
        return metrics.throughput(1.0, tau, radio["coherence_symbols"], radio["bandwidth_mhz"])

    @property
    def prelog(self) -> float | None:
        """The pre-log factor 1 − τ/τ_c, which converts a rate to a spectral efficiency.

        It is None if the pilots leave no time for data.
        """
        tau = self.config["tau"]
        tau_c = self.config["radio"]["coherence_symbols"]
        return metrics.spectral_efficiency(1.0, tau, tau_c) if tau < tau_c else None

    @property
    def metrics(self) -> dict[str, str]:
        """The label of each of the user's metrics, by its name."""
        return {
            name: str(metric.get("label", name))
            for name, metric in self.config.get("metrics", {}).items()
        }

    @property
    def has_coverage(self) -> bool:
        """Whether the config sets a required rate, so that coverage is defined."""
        return self.config.get("coverage", {}).get("rate") is not None

    def series(self, scheme: str, name: str) -> Series:
        """Return a scheme's dataset, or a quantity in `RATE_REDUCTIONS`.

        A dataset that the run lacks is returned as one NaN per network.
        """
        if name in RATE_REDUCTIONS:
            if (scheme, name) not in self._reduced:
                reduce = functools.partial(RATE_REDUCTIONS[name], axis=-1)
                self._reduced[scheme, name] = (
                    self.series(scheme, "rate").map_rows(reduce).to_array()
                )
            return Series.from_array(self._reduced[scheme, name])
        all_nan = Series.from_array(np.broadcast_to(np.nan, len(self.networks)))
        return self.data.get(f"schemes/{scheme}/{name}", all_nan)

    def values(self, scheme: str, name: str) -> NDArray:
        """Return the dataset of `series` as one array in memory, [network, ...]."""
        return self.series(scheme, name).to_array()

    def label(self, scheme: str) -> str:
        """Return a scheme's label, adding its name if another in its variant has the same label."""
        attributes = self.header.schemes[scheme]
        identities = [
            (other["label"], other["variant"], other["link"])
            for other in self.header.schemes.values()
        ]
        ambiguous = (
            identities.count((attributes["label"], attributes["variant"], attributes["link"])) > 1
        )
        return f"{attributes['label']} ({scheme})" if ambiguous else attributes["label"]

    @property
    def has_max_min(self) -> bool:
        """Whether the name, label or entry of any scheme says that it raises the worst rate."""
        described = [self.header.schemes, self.config.get("custom")]
        return bool(re.search("max.min", str(described), re.IGNORECASE))

    def variant_keys(self, scheme: str) -> dict[str, Any]:
        """Return the config of a scheme's variant, under dotted keys."""
        return description.keys_by_variant(self.config)[self.header.schemes[scheme]["variant"]]

    def bound(self, scheme: str) -> str:
        """Return the name of a scheme's rate bound. It is empty in files older than format 3."""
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
        """Return the groups of schemes that are compared with each other, by variant label.

        These are the groups of `variants`, except that a variant with a `ratio_to` is appended to
        the variant that it names. The first scheme of a group is the baseline of its ratios.
        """
        entries = self.config["variants"]
        labels = {name: str(entry.get("label", name)) for name, entry in entries.items()}
        grouped = self.variants()
        for name, entry in entries.items():
            baseline = labels.get(entry.get("ratio_to"), labels[name])
            if baseline != labels[name]:
                grouped[baseline] += grouped.pop(labels[name], [])
        return grouped


def find_files(paths: Iterable[str | Path]) -> list[Path]:
    """Return the given result files and those below the given folders. Warn of unfinished runs."""
    by_real_path: dict[Path, Path] = {}
    for path in (Path(path).expanduser() for path in paths):
        files = [path] if path.is_file() else sorted(path.rglob(results.FILE_NAME))
        if not files:
            raise InputError(
                f"There is no {results.FILE_NAME} at {path}. Check the path; if the run was "
                "stopped, run its command again to finish it."
            )
        by_real_path |= {file.resolve(): file for file in files}
        for folder in (checkpoints.parent for checkpoints in path.rglob("checkpoints")):
            warnings.warn(f"{folder} is unfinished; run its command again.", stacklevel=3)
    return list(by_real_path.values())


def read_runs(files: list[Path]) -> list[Run]:
    """Open the files, joining those that differ only in their range of networks."""
    groups: dict[str, list[tuple[Path, results.Header]]] = {}
    for file in files:
        header = results.read_header(file)
        groups.setdefault(json.dumps(_identifying_keys(header), sort_keys=True), []).append(
            (file, header)
        )
    return [_join(group) for group in groups.values()]


def _identifying_keys(header: results.Header) -> dict[str, Any]:
    """Return the dotted keys and fingerprints on which the parts of one run must agree."""
    ignored = (*OPERATIONAL_KEYS, "first_network")
    # Null keys are left out, so that they match a file from a release that lacks those keys.
    return {
        key: value
        for key, value in header.identity().items()
        if key not in ignored and value is not None
    }


def _join(parts: list[tuple[Path, results.Header]]) -> Run:
    """Join the files of one run in the order of their networks, and warn of any gap."""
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
        # Files may overlap. A network is the same in each of them, and must be counted once.
        skipped = max(stop - first, 0)
        indices.append(np.arange(first, first + count)[skipped:])
        sources.append((path, skipped, results.dataset_shapes(path)))
        stop = max(stop, first + count)

    def pieces(key: str) -> Iterator[NDArray]:
        for (path, skipped, stored), part_indices in zip(sources, indices, strict=True):
            if key in stored:
                yield from results.read_chunks(path, key, skipped)
            elif len(part_indices):  # this part is from an earlier release, without this dataset
                yield np.full((len(part_indices), *shapes[key]), np.nan)

    networks = np.concatenate(indices)
    header = parts[0][1]
    shapes = {key: shape for *_, stored in sources for key, shape in stored.items()}
    data = {key: Series(len(networks), functools.partial(pieces, key)) for key in shapes}
    # Take the part with the most attributes, since only later releases store the bounds' names.
    schemes = max(
        (part_header.schemes for _, part_header in parts),
        key=lambda attributes: sum(map(len, attributes.values())),
    )
    header = header._replace(config=header.config | {"networks": len(networks)}, schemes=schemes)
    return Run([path for path, _ in parts], header, networks, data)


def varying_keys(
    runs: list[Run], swept: dict[str, list] | None = None
) -> tuple[dict[str, list], dict[str, list]]:
    """Find the config keys that vary between runs.

    Args:
        swept: keys that are known to be free, with their value in each run.

    Returns:
        The free keys, and the dependent keys, whose values the free ones determine. Each maps a key
        to its value in each run. With tau=${K}, for instance, K is free and tau is dependent.
        Dependent catalog entries and fingerprints are left out.
    """
    configs = [_identifying_keys(run.header) for run in runs]

    def rank(key: str) -> tuple[bool, int]:
        derived = key.startswith(("catalog.", "fingerprint."))
        return derived, _LEADING_KEYS.index(key) if key in _LEADING_KEYS else len(_LEADING_KEYS)

    free: dict[str, list] = dict(swept or {})
    dependent: dict[str, list] = {}
    for key in sorted(dict.fromkeys(key for config in configs for key in config), key=rank):
        values = [config.get(key) for config in configs]
        if not all(type(value) in (int, float) for value in values):
            values = [str(value) for value in values]
        if len(set(values)) == 1 or key in free:
            continue
        # A key is dependent if it tells no runs apart that the free keys do not.
        if free and len(set(zip(*free.values(), values, strict=True))) == len(
            set(zip(*free.values(), strict=True))
        ):
            if not rank(key)[0]:
                dependent[key] = values
        else:
            free[key] = values
    return free, dependent
