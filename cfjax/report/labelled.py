"""Conversion of a run or a sweep to an `xarray.Dataset`, for analysis in a notebook.

Both `load` and `cfjax.run` return this dataset. It holds the stored results, and the quantities
that follow from the rates, such as throughput.
"""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from cfjax.errors import InputError
from cfjax.files import results
from cfjax.report import description
from cfjax.report.runs import RATE_REDUCTIONS, Run, find_files, read_runs, varying_keys
from cfjax.settings.access import PAYLOAD_FACTORS, THRESHOLDS

if TYPE_CHECKING:
    import xarray

Variable = tuple[tuple[str, ...], NDArray, dict[str, str]]  # axes, values and attributes

# The temporary axis on which runs are joined. Its space keeps it from matching a metric's name.
_RUN_AXIS = "one run"
# The coordinates of the axes that are not simply numbered.
_COORDINATES: dict = {
    "detector": ["own", "genie"],
    "threshold": THRESHOLDS,
    "method": ["rcus", "normal"],
    "payload_factor": PAYLOAD_FACTORS,
}


def load(*paths: str | Path, inputs: bool = False) -> "xarray.Dataset":
    """Load result files, or all those below folders, into one `xarray.Dataset`.

    Args:
        paths: `results.h5` files, or folders to search. The parts of a split run are joined.
        inputs: whether to load the saved inputs too, such as gains, pilots and positions.

    Returns:
        A dataset with the axes `scheme`, `network`, `device` and `ap`, and one axis for each config
        key that varies between the runs. Values that a run lacks are NaN. If both uplink and
        downlink schemes are present, `power` is split into `device_power` and `ap_power`.
    """
    runs = read_runs(find_files(paths))
    if not runs:
        raise InputError("load needs the path of a result file or a folder.")
    return from_runs(runs, inputs)


def from_runs(
    runs: list[Run], inputs: bool, swept: dict[str, list] | None = None
) -> "xarray.Dataset":
    """Return the dataset that `load` describes, for runs that are already open.

    Args:
        inputs: whether to include the saved inputs.
        swept: for each key that is known to be swept, its value in each run. Those axes keep this
            order. By default the keys are found by comparing the configs, and the axes are sorted.
    """
    import xarray  # slow to import, and the commands do not need it

    both_links = len({scheme["link"] for run in runs for scheme in run.header.schemes.values()}) > 1
    if len(runs) == 1 and not swept:
        return _run_dataset(runs[0], both_links, inputs)

    free, dependent = varying_keys(runs, swept)
    parts = [
        _run_dataset(run, both_links, inputs).assign(
            {key: values[i] for key, values in dependent.items()}
        )
        for i, run in enumerate(runs)
    ]
    joined = xarray.concat(
        parts, _RUN_AXIS, data_vars="all", join="outer", combine_attrs="drop_conflicts"
    )
    joined = joined.assign_coords({key: (_RUN_AXIS, values) for key, values in free.items()})
    if len(free) == 1:
        joined = joined.swap_dims({_RUN_AXIS: next(iter(free))})
    else:
        joined = joined.set_index({_RUN_AXIS: tuple(free)}).unstack(_RUN_AXIS)
    joined.attrs["model"] = description.shared_model([run.config for run in runs])
    order = {key: list(dict.fromkeys(values)) for key, values in (swept or {}).items()}
    joined = joined.sel(order) if order else joined.sortby(list(free))
    return joined.set_coords(list(dependent)).transpose(*free, ...)


def _run_dataset(run: Run, both_links: bool, inputs: bool) -> "xarray.Dataset":
    import xarray

    schemes = list(run.header.schemes)
    variables = _scheme_variables(run, both_links) | (_input_variables(run) if inputs else {})
    sizes = _largest_sizes(variables.values())
    variables = {name: _padded(variable, sizes) for name, variable in variables.items()}

    # The attributes are only numbers and text, so that the dataset can be saved as netCDF.
    settings = run.header.identity().items()
    attributes = {
        key: value if type(value) in (int, float) else str(value) for key, value in settings
    }
    attributes |= {f"label.{scheme}": run.full_label(scheme) for scheme in schemes}
    attributes |= {f"bound.{scheme}": run.bound(scheme) for scheme in schemes if run.bound(scheme)}
    attributes["model"] = run.model
    dataset = xarray.Dataset(variables, attrs=attributes)
    coordinates = {
        axis: _COORDINATES.get(str(axis), np.arange(size)) for axis, size in dataset.sizes.items()
    }
    return dataset.assign_coords(coordinates | {"scheme": schemes, "network": run.networks})


def _scheme_variables(run: Run, both_links: bool) -> dict[str, Variable]:
    """Return each result stacked over the schemes, and the quantities derived from the rates."""
    by_name: dict[str, dict[str, Variable]] = {}
    for key in (key for key in run.data if key.startswith("schemes/")):
        scheme, name = key.split("/")[1], _variable_name(run, key)
        # These three datasets, described in `cfjax.files.results`, serve only to compute warnings.
        if name not in ("half_rate", "held_out_rate", "packet_error_square"):
            variable = _read_variable(run, key)
            name = f"{variable[0][-1]}_power" if both_links and name == "power" else name
            by_name.setdefault(name, {})[scheme] = variable

    variables: dict[str, Variable] = {}
    for name, by_scheme in by_name.items():
        axes, array, attributes = next(iter(by_scheme.values()))
        sizes = _largest_sizes(by_scheme.values())
        dtype = np.result_type(array, np.float32)
        stacked = np.full((len(run.header.schemes), *sizes.values()), np.nan, dtype)
        for row, scheme in enumerate(run.header.schemes):
            if scheme in by_scheme:
                stacked[row] = _padded(by_scheme.pop(scheme), sizes)[1]
        variables[name] = ("scheme", *axes), stacked, attributes
    for name, label in run.metrics.items():
        variables[name][2]["long_name"] = label

    axes, rate, _ = variables["rate"]
    variables["throughput"] = axes, rate * (run.throughput_factor or np.nan), {"units": "Mbit/s"}
    for name, reduce in RATE_REDUCTIONS.items():
        variables[name] = axes[:-1], reduce(rate, axis=-1), {"units": "bit/s/Hz"}
    efficiency = rate * (run.prelog or np.nan)
    variables["spectral_efficiency"] = axes, efficiency, {"units": "bit/s/Hz"}
    if "pilot_power" not in run.metrics:
        # A scheme whose pilots are all at full power does not store them.
        shares = variables["pilot_power"][1] if "pilot_power" in variables else np.ones_like(rate)
        for row, scheme in enumerate(run.header.schemes):
            if f"schemes/{scheme}/pilot_power" not in run.data:
                shares[row] = 1
        variables["pilot_power"] = axes, shares, {"units": "fraction of the maximum"}
    for name, (*_, attributes) in variables.items():
        better = results.BETTER.get(name.removeprefix("built_in_"))
        if name in run.metrics:
            better = run.config["metrics"][name].get("better")
        if better in (results.HIGHER, results.LOWER):
            attributes["better"] = better
    return variables


def _input_variables(run: Run) -> dict[str, Variable]:
    """Return each variant's saved inputs under the name NAME_VARIANT.

    The first variant's are also under the plain NAME, and their attribute `variant` says so.
    """
    variables = {}
    first_variant = next(iter(run.config["variants"]), None)
    for key in (key for key in run.data if key.startswith("inputs/")):
        subgroup, name = key.split("/")[1:-1], _variable_name(run, key)
        variable = _read_variable(run, key)
        variant = subgroup[0] if subgroup else first_variant
        if variant is not None:
            variable[2].update(variant=variant, long_name=f"{name} of the variant {variant}")
            variables[f"{name}_{variant}"] = variable
        if not subgroup:
            variables[name] = variable
    return variables


def _variable_name(run: Run, key: str) -> str:
    """Return the name in the Dataset of the stored dataset at the path `key`."""
    name = key.rpartition("/")[2]
    is_metric = key.startswith("schemes/") and key.count("/") == 3
    must_yield = name in results.YIELDING_RESULTS and name in run.metrics and not is_metric
    return f"built_in_{name}" if must_yield else name


def _read_variable(run: Run, key: str) -> Variable:
    array = run.data[key].to_array()
    axes, units = results.layout(key, run.header, array.ndim)
    return axes, array, {"units": units}


def _largest_sizes(variables: Iterable[Variable]) -> dict[str, int]:
    sizes: dict[str, int] = {}
    for axes, array, _ in variables:
        for axis, size in zip(axes, array.shape, strict=True):
            sizes[axis] = max(size, sizes.get(axis, 0))
    return sizes


def _padded(variable: Variable, sizes: dict[str, int]) -> Variable:
    """Pad a variable with NaN up to `sizes`, since a variant may have fewer APs or antennas."""
    axes, array, attributes = variable
    padding = [(0, sizes[axis] - size) for axis, size in zip(axes, array.shape, strict=True)]
    if np.any(padding):
        array = np.pad(
            array.astype(np.result_type(array, np.float32)), padding, constant_values=np.nan
        )
    return axes, array, attributes
