"""`plot_sweep`, which plots a statistic against a swept key in a notebook.

It works on an `xarray.Dataset`, and draws with the same functions as the figure files of the module
`sweeps`.
"""

import itertools
import textwrap
from typing import TYPE_CHECKING

import numpy as np

from cfjax import console
from cfjax.errors import InputError, check_choice
from cfjax.files.results import BETTER, HIGHER, LOWER
from cfjax.report import quantities
from cfjax.report.quantities import DisplayName
from cfjax.report.statistics import estimate, level_of

if TYPE_CHECKING:
    import xarray
    from matplotlib.axes import Axes

_POOLED_AXES = ("network", "device", "ap")
_SINGLE_RUN_AXES = {"scheme", *_POOLED_AXES}

_warn = console.python_warner("cfjax.report.plot_sweep")


def plot_sweep(
    data: "xarray.Dataset",
    quantity: str = "rate",
    axes: "Axes | None" = None,
    statistic: str = "median",
    *,
    along: str | None = None,
    against: str | None = None,
    against_statistic: str = "mean",
    math_labels: bool = False,
) -> "Axes":
    """Plot a statistic of `quantity` against a swept key, and return the axes.

    There is a curve for each scheme and each combination of values of the other swept keys. The
    error bars are 95% confidence intervals.

    Args:
        data: a sweep, from `cfjax.run` with `sweep`, or from `report.load`.
        quantity: the name of a variable in `data`.
        axes: the matplotlib axes to draw on. By default pyplot makes a new figure.
        statistic: `mean`, `median` or a percentile such as `95%-likely` or `99.9%-likely`, over all
            networks and devices; or `worst`, the median over the networks of each one's worst
            device. `99%-likely` is the value that 99% of the devices reach or beat: the 1st
            percentile where higher is better, as for a rate, and the 99th for an error or a power.
        along: the swept key that varies along each curve. By default it is the first one.
        against: a second quantity to put on the x axis, instead of the swept key.
        against_statistic: the statistic of `against`, with the same choices as `statistic`.
        math_labels: whether to typeset text between $ signs as math. Otherwise labels are plain.
    """
    from cfjax.report import lettering, sweeps  # matplotlib is slow to import

    if not hasattr(data, "data_vars"):
        raise InputError("plot_sweep needs the whole dataset, as in plot_sweep(data, 'rate').")
    if axes is not None and not hasattr(axes, "errorbar"):
        raise InputError(
            f"axes must be a matplotlib Axes. To choose the swept key, write along={axes!r}."
        )
    keys = [
        str(axis)
        for axis in _checked_values(data, quantity, statistic).dims
        if axis not in _SINGLE_RUN_AXES
    ]
    if not keys:
        raise InputError("This data has no swept key. Run it with sweep={...}, or use plot_cdf.")
    along = along or keys[0]
    check_choice("along", along, keys)
    curves = _curves(data, quantity, statistic, along)
    x_curves = _curves(data, against, against_statistic, along) if against else {}
    if axes is None:
        from matplotlib import pyplot

        axes = pyplot.subplots(layout="constrained")[1]
        caption = textwrap.fill(data.attrs.get("model", ""), 110)
        axes.set_title(caption, fontsize=7, color="0.35", parse_math=False)

    if against:
        _draw_against(axes, x_curves, curves, along)
        axes.set_xlabel(_axis_label(data, against, against_statistic))
    else:
        ticks = _ticks(data[along])
        sweeps.draw_curves(axes, curves, ticks, first_style=len(axes.containers))
        axes.set_xlabel(sweeps.key_label(along))
    axes.set_ylabel(_axis_label(data, quantity, statistic))
    for axis, name, drawn in (axes.yaxis, quantity, curves), (axes.xaxis, against, x_curves):
        if name in quantities.ERROR_PROBABILITIES:
            sweeps.use_error_axis(axis, drawn)
    legend = lettering.legend(
        axes, axes.containers, [str(curve.get_label()) for curve in axes.containers]
    )
    texts = [*legend.get_texts(), *axes.texts, *axes.get_xticklabels()]
    lettering.typeset([*texts, axes.xaxis.label, axes.yaxis.label], math_labels)
    return axes


def _better_direction(data: "xarray.Dataset", quantity: str, statistic: str) -> str:
    """Return whether higher or lower values of a quantity are better.

    If that is unknown, higher is assumed, with a warning for the tail statistics that depend on it.
    """
    is_metric = "long_name" in data[quantity].attrs
    better = data[quantity].attrs.get("better", None if is_metric else BETTER.get(quantity))
    if better is None and statistic not in ("mean", "median"):
        _warn(
            f"statistic={statistic} takes higher values of {quantity} to be better. To set the "
            f"direction, give the metric better='higher' or better='lower', or set "
            f"data[{quantity!r}].attrs['better']."
        )
    check_choice(f"{quantity}'s attribute better", better or HIGHER, [HIGHER, LOWER])
    return better or HIGHER


def _checked_values(data: "xarray.Dataset", quantity: str, statistic: str) -> "xarray.DataArray":
    """Check the arguments, and return the quantity's values with `scheme` and `network` axes."""
    choices = [str(name) for name, array in data.data_vars.items() if "scheme" in array.coords]
    check_choice("quantity", quantity, choices)
    level_of(statistic)  # refuses an unknown one
    values = data[quantity]
    if statistic == "worst" and not {"device", "ap"} & set(values.dims):
        raise InputError(
            f"statistic=worst picks each network's worst device, but {quantity} is a property "
            "of the whole network. Use mean, median or 95%-likely."
        )
    return values.expand_dims([axis for axis in ("scheme", "network") if axis not in values.dims])


def _ticks(key: "xarray.DataArray") -> list:
    """Return a swept key's values: sorted if they are numbers, and otherwise as text."""
    values = key.values.tolist()
    return sorted(values) if key.dtype.kind in "iuf" else [str(value) for value in values]


def _curves(data: "xarray.Dataset", quantity: str, statistic: str, along: str) -> dict[str, dict]:
    """Return, by label, each curve's estimate at each value of `along`. Omit all-NaN curves."""
    values = _checked_values(data, quantity, statistic)
    values = values.sortby(along) if data[along].dtype.kind in "iuf" else values
    other_keys = [str(axis) for axis in values.dims if axis not in (along, *_SINGLE_RUN_AXES)]
    values = values.transpose("scheme", *other_keys, along, "network", ...)
    schemes = values.scheme.values.tolist()
    labels = [str(data.attrs.get(f"label.{scheme}", scheme)) for scheme in schemes]
    label_parts = [labels if len(set(labels)) == len(labels) else schemes]
    label_parts += [
        [f"{key} = {value}" for value in values[key].values.tolist()] for key in other_keys
    ]

    curves = {}
    better = _better_direction(data, quantity, statistic)
    for index in itertools.product(*(range(len(names)) for names in label_parts)):
        points = [estimate(rows, statistic, better) for rows in values.values[index]]
        if any(np.isfinite(point.value) for point in points):
            label = ", ".join(names[i] for names, i in zip(label_parts, index, strict=True))
            curves[label] = dict(zip(_ticks(data[along]), points, strict=True))
    if not curves:
        raise InputError(f"This sweep has no finite {quantity} to draw. Choose another quantity.")
    return curves


def _draw_against(
    axes: "Axes", x_curves: dict[str, dict], y_curves: dict[str, dict], along: str
) -> None:
    """Plot one statistic against another, and mark the first curve with the values of `along`."""
    from cfjax.report import style, sweeps

    first_style = len(axes.containers)
    for index, label in enumerate(label for label in y_curves if label in x_curves):
        x, x_bars = sweeps.values_and_errors(x_curves[label])
        y, y_bars = sweeps.values_and_errors(y_curves[label])
        line_style = style.line_style(first_style + index)
        axes.errorbar(x, y, y_bars, x_bars, label=label, **sweeps.ERROR_BAR_STYLE, **line_style)
        for i, value in enumerate(y_curves[label] if index == 0 else ()):
            text = value if isinstance(value, str) else f"{value:g}"
            rightmost = i == np.nanargmax(x)
            offset: dict = {"xytext": (-7, 5), "ha": "right"} if rightmost else {"xytext": (6, -11)}
            text = f"{along} = {text}" if rightmost else text
            axes.annotate(text, (x[i], y[i]), textcoords="offset points", fontsize=8, **offset)
    axes.margins(0.08)
    axes.grid(True)


def _axis_label(data: "xarray.Dataset", quantity: str, statistic: str) -> str:
    title, unit = quantities.display_name(quantity, data[quantity].attrs)
    if quantity == "coverage":
        requirement = quantities.coverage_requirement(data.attrs) or "the required rate"
        title, unit = f"share of devices with {requirement}", ""
    return (
        DisplayName(f"{statistic.replace('worst', 'worst-device')} {title}", unit)
        .capitalised()
        .axis_label
    )
