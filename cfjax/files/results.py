"""The format of `results.h5`; docs/results.md describes it."""

import contextlib
import json
from collections.abc import Generator, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
import yaml
from numpy.typing import NDArray

from cfjax.errors import InputError
from cfjax.files.formats import hdf5
from cfjax.files.storage import atomic, versions
from cfjax.settings import flatten, with_later_keys

FORMAT_VERSION = 3
FILE_NAME = "results.h5"

Batch = dict[str, NDArray]

# Each dataset's axes after `network`, and its units.
_LAYOUT: dict[str, tuple[tuple[str, ...], str]] = {
    "rate": (("device",), "bit/s/Hz"),
    "rate_error": (("device",), "bit/s/Hz"),
    "half_rate": (("half", "device"), "bit/s/Hz"),
    "held_out_rate": (("half", "device"), "bit/s/Hz"),
    "power": (("device",), "fraction of the maximum"),  # by AP in the downlink
    "link_power": (("ap", "device"), "fraction of the AP's maximum"),
    "served": (("device",), "fraction of draws"),
    "energy_efficiency": ((), "bit/s/Hz/W"),
    "transmit_power": ((), "W"),
    "total_power": ((), "W"),
    "total_energy_efficiency": ((), "Mbit/J"),
    "links_used": ((), "links"),
    "coverage": ((), "fraction of devices"),
    "missed": (("device",), "fraction of draws"),
    "genie_missed": (("device",), "fraction of draws"),
    "false_alarms": ((), "fraction of idle devices"),
    "genie_false_alarms": ((), "fraction of idle devices"),
    "roc_missed": (("detector", "threshold"), "fraction of active devices"),
    "roc_false_alarms": (("detector", "threshold"), "fraction of idle devices"),
    "unaided_rate": (("device",), "bit/s/Hz"),
    "packet_error": (("device",), "probability"),
    "packet_error_normal": (("device",), "probability"),
    "packet_error_curves": (("method", "payload_factor"), "probability"),
    "packet_error_square": ((), "probability²"),
    "energy_efficiency_with_pilots": ((), "bit/s/Hz/W"),
    "awake": (("ap",), "1 where the AP is awake"),
    "rounds": ((), "rounds of feedback"),
    "status": ((), "cfjax.Status"),
    "gap": ((), "relative"),
    "unfamiliar": ((), "fraction of APs"),
    "bias": ((), "relative"),
    "clusters": (("ap", "device"), "1 where the AP serves the device"),
    "correlation": (("ap", "device", "antenna", "other_antenna"), "trace N"),
    "line_of_sight": (("ap", "device", "antenna"), "over the root of beta"),
    "beta": (("ap", "device"), "linear"),
    "pilots": (("symbol", "device"), "unit-norm columns"),
    "ap_positions": (("ap", "coordinate"), "m"),
    "device_positions": (("device", "coordinate"), "m"),
    "active_devices": (("device",), "index in the input file"),
}
# The names that a Dataset of results uses: those, their axes, and what follows from them.
NAMES = {*_LAYOUT, *(axis for axes, _ in _LAYOUT.values() for axis in axes), "network", "scheme"}
NAMES |= {"throughput", "spectral_efficiency", "worst_rate", "sum_rate", "ap_power", "device_power"}
# Which way each of a scheme's results is better. For a power, a cost or an error it is lower.
HIGHER, LOWER = "higher", "lower"
_HIGHER_IS_BETTER = """rate half_rate held_out_rate unaided_rate worst_rate sum_rate throughput
    spectral_efficiency served coverage energy_efficiency total_energy_efficiency
    energy_efficiency_with_pilots"""
_LOWER_IS_BETTER = """power ap_power device_power link_power transmit_power total_power links_used
    awake rounds missed genie_missed false_alarms genie_false_alarms roc_missed roc_false_alarms
    packet_error packet_error_normal packet_error_curves packet_error_square rate_error bias gap
    unfamiliar status"""
BETTER = dict.fromkeys(_HIGHER_IS_BETTER.split(), HIGHER)
BETTER |= dict.fromkeys(_LOWER_IS_BETTER.split(), LOWER)
_SIZES = {"ap": "M", "antenna": "N", "other_antenna": "N"}
_COPY_BYTES = 2**24


class Header(NamedTuple):
    """Everything about a run but its numbers."""

    config: dict[str, Any]
    fingerprints: dict[str, str]  # of input files, models and users' code
    schemes: dict[str, dict[str, str]]  # each scheme's label, variant, link and bound, in order
    device_kind: str

    def identity(self) -> dict[str, Any]:
        """Return the config and fingerprints under dotted keys, later ones filled in."""
        return with_later_keys(flatten(self.config | {"fingerprint": self.fingerprints}))


def layout(key: str, header: Header, rank: int) -> tuple[tuple[str, ...], str]:
    """Return the axis names and units of the dataset at path `key`, which has `rank` axes."""
    *path, group, name = key.split("/")
    if len(path) == 2:  # schemes/SCHEME/metrics/NAME
        return ("network", "device")[:rank], str(header.config["metrics"][name].get("unit", ""))
    axes, units = _LAYOUT[name]
    if name == "power" and header.schemes[group]["link"] == "downlink":
        axes = ("ap",)
    return ("network", *axes), units


def write(path: Path, header: Header, batches: Iterable[Batch]) -> None:
    """Write consecutive batches, one at a time, so that memory does not grow with the run."""
    # Through a Python file, a full disk is an ordinary OSError, and NFS needs no HDF5 lock.
    with atomic(path) as target, h5py.File(target, "w", track_order=True) as file:
        config = yaml.safe_dump(header.config, sort_keys=False, allow_unicode=True)
        file.attrs.update(versions(), format_version=FORMAT_VERSION, config=config)
        file.attrs.update(device_kind=header.device_kind)
        file.attrs.update(fingerprints=json.dumps(header.fingerprints))
        schemes = file.create_group("schemes", track_order=True)
        for name, attributes in header.schemes.items():
            schemes.create_group(name).attrs.update(attributes)
        row = 0
        for batch in batches:
            for key, rows in batch.items():
                dataset = file[key] if key in file else _create(file, key, rows, header)
                dataset[row : row + len(rows)] = rows
            row += len(rows)


def _create(file: h5py.File, key: str, rows: NDArray, header: Header) -> h5py.Dataset:
    config = header.config
    # The networks that an earlier release simulated may lack a dataset.
    missing = np.nan if rows.dtype.kind == "f" else None
    shape = config["networks"], *rows.shape[1:]
    dataset = file.create_dataset(key, shape, rows.dtype, fillvalue=missing)
    axes, dataset.attrs["units"] = layout(key, header, rows.ndim)
    for dimension, axis, size in zip(dataset.dims, axes, dataset.shape, strict=True):
        # A variant may have its own number of APs or antennas, and a scale has one length.
        usual = config[_SIZES[axis]] if axis in _SIZES else size
        name = axis if size == usual else f"{axis}_{size}"
        if name not in file:
            file[name] = np.arange(size) + (config["first_network"] if axis == "network" else 0)
            file[name].attrs["units"] = "index"
            file[name].make_scale(name)
        dimension.attach_scale(file[name])
        dimension.label = name
    return dataset


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[h5py.File]:
    try:
        with hdf5.opened(path) as file:
            if file.attrs["format_version"] > FORMAT_VERSION:
                raise InputError(f"{path} comes from a newer cfjax. Upgrade to read it.")
            yield file
    except (OSError, KeyError, TypeError, RuntimeError, yaml.YAMLError) as error:
        raise InputError(
            f"{path} cannot be read as cfjax results ({error}). Check that you may read it, and "
            "that no other program is writing it. If it is damaged, restore it from a copy."
        ) from None


def read_header(path: Path) -> Header:
    """Return a file's description."""
    with _opened(path) as file:
        return Header(
            yaml.safe_load(file.attrs["config"]),
            json.loads(file.attrs["fingerprints"]),
            {name: dict(group.attrs) for name, group in file["schemes"].items()},
            file.attrs["device_kind"],
        )


def keys(path: Path) -> dict[str, tuple[int, ...]]:
    """Return the paths of all datasets under "schemes" and "inputs", with a network's shape."""
    with _opened(path) as file:
        datasets = _datasets(file, "schemes") | _datasets(file, "inputs")
        return {key: dataset.shape[1:] for key, dataset in datasets.items()}


def read_pieces(path: Path, key: str, first: int = 0) -> Iterator[NDArray]:
    """Yield one dataset from row `first` on, in pieces of bounded size."""
    with _opened(path) as file:
        dataset = file[key]
        size = max(1, _COPY_BYTES * len(dataset) // dataset.nbytes)
        for start in range(first, len(dataset), size):
            yield dataset[start : start + size]


def read_batches(path: Path) -> Generator[Batch, None, None]:
    """Yield all datasets in pieces of bounded size."""
    with _opened(path) as file:
        datasets = _datasets(file, "schemes") | _datasets(file, "inputs")
        count = len(file["network"])
        size = max(1, _COPY_BYTES * count // sum(dataset.nbytes for dataset in datasets.values()))
        for start in range(0, count, size):
            yield {key: dataset[start : start + size] for key, dataset in datasets.items()}


def _datasets(file: h5py.File, group: str) -> dict[str, h5py.Dataset]:
    names: list[str] = []
    if group in file:
        file[group].visit(names.append)
    items = {f"{group}/{name}": file[group][name] for name in names}
    return {key: item for key, item in items.items() if isinstance(item, h5py.Dataset)}
