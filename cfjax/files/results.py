"""Writing and reading `results.h5`, the HDF5 file that holds a run's results.

Each scheme's results are datasets at `schemes/SCHEME/NAME`, and the optional inputs (gains, pilots
and so on) are under `inputs`. The first axis of every such dataset is the network. The file's
attributes hold the run's config. docs/results.md gives the meaning of each dataset.
"""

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
from cfjax.files.storage import atomic_write, versions
from cfjax.settings import flatten, upgrade_config

FORMAT_VERSION = 4
FILE_NAME = "results.h5"

# The results of consecutive networks by dataset path. Each array's first axis is the network.
Batch = dict[str, NDArray]

ENERGY_SHARES = tuple(f"{use}_energy_share" for use in ("pilot", "data", "circuit", "sleep"))
AVAILABILITIES = tuple(f"availability{end}" for end in ("", "_upper", "_normal", "_normal_upper"))
# The results that a run stores only if the key is set. Users' metrics that are older than these
# results may have their names, so a name is reserved only in a run that sets its key.
OPTIONAL_RESULTS = {
    "packet.bits": ("packet_error_sd", "packet_error_normal_sd"),
    "packet.target_error": AVAILABILITIES,
    "pilots.power": ("pilot_power",),
    "battery.capacity_mah": ("battery_life", *ENERGY_SHARES),
}
# Users' metrics that are older than these datasets may have their names too. Such a metric keeps
# its name in an xarray Dataset, and the built-in one is then called `built_in_NAME`.
YIELDING_RESULTS = ("fronthaul", "centre_load", "peak_ap_power", "groups")

# For each dataset, the names of its axes after the first (`network`), and its units.
_LAYOUT: dict[str, tuple[tuple[str, ...], str]] = {
    "rate": (("device",), "bit/s/Hz"),
    # About the size of the sampling error of `rate`: half the difference between the rates from the
    # first and the second half of the fading draws.
    "rate_error": (("device",), "bit/s/Hz"),
    # The rate from each half of the draws. A built-in optimiser's powers are fitted to that half.
    "half_rate": (("half", "device"), "bit/s/Hz"),
    # Each half's rate at the powers fitted to the other half, or at the run's for a user's rule.
    "held_out_rate": (("half", "device"), "bit/s/Hz"),
    "power": (("device",), "fraction of the maximum"),  # per AP in the downlink
    "link_power": (("ap", "device"), "fraction of the AP's maximum"),
    # How often the power rule served the device. Unless the rule says, how often its SINR was
    # positive.
    "served": (("device",), "fraction of draws"),
    "energy_efficiency": ((), "bit/s/Hz/W"),
    "transmit_power": ((), "W"),
    "total_power": ((), "W"),
    "total_energy_efficiency": ((), "Mbit/J"),
    "links_used": ((), "links"),
    # What crosses all the fronthaul's links, and those into the central processor.
    "fronthaul": ((), "complex scalars per block"),
    "centre_load": ((), "complex scalars per block"),
    # The busiest AP's power on other draws than those that chose the powers.
    "peak_ap_power": ((), "fraction of the maximum"),
    "coverage": ((), "fraction of devices"),
    "missed": (("device",), "fraction of draws"),
    "genie_missed": (("device",), "fraction of draws"),
    "false_alarms": ((), "fraction of idle devices"),
    "genie_false_alarms": ((), "fraction of idle devices"),
    "roc_missed": (("detector", "threshold"), "fraction of active devices"),
    "roc_false_alarms": (("detector", "threshold"), "fraction of idle devices"),
    # Under grant-free access, the rate of a decoder that is not told which devices are active.
    "unaided_rate": (("device",), "bit/s/Hz"),
    "packet_error": (("device",), "probability"),
    "packet_error_normal": (("device",), "probability"),
    # The mean packet error over the devices. The methods are the random-coding union bound (RCUs)
    # and the normal approximation. A `payload_factor` multiplies `packet.bits`, by ¼ to 4.
    "packet_error_curves": (("method", "payload_factor"), "probability"),
    # The mean over the draws of the square of the devices' mean packet error. A warning uses it to
    # tell whether only a few draws make up that mean.
    "packet_error_square": ((), "probability²"),
    "energy_efficiency_with_pilots": ((), "bit/s/Hz/W"),
    # The standard errors of the two packet errors.
    "packet_error_sd": (("device",), "probability"),
    "packet_error_normal_sd": (("device",), "probability"),
    # The share of the devices that surely meet `packet.target_error`, and the share that may.
    "availability": ((), "fraction of devices"),
    "availability_upper": ((), "fraction of devices"),
    "availability_normal": ((), "fraction of devices"),
    "availability_normal_upper": ((), "fraction of devices"),
    "pilot_power": (("device",), "fraction of the maximum"),  # stored unless `pilots.power=full`
    "battery_life": (("device",), "years"),
    **dict.fromkeys(ENERGY_SHARES, (("device",), "fraction of the device's energy")),
    "awake": (("ap",), "1 where the AP is awake"),
    # How many rounds of feedback a distributed scheme used, or how many designs `joint_max_min`.
    "rounds": ((), "rounds of feedback"),
    "status": ((), "cfjax.Status"),
    # A bound on the scheme's distance from the optimum of the problem that it solves.
    "gap": ((), "relative"),
    # For a learned scheme, the APs whose inputs lie outside the range that it was trained on.
    "unfamiliar": ((), "fraction of APs"),
    # The estimated bias of the sum rate, where sample means replace a hardening bound's
    # expectations.
    "bias": ((), "relative"),
    "clusters": (("ap", "device"), "1 where the AP serves the device"),
    "groups": (("ap",), "index of the AP's group"),
    "correlation": (("ap", "device", "antenna", "other_antenna"), "trace N"),
    # Each link's complex line-of-sight component h̄, divided by √β.
    "line_of_sight": (("ap", "device", "antenna"), "over the root of beta"),
    "beta": (("ap", "device"), "linear"),
    "pilots": (("symbol", "device"), "unit-norm columns"),
    "ap_positions": (("ap", "coordinate"), "m"),
    "device_positions": (("device", "coordinate"), "m"),
    "active_devices": (("device",), "index in the input file"),
}
# The names in use in an xarray Dataset of results: the datasets above, their axes, and the
# quantities derived from them. A user's metric may not take one of these names.
RESERVED_NAMES = {
    *_LAYOUT,
    *(axis for axes, _ in _LAYOUT.values() for axis in axes),
    "network",
    "scheme",
}
RESERVED_NAMES |= {
    "throughput",
    "spectral_efficiency",
    "worst_rate",
    "sum_rate",
    "ap_power",
    "device_power",
}
RESERVED_NAMES -= {name for names in OPTIONAL_RESULTS.values() for name in names}
RESERVED_NAMES -= set(YIELDING_RESULTS)
# BETTER says whether a higher or a lower value of each result is better. Lower is better for
# powers, costs and errors.
HIGHER, LOWER = "higher", "lower"
_HIGHER_IS_BETTER = """rate half_rate held_out_rate unaided_rate worst_rate sum_rate throughput
    spectral_efficiency served coverage energy_efficiency total_energy_efficiency
    energy_efficiency_with_pilots battery_life"""
_LOWER_IS_BETTER = """power ap_power device_power link_power transmit_power total_power links_used
    awake rounds missed genie_missed false_alarms genie_false_alarms roc_missed roc_false_alarms
    packet_error packet_error_normal packet_error_curves packet_error_square rate_error bias gap
    unfamiliar status packet_error_sd packet_error_normal_sd pilot_power fronthaul centre_load
    peak_ap_power"""
BETTER = dict.fromkeys([*_HIGHER_IS_BETTER.split(), *AVAILABILITIES], HIGHER)
BETTER |= dict.fromkeys([*_LOWER_IS_BETTER.split(), *ENERGY_SHARES], LOWER)
# The config key that gives the length of each axis whose length may differ between variants.
_SIZE_KEYS = {"ap": "M", "antenna": "N", "other_antenna": "N"}
_CHUNK_BYTES = 2**24  # about how much is read into memory at a time


class Header(NamedTuple):
    """The description of a run that is stored with its results."""

    config: dict[str, Any]  # the resolved config, as nested dictionaries
    fingerprints: dict[str, str]  # hashes of the input arrays, models and user's functions
    schemes: dict[str, dict[str, str]]  # each scheme's label, variant, link and bound, in order
    device_kind: str  # the processor that ran it, as JAX names it

    def stored_names(self, name: str) -> list[str]:
        """Return the schemes that a user may mean by `name`: itself, or it in any variant."""
        names = [name, *(f"{name}_{variant}" for variant in self.config["variants"])]
        return [scheme for scheme in names if scheme in self.schemes]

    def identity(self) -> dict[str, Any]:
        """Return the config and fingerprints under dotted keys, for comparing two runs.

        Keys that did not exist when the run was stored get the values that it was computed with.
        """
        return upgrade_config(flatten(self.config | {"fingerprint": self.fingerprints}))


def layout(key: str, header: Header, rank: int) -> tuple[tuple[str, ...], str]:
    """Return the axis names and the units of a dataset.

    Args:
        key: the dataset's path, such as `schemes/mmse/rate`.
        rank: its number of axes, which tells whether a user's metric has a value per device.
    """
    *parents, group, name = key.split("/")
    if len(parents) == 2:  # schemes/SCHEME/metrics/NAME
        return ("network", "device")[:rank], str(header.config["metrics"][name].get("unit", ""))
    axes, units = _LAYOUT[name]
    if name == "power" and header.schemes[group]["link"] == "downlink":
        axes = ("ap",)
    return ("network", *axes), units


def write(path: Path, header: Header, batches: Iterable[Batch]) -> None:
    """Write a results file atomically from batches that cover all the run's networks in order.

    The batches are consumed one at a time, so memory use does not grow with the number of networks.
    """
    # HDF5 is given a Python file object instead of a path. A full disk then raises an ordinary
    # OSError, and HDF5 does not need its own file lock, which NFS may not support.
    with atomic_write(path) as target, h5py.File(target, "w", track_order=True) as file:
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
                dataset = file[key] if key in file else _create_dataset(file, key, rows, header)
                dataset[row : row + len(rows)] = rows
            row += len(rows)


def _create_dataset(file: h5py.File, key: str, rows: NDArray, header: Header) -> h5py.Dataset:
    """Create the dataset at `key` for all networks, with its units and named axes.

    `rows` is one batch of its values, and gives its type and its shape for one network.
    """
    config = header.config
    # Networks that an earlier release simulated may lack this dataset. Their rows stay NaN if it
    # holds real floats, and otherwise 0 or false.
    fill_value = np.nan if rows.dtype.kind == "f" else None
    shape = config["networks"], *rows.shape[1:]
    dataset = file.create_dataset(key, shape, rows.dtype, fillvalue=fill_value)
    axes, dataset.attrs["units"] = layout(key, header, rows.ndim)
    for dimension, axis, size in zip(dataset.dims, axes, dataset.shape, strict=True):
        # An HDF5 dimension scale has a fixed length, so a variant with a different number of APs
        # or antennas needs a scale of its own, such as `ap_4`.
        run_size = config[_SIZE_KEYS[axis]] if axis in _SIZE_KEYS else size
        name = axis if size == run_size else f"{axis}_{size}"
        if name not in file:
            file[name] = np.arange(size) + (config["first_network"] if axis == "network" else 0)
            file[name].attrs["units"] = "index"
            file[name].make_scale(name)
        dimension.attach_scale(file[name])
        dimension.label = name
    return dataset


@contextlib.contextmanager
def _open_results(path: Path) -> Iterator[h5py.File]:
    """Open a results file, and turn any failure to read it into an `InputError`."""
    try:
        with hdf5.open_read_only(path) as file:
            if file.attrs["format_version"] > FORMAT_VERSION:
                raise InputError(f"{path} comes from a newer cfjax. Upgrade to read it.")
            yield file
    except (OSError, KeyError, TypeError, RuntimeError, yaml.YAMLError) as error:
        raise InputError(
            f"{path} cannot be read as cfjax results ({error}). Check that you may read it, and "
            "that no other program is writing it. If it is damaged, restore it from a copy."
        ) from None


def read_header(path: Path) -> Header:
    """Return the description of the run that a results file holds."""
    with _open_results(path) as file:
        return Header(
            yaml.safe_load(file.attrs["config"]),
            json.loads(file.attrs["fingerprints"]),
            {name: dict(group.attrs) for name, group in file["schemes"].items()},
            file.attrs["device_kind"],
        )


def dataset_shapes(path: Path) -> dict[str, tuple[int, ...]]:
    """Map the path of each dataset under "schemes" and "inputs" to its shape for one network."""
    with _open_results(path) as file:
        datasets = _datasets_under(file, "schemes") | _datasets_under(file, "inputs")
        return {key: dataset.shape[1:] for key, dataset in datasets.items()}


def read_chunks(path: Path, key: str, first: int = 0) -> Iterator[NDArray]:
    """Yield the dataset at path `key` in chunks of networks, skipping the first `first` rows."""
    with _open_results(path) as file:
        dataset = file[key]
        chunk_rows = max(1, _CHUNK_BYTES * len(dataset) // dataset.nbytes)
        for start in range(first, len(dataset), chunk_rows):
            yield dataset[start : start + chunk_rows]


def read_batches(path: Path) -> Generator[Batch, None, None]:
    """Yield all the datasets together, in batches of networks of bounded size."""
    with _open_results(path) as file:
        datasets = _datasets_under(file, "schemes") | _datasets_under(file, "inputs")
        networks = len(file["network"])
        chunk_rows = max(
            1, _CHUNK_BYTES * networks // sum(dataset.nbytes for dataset in datasets.values())
        )
        for start in range(0, networks, chunk_rows):
            yield {key: dataset[start : start + chunk_rows] for key, dataset in datasets.items()}


def _datasets_under(file: h5py.File, group: str) -> dict[str, h5py.Dataset]:
    """Return the datasets at any depth under `group`, by path. The group need not exist."""
    names: list[str] = []
    if group in file:
        file[group].visit(names.append)
    items = {f"{group}/{name}": file[group][name] for name in names}
    return {key: item for key, item in items.items() if isinstance(item, h5py.Dataset)}
