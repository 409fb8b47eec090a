"""A map of one network, in which each device's colour shows one of its results.

`plot_map` is for notebooks. It shares `draw_map` with a run's figure of the packet errors.
"""

import textwrap
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cfjax.errors import InputError, check_choice
from cfjax.files.results import LOWER
from cfjax.report import quantities

if TYPE_CHECKING:
    import xarray
    from matplotlib.axes import Axes

# The colours of errors span at least this many decades on each side of the target.
_DECADES_AROUND_TARGET = 4


class DeviceMap(NamedTuple):
    """The data of one map. Positions are in metres."""

    aps: NDArray  # [M, 2]
    devices: NDArray  # [K, 2]
    values: NDArray  # [K]
    is_error: bool  # the values are probabilities, and get a logarithmic scale
    lower_is_better: bool
    target: float | None  # the devices whose values are above it are marked
    groups: NDArray | None = None  # each AP's group, [M], if the run has groups


def plot_map(
    data: "xarray.Dataset",
    quantity: str = "packet_error",
    ax: "Axes | None" = None,
    *,
    scheme: str | None = None,
    network: int | None = None,
) -> "Axes":
    """Draw one network's APs and devices, colour the devices by `quantity`, and return the axes.

    Packet errors get a logarithmic scale. If the run has `packet.target_error`, the scale
    includes it, and a cross marks each device whose estimated error is above it.

    Args:
        data: a single run with `save_inputs=True`, from `cfjax.run` or `report.load`.
        quantity: the name of a result in `data` that has one value per device.
        ax: the matplotlib axes to draw on. By default pyplot makes a new figure.
        scheme: by default, the first one that has the quantity.
        network: the network's number. By default it is the first.
    """
    if not hasattr(data, "data_vars") or "ap_positions" not in data:
        raise InputError(
            "plot_map needs a dataset with the positions of the APs and devices. Run with "
            "save_inputs=True, and pass inputs=True to report.load."
        )
    per_device = [
        str(name)
        for name, array in data.data_vars.items()
        if "scheme" in array.coords and "device" in array.dims and "ap" not in array.dims
    ]
    check_choice("quantity", quantity, per_device)
    if swept := [
        axis for axis in data[quantity].dims if axis not in ("scheme", "network", "device")
    ]:
        raise InputError(f"plot_map draws one run. Choose a value of {swept[0]} with data.sel.")
    data = _select(data, "network", network, np.atleast_1d(data.network.values)[0])
    schemes = np.atleast_1d(data.scheme.values)
    has_values = np.atleast_1d(data[quantity].notnull().any("device").values)
    data = _select(data, "scheme", scheme, schemes[has_values.argmax()])
    values = data[quantity]
    if values.isnull().all():
        raise InputError(f"Scheme {data.scheme.item()} has no {quantity}. Choose another.")

    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
        caption = textwrap.fill(data.attrs.get("model", ""), 110)
        ax.set_title(caption, fontsize=7, color="0.35", parse_math=False)
    # A variant may have positions of its own, stored under its name.
    variants = [
        name.removeprefix("ap_positions")
        for name in map(str, data)
        if name.startswith("ap_positions_")
    ]
    suffix = max(
        (name for name in variants if data.scheme.item().endswith(name)), key=len, default=""
    )
    target: Any = data.attrs.get("packet.target_error")
    has_target = quantity in ("packet_error", "packet_error_normal") and isinstance(target, float)
    device_map = DeviceMap(
        data[f"ap_positions{suffix}"].values,
        data[f"device_positions{suffix}"].values,
        values.values,
        quantity in quantities.ERROR_PROBABILITIES,
        values.attrs.get("better") == LOWER,
        target if has_target else None,
        data[f"groups{suffix}"].values if _has_groups(data, suffix) else None,
    )
    handles = draw_map(ax, device_map)
    label = quantities.display_name(quantity, values.attrs).capitalised().axis_label
    colour_bar = ax.figure.colorbar(
        handles["Device"], ax=ax, extend="both" if has_target else "neither"
    )
    colour_bar.set_label(label, parse_math=False)
    ax.legend(
        handles.values(),
        handles,
        loc="upper center",
        bbox_to_anchor=(0.5, -0.12),
        ncols=3,
        frameon=False,
    )
    return ax


def _has_groups(data: "xarray.Dataset", suffix: str) -> bool:
    """Return whether the APs' groups are stored, and not a user's metric of that name."""
    return f"groups{suffix}" in data and "ap" in data[f"groups{suffix}"].dims


def _select(data: "xarray.Dataset", axis: str, choice: Any, default: Any) -> "xarray.Dataset":
    """Return the data at one label of an axis, which the user may have selected already."""
    labels = np.atleast_1d(data[axis].values).tolist()
    if choice is not None and choice not in labels:
        raise InputError(
            f"{axis}={choice} is not in this run, which has {labels[0]} to {labels[-1]}."
        )
    return data.sel({axis: default if choice is None else choice}) if axis in data.dims else data


def draw_map(axes: "Axes", device_map: DeviceMap) -> dict[str, Any]:
    """Draw the map, and return its legend handles by label. That of "Device" has the colours."""
    from matplotlib.colors import LogNorm, Normalize

    aps, devices, values, is_error, lower_is_better, target, groups = device_map
    scale = Normalize()
    if is_error:
        low, high = quantities.error_limits(values)
        if target:
            reach = 10.0**_DECADES_AROUND_TARGET
            low, high = min(low, target / reach), min(target * reach, 1)
        scale, values = LogNorm(low, high), np.maximum(values, low)
    size = float(np.clip(3000 / len(devices), 6, 70))
    handles = {
        "AP": axes.scatter(
            aps[:, 0], aps[:, 1], marker="^", s=45, facecolors="none", edgecolors="black"
        ),
        "Device": axes.scatter(
            devices[:, 0],
            devices[:, 1],
            c=values,
            norm=scale,
            cmap="cividis" if lower_is_better else "cividis_r",  # the worst devices are brightest
            s=size,
            edgecolors="black",
            linewidths=0.4,
        ),
    }
    if target and (misses := values > target).any():
        cross: dict = {"marker": "x", "c": "#D55E00", "s": 2 * size, "linewidths": 1}
        handles[f"Above {target:g}"] = axes.scatter(*devices[misses].T, **cross)
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.set_aspect("equal")
    return handles | draw_groups(axes, aps, groups)


def draw_groups(axes: "Axes", aps: NDArray, groups: NDArray | None) -> dict[str, Any]:
    """Join each AP to the numbered centre of its group, and return any legend handle by label."""
    from matplotlib.collections import LineCollection

    if groups is None:
        return {}
    for group in np.unique(groups[np.isfinite(groups)]).astype(int):
        members = aps[groups == group]
        centre = members.mean(0)
        spokes = LineCollection([[ap, centre] for ap in members], colors=f"C{group}", zorder=0)
        spokes.set(linewidth=0.6, alpha=0.6)
        axes.add_collection(spokes)
        if len(members) > 1:
            box = {"boxstyle": "circle,pad=0.15", "facecolor": "white", "edgecolor": f"C{group}"}
            axes.text(centre[0], centre[1], str(group), size=7, ha="center", va="center", bbox=box)
    return {"AP's group": spokes}
