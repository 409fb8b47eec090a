"""Plots of each scheme's empirical cumulative distribution function (CDF).

`plot_cdf` is for notebooks. It shares `draw_cdfs` with the figure files of a run.
"""

import textwrap
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cfjax.errors import InputError, check_choice
from cfjax.report import quantities

if TYPE_CHECKING:
    import xarray
    from matplotlib.axes import Axes

_LEVELS = np.linspace(0, 1, 401)  # the probabilities at which a CDF is drawn
_AXIS_LABELS = {
    "rate": "Per-device rate (bit/s/Hz)",
    "spectral_efficiency": "Per-device spectral efficiency (bit/s/Hz)",
    "throughput": "Per-device throughput (Mbit/s)",
    "worst_rate": "Rate of each network's worst device (bit/s/Hz)",
    "sum_rate": "Sum rate of each network (bit/s/Hz)",
    "energy_efficiency": "Energy efficiency (bit/s/Hz/W)",
    "total_energy_efficiency": "Total energy efficiency (Mbit/J)",
    "transmit_power": "Transmit power of the network (W)",
    "total_power": "Total power of the network (W)",
    "links_used": "Links used in the network",
    "coverage": "Share of each network's devices that have the required rate",
}
_SINGLE_RUN_AXES = {"scheme", "network", "device", "ap"}  # any other axis is taken as a swept key


class Curve(NamedTuple):
    """One scheme's CDF."""

    label: str
    style: int  # the index for `style.line_style`
    quantiles: NDArray  # from `cdf_quantiles`


def cdf_quantiles(values: NDArray) -> NDArray:
    """Return the finite values' quantiles at `_LEVELS`, or an empty array if none is finite."""
    ordered = np.sort(values[np.isfinite(values)])  # which is faster than `np.quantile`
    ranks = np.maximum(np.ceil(_LEVELS * len(ordered)).astype(int) - 1, 0)
    return ordered[ranks] if ordered.size else ordered


def plot_cdf(
    data: "xarray.Dataset",
    quantity: str = "rate",
    ax: "Axes | None" = None,
    *,
    math_labels: bool = False,
) -> "Axes":
    """Draw each scheme's CDF of `quantity`, over all networks and devices, and return the axes.

    Args:
        data: a single run, from `cfjax.run` or `report.load`. Use `data.sel` to pick one run from
            a sweep.
        quantity: the name of a variable in `data`.
        ax: the matplotlib axes to draw on. By default pyplot makes a new figure.
        math_labels: whether to typeset text between $ signs as math. Otherwise labels are plain.
    """
    from cfjax.report import lettering  # matplotlib is slow to import

    if not hasattr(data, "data_vars"):
        raise InputError("plot_cdf needs the whole dataset, as in plot_cdf(data, 'rate').")
    check_choice("quantity", quantity, map(str, data.data_vars))
    values = data[quantity]
    if swept := [str(axis) for axis in values.dims if axis not in _SINGLE_RUN_AXES]:
        example = ", ".join(f"{axis!r}: {values[axis].values.tolist()[0]!r}" for axis in swept)
        raise InputError(f"plot_cdf draws one run. Choose it, as in data.sel({{{example}}}).")
    if "scheme" not in values.coords:
        raise InputError(
            f"{quantity} is not a result of a scheme. Choose from: {', '.join(_AXIS_LABELS)}."
        )
    if "scheme" not in values.dims:
        values = values.expand_dims("scheme")
    curves = [
        Curve(
            data.attrs.get(f"label.{name}", name),
            index,
            cdf_quantiles(values.sel(scheme=name).values),
        )
        for index, name in enumerate(values.scheme.values.tolist())
    ]
    if not any(curve.quantiles.size for curve in curves):
        raise InputError(f"This run has no finite {quantity} to draw. Choose another quantity.")
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
        caption = textwrap.fill(data.attrs.get("model", ""), 110)
        ax.set_title(caption, fontsize=7, color="0.35", parse_math=False)
    name = quantities.display_name(quantity, values.attrs)
    xlabel = name.axis_label if "long_name" in values.attrs else name.capitalised().axis_label
    draw_cdfs(ax, curves, quantity, len(curves), xlabel)
    lines = [line for line in ax.lines if line.get_gid() or line.get_label()[:1] != "_"]  # type: ignore[index]
    legend = lettering.legend(ax, lines, [str(line.get_label()) for line in lines])
    lettering.typeset([*legend.get_texts(), ax.xaxis.label], math_labels)
    return ax


def draw_cdfs(
    axes: "Axes", curves: list[Curve], quantity: str, style_count: int, xlabel: str = ""
) -> dict[str, Any]:
    """Draw the CDFs that are not empty, and return their matplotlib lines by label.

    Args:
        quantity: the quantity's name, which selects the label and the scale of the x axis.
        style_count: the number of line styles in the whole figure, for staggering the markers.
        xlabel: the label of the x axis for a quantity that has no built-in one, such as a user's.
    """
    from cfjax.report import style  # matplotlib is slow to import, and `load` does not need it

    lines = {}
    drawn = [line.get_xdata() for line in axes.lines if line.get_gid() == "cdf"]
    first_style = len(drawn)  # skip the styles that earlier calls used on the same axes
    for label, index, quantiles in curves:
        if quantiles.size:
            drawn.append(quantiles)
            line_style = style.line_style(first_style + index)
            # Staggered markers keep curves that coincide distinguishable.
            line_style["markevery"] = 10 + 70 * index // style_count, 80
            (lines[label],) = axes.plot(drawn[-1], _LEVELS, label=label, gid="cdf", **line_style)
    axes.set(
        xlabel=_AXIS_LABELS.get(quantity, xlabel), ylabel="Cumulative probability", ylim=(0, 1)
    )
    axes.grid(True)
    if drawn:
        # The limits leave out the outer 0.25% at each end, so that outliers do not set the scale.
        low = np.array(drawn)[:, 1].min()
        high = np.array(drawn)[:, -2].max()
        if quantity in quantities.ERROR_PROBABILITIES:
            low, high = quantities.error_limits(np.array(drawn))
            style.log_axis(axes.xaxis, np.log10(high / low))
            axes.set_xlim(low, high)
        elif quantity.endswith(("energy_efficiency", "_power")) and low > 0 and high > 10 * low:
            style.log_axis(axes.xaxis, np.log10(high / low))
            axes.set_xlim(low / 1.15, high * 1.15)
        elif high > low:
            axes.set_xlim(low - 0.03 * (high - low), high + 0.03 * (high - low))
    return lines
