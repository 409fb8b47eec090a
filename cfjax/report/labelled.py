"""A run or a sweep as labelled arrays, for a notebook."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from cfjax.errors import InputError
from cfjax.files import results
from cfjax.report.runs import BY_NETWORK, Run, find_files, read_runs, varying_keys

if TYPE_CHECKING:
    import xarray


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


def from_runs(runs: list[Run], inputs: bool) -> "xarray.Dataset":
    """Return what `load` gives for these runs."""
    import xarray  # slow to import, and the commands do not need it

    mixed = len({scheme["link"] for run in runs for scheme in run.header.schemes.values()}) > 1
    if len(runs) == 1:
        return _dataset(runs[0], mixed, inputs)

    free, following = varying_keys(runs)
    parts = [
        _dataset(run, mixed, inputs).assign({key: values[i] for key, values in following.items()})
        for i, run in enumerate(runs)
    ]
    joined = xarray.concat(
        parts, "run", data_vars="all", join="outer", combine_attrs="drop_conflicts"
    )
    joined = joined.assign_coords({key: ("run", values) for key, values in free.items()})
    if len(free) == 1:
        joined = joined.swap_dims(run=next(iter(free)))
    else:
        joined = joined.set_index(run=list(free)).unstack("run")
    return joined.sortby(list(free)).set_coords(list(following)).transpose(*free, ...)


def _dataset(run: Run, mixed: bool, inputs: bool) -> "xarray.Dataset":
    import xarray

    schemes = list(run.header.schemes)
    variables: dict[str, tuple] = {}
    for key in (key for key in run.data if inputs or not key.startswith("inputs/")):
        if key.endswith(("/half_rate", "/held_out_rate")):  # for the warnings alone
            continue
        array = run.data[key].whole()
        axes, units = results.layout(key, run.header, array.ndim)
        group, *owner, name = key.split("/")
        if group == "inputs":
            variables["_".join([name, *owner])] = axes, array, {"units": units}
            continue
        if mixed and name == "power":
            name = f"{axes[-1]}_power"
        if name not in variables:
            blank = np.full((len(schemes), *array.shape), np.nan, np.result_type(array, np.float32))
            variables[name] = ("scheme", *axes), blank, {"units": units}
        variables[name][1][schemes.index(owner[0])] = array
    for name, label in run.metrics.items():
        variables[name][2]["long_name"] = label
    axes, rate, _ = variables["rate"]
    variables["throughput"] = axes, rate * (run.mbits_per_bit or np.nan), {"units": "Mbit/s"}
    for name, reduce in BY_NETWORK.items():
        variables[name] = axes[:-1], reduce(rate, axis=-1), {"units": "bit/s/Hz"}
    efficiency = rate * (run.data_share or np.nan)
    variables["spectral_efficiency"] = axes, efficiency, {"units": "bit/s/Hz"}

    # Only numbers and text, so that the dataset can be saved as netCDF.
    settings = run.header.identity().items()
    attributes = {key: x if type(x) in (int, float) else str(x) for key, x in settings}
    attributes |= {f"label.{scheme}": run.full_label(scheme) for scheme in schemes}
    attributes |= {f"bound.{scheme}": run.bound(scheme) for scheme in schemes if run.bound(scheme)}
    attributes["model"] = run.model
    dataset = xarray.Dataset(variables, attrs=attributes)
    coordinates = {axis: np.arange(size) for axis, size in dataset.sizes.items()}
    return dataset.assign_coords(coordinates | {"scheme": schemes, "network": run.networks})
