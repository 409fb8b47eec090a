"""A run or a sweep as labelled arrays, for a notebook."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from cfjax.errors import InputError
from cfjax.files import results
from cfjax.report import description
from cfjax.report.runs import BY_NETWORK, Run, find_files, read_runs, varying_keys
from cfjax.settings.access import PAYLOAD_FACTORS, THRESHOLDS

if TYPE_CHECKING:
    import xarray

Variable = tuple[tuple[str, ...], NDArray, dict[str, str]]  # axes, values and attributes

_RUN = "one run"  # the axis on which runs are joined; no metric can have a name with a space
_PLACES: dict = {
    "detector": ["own", "genie"],
    "threshold": THRESHOLDS,
    "method": ["rcus", "normal"],
    "payload_factor": PAYLOAD_FACTORS,
}


def load(*paths: str | Path, inputs: bool = False) -> "xarray.Dataset":
    """Load result files, or all those below folders, into one `xarray.Dataset`.

    Its axes are `scheme`, `network`, `device` and `ap`, and one for each key that varies between
    the runs. Parts of a split run are joined. What a run lacks is NaN. With `inputs`, the saved
    gains, pilots and positions are loaded too. If both links are present, `power` is split into
    `device_power` and `ap_power`.
    """
    runs = read_runs(find_files(paths))
    if not runs:
        raise InputError("load needs the path of a result file or a folder.")
    return from_runs(runs, inputs)


def from_runs(
    runs: list[Run], inputs: bool, swept: dict[str, list] | None = None
) -> "xarray.Dataset":
    """Return what `load` gives for these runs. `swept` is each run's place on the axes."""
    import xarray  # slow to import, and the commands do not need it

    mixed = len({scheme["link"] for run in runs for scheme in run.header.schemes.values()}) > 1
    if len(runs) == 1 and not swept:
        return _dataset(runs[0], mixed, inputs)

    free, following = varying_keys(runs, swept)
    parts = [
        _dataset(run, mixed, inputs).assign({key: values[i] for key, values in following.items()})
        for i, run in enumerate(runs)
    ]
    joined = xarray.concat(
        parts, _RUN, data_vars="all", join="outer", combine_attrs="drop_conflicts"
    )
    joined = joined.assign_coords({key: (_RUN, values) for key, values in free.items()})
    if len(free) == 1:
        joined = joined.swap_dims({_RUN: next(iter(free))})
    else:
        joined = joined.set_index({_RUN: tuple(free)}).unstack(_RUN)
    joined.attrs["model"] = description.common([run.config for run in runs])
    order = {key: list(dict.fromkeys(values)) for key, values in (swept or {}).items()}
    joined = joined.sel(order) if order else joined.sortby(list(free))
    return joined.set_coords(list(following)).transpose(*free, ...)


def _dataset(run: Run, mixed: bool, inputs: bool) -> "xarray.Dataset":
    import xarray

    schemes = list(run.header.schemes)
    variables = _of_schemes(run, mixed) | (_of_inputs(run) if inputs else {})
    sizes = _largest_sizes(variables.values())
    variables = {name: _padded(variable, sizes) for name, variable in variables.items()}

    # Only numbers and text, so that the dataset can be saved as netCDF.
    settings = run.header.identity().items()
    attributes = {key: x if type(x) in (int, float) else str(x) for key, x in settings}
    attributes |= {f"label.{scheme}": run.full_label(scheme) for scheme in schemes}
    attributes |= {f"bound.{scheme}": run.bound(scheme) for scheme in schemes if run.bound(scheme)}
    attributes["model"] = run.model
    dataset = xarray.Dataset(variables, attrs=attributes)
    coordinates = {
        axis: _PLACES.get(str(axis), np.arange(size)) for axis, size in dataset.sizes.items()
    }
    return dataset.assign_coords(coordinates | {"scheme": schemes, "network": run.networks})


def _of_schemes(run: Run, mixed: bool) -> dict[str, Variable]:
    """Each result, stacked over the schemes."""
    found: dict[str, dict[str, Variable]] = {}
    for key in (key for key in run.data if key.startswith("schemes/")):
        _, scheme, *_, name = key.split("/")
        if name not in ("half_rate", "held_out_rate", "packet_error_square"):  # for warnings alone
            variable = _read(run, key)
            name = f"{variable[0][-1]}_power" if mixed and name == "power" else name
            found.setdefault(name, {})[scheme] = variable

    variables: dict[str, Variable] = {}
    for name, by_scheme in found.items():
        axes, array, attributes = next(iter(by_scheme.values()))
        sizes = _largest_sizes(by_scheme.values())
        real = np.result_type(array, np.float32)
        stacked = np.full((len(run.header.schemes), *sizes.values()), np.nan, real)
        for row, scheme in enumerate(run.header.schemes):
            if scheme in by_scheme:
                stacked[row] = _padded(by_scheme.pop(scheme), sizes)[1]
        variables[name] = ("scheme", *axes), stacked, attributes
    for name, label in run.metrics.items():
        variables[name][2]["long_name"] = label

    axes, rate, _ = variables["rate"]
    variables["throughput"] = axes, rate * (run.mbits_per_bit or np.nan), {"units": "Mbit/s"}
    for name, reduce in BY_NETWORK.items():
        variables[name] = axes[:-1], reduce(rate, axis=-1), {"units": "bit/s/Hz"}
    efficiency = rate * (run.data_share or np.nan)
    variables["spectral_efficiency"] = axes, efficiency, {"units": "bit/s/Hz"}
    for name, (*_, attributes) in variables.items():
        stated = run.config["metrics"][name].get("better") if name in run.metrics else None
        if (better := results.BETTER.get(name, stated)) in (results.HIGHER, results.LOWER):
            attributes["better"] = better
    return variables


def _of_inputs(run: Run) -> dict[str, Variable]:
    """Each variant's inputs as NAME_VARIANT. The first one's are also NAME, and say so."""
    variables = {}
    first = next(iter(run.config["variants"]), None)
    for key in (key for key in run.data if key.startswith("inputs/")):
        _, *owner, name = key.split("/")
        variable = _read(run, key)
        variant = owner[0] if owner else first
        if variant is not None:
            variable[2].update(variant=variant, long_name=f"{name} of the variant {variant}")
            variables[f"{name}_{variant}"] = variable
        if not owner:
            variables[name] = variable
    return variables


def _read(run: Run, key: str) -> Variable:
    array = run.data[key].whole()
    axes, units = results.layout(key, run.header, array.ndim)
    return axes, array, {"units": units}


def _largest_sizes(variables: Iterable[Variable]) -> dict[str, int]:
    sizes: dict[str, int] = {}
    for axes, array, _ in variables:
        for axis, size in zip(axes, array.shape, strict=True):
            sizes[axis] = max(size, sizes.get(axis, 0))
    return sizes


def _padded(variable: Variable, sizes: dict[str, int]) -> Variable:
    """A variant with fewer APs or antennas has NaN for the rest."""
    axes, array, attributes = variable
    more = [(0, sizes[axis] - size) for axis, size in zip(axes, array.shape, strict=True)]
    if np.any(more):
        array = np.pad(
            array.astype(np.result_type(array, np.float32)), more, constant_values=np.nan
        )
    return axes, array, attributes
