"""A statistic along a sweep, for a notebook."""

import itertools
import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from cfjax import console
from cfjax.errors import InputError, check_choice
from cfjax.files.results import BETTER, HIGHER, LOWER
from cfjax.report import bootstrap, quantities
from cfjax.report.bootstrap import Estimate
from cfjax.report.quantities import Name

if TYPE_CHECKING:
    import xarray
    from matplotlib.axes import Axes

_LEVELS = {"mean": None, "median": 0.5, "95%-likely": 0.05, "worst": 0.5}
_POOLED = ("network", "device", "ap")
_NOT_SWEPT = {"scheme", *_POOLED}

_warn = console.python_warning("cfjax.report.plot_sweep")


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
    """Draw a statistic of `quantity` over a swept key, with its 95% interval; return the axes.

    Each scheme is a curve, and so is each value of any other swept key.

    Args:
        data: from `cfjax.run` with a `sweep`, or from `report.load`.
        axes: matplotlib's. Without them, pyplot makes a new figure.
        statistic: `mean`, `median` or `95%-likely`, over all networks and devices; or `worst`,
            the median over the networks of each one's worst device. `95%-likely` is the 5th
            percentile where higher is better, as for a rate, and the 95th for an error or a power.
        along: the key that a curve follows; by default the first that was swept.
        against: a second quantity, whose `against_statistic` takes the key's place on the x axis.
        math_labels: typeset what is between $ signs. Labels are otherwise plain text.
    """
    from cfjax.report import lettering, sweeps  # matplotlib is slow to import

    if not hasattr(data, "data_vars"):
        raise InputError("plot_sweep needs the whole dataset, as in plot_sweep(data, 'rate').")
    if axes is not None and not hasattr(axes, "errorbar"):
        raise InputError(f"axes must be matplotlib's. To choose the key, write along={axes!r}.")
    keys = [str(axis) for axis in _values(data, quantity, statistic).dims if axis not in _NOT_SWEPT]
    if not keys:
        raise InputError("This data has no swept key. Run it with sweep={...}, or use plot_cdf.")
    check_choice("along", along := along or keys[0], keys)
    curves = _curves(data, quantity, statistic, along)
    others = _curves(data, against, against_statistic, along) if against else {}
    if axes is None:
        from matplotlib import pyplot

        axes = pyplot.subplots(layout="constrained")[1]
        caption = textwrap.fill(data.attrs.get("model", ""), 110)
        axes.set_title(caption, fontsize=7, color="0.35", parse_math=False)

    if against:
        _draw_against(axes, others, curves, along)
        axes.set_xlabel(_label(data, against, against_statistic))
    else:
        ticks = _ticks(data[along])
        sweeps.draw_curves(axes, curves, ticks, first_style=len(axes.containers))
        axes.set_xlabel(sweeps.key_label(along))
    axes.set_ylabel(_label(data, quantity, statistic))
    legend = lettering.legend(axes, axes.containers, [str(x.get_label()) for x in axes.containers])
    own = [*legend.get_texts(), *axes.texts, *axes.get_xticklabels()]
    lettering.typeset([*own, axes.xaxis.label, axes.yaxis.label], math_labels)
    return axes


def estimate(values: NDArray, statistic: str, better: str = HIGHER) -> Estimate:
    """Return the statistic of an array [network, ...]. Networks that are all NaN do not count."""
    values = values.reshape(len(values), -1)
    values = values[np.isfinite(values).any(1)]
    if not len(values):
        return Estimate(np.nan, np.full(bootstrap.RESAMPLES, np.nan))
    if (level := _LEVELS[statistic]) is None:
        return bootstrap.means([values])[0]
    if statistic == "worst":
        values = np.nanmin(values, 1) if better == HIGHER else np.nanmax(values, 1)
    return bootstrap.quantiles([(values, level if better == HIGHER else 1 - level)])[0]


def _better(data: "xarray.Dataset", quantity: str, statistic: str) -> str:
    """Which way the quantity is better. Only the statistics of a tail depend on it."""
    better = data[quantity].attrs.get("better", BETTER.get(quantity))
    if better is None and statistic in ("worst", "95%-likely"):
        _warn(
            f"statistic={statistic} takes higher values of {quantity} to be better. Say whether "
            f"they are: give the metric better='higher' or better='lower', or set "
            f"data[{quantity!r}].attrs['better']."
        )
    check_choice(f"{quantity}'s attribute better", better or HIGHER, [HIGHER, LOWER])
    return better or HIGHER


def _values(data: "xarray.Dataset", quantity: str, statistic: str) -> "xarray.DataArray":
    of_schemes = [str(name) for name, x in data.data_vars.items() if "scheme" in x.coords]
    check_choice("quantity", quantity, of_schemes)
    check_choice("statistic", statistic, _LEVELS)
    values = data[quantity]
    if statistic == "worst" and not {"device", "ap"} & set(values.dims):
        raise InputError(
            f"statistic=worst picks each network's worst device, but {quantity} is of the whole "
            "network. Use mean, median or 95%-likely."
        )
    return values.expand_dims([x for x in ("scheme", "network") if x not in values.dims])


def _ticks(key: "xarray.DataArray") -> list:
    values = key.values.tolist()
    return sorted(values) if key.dtype.kind in "iuf" else [str(value) for value in values]


def _curves(data: "xarray.Dataset", quantity: str, statistic: str, along: str) -> dict[str, dict]:
    values = _values(data, quantity, statistic)
    values = values.sortby(along) if data[along].dtype.kind in "iuf" else values
    others = [str(axis) for axis in values.dims if axis not in (along, *_NOT_SWEPT)]
    values = values.transpose("scheme", *others, along, "network", ...)
    schemes = values.scheme.values.tolist()
    labels = [str(data.attrs.get(f"label.{scheme}", scheme)) for scheme in schemes]
    choices = [labels if len(set(labels)) == len(labels) else schemes]
    choices += [[f"{key} = {x}" for x in values[key].values.tolist()] for key in others]

    curves = {}
    better = _better(data, quantity, statistic)
    for place in itertools.product(*(range(len(names)) for names in choices)):
        points = [estimate(rows, statistic, better) for rows in values.values[place]]
        if any(np.isfinite(point.value) for point in points):
            label = ", ".join(names[i] for names, i in zip(choices, place, strict=True))
            curves[label] = dict(zip(_ticks(data[along]), points, strict=True))
    if not curves:
        raise InputError(f"This sweep has no finite {quantity} to draw. Choose another quantity.")
    return curves


def _draw_against(axes: "Axes", xs: dict[str, dict], ys: dict[str, dict], along: str) -> None:
    """The key's values stand beside the points of the first curve."""
    from cfjax.report import style, sweeps

    earlier = len(axes.containers)
    for number, label in enumerate(label for label in ys if label in xs):
        x, x_bars = sweeps.with_bars(xs[label])
        y, y_bars = sweeps.with_bars(ys[label])
        look = style.line_style(earlier + number)
        axes.errorbar(x, y, y_bars, x_bars, label=label, **sweeps.BARS, **look)
        for i, value in enumerate(ys[label] if number == 0 else ()):
            words = value if isinstance(value, str) else f"{value:g}"
            last = i == np.nanargmax(x)
            place: dict = {"xytext": (-7, 5), "ha": "right"} if last else {"xytext": (6, -11)}
            words = f"{along} = {words}" if last else words
            axes.annotate(words, (x[i], y[i]), textcoords="offset points", fontsize=8, **place)
    axes.margins(0.08)
    axes.grid(True)


def _label(data: "xarray.Dataset", quantity: str, statistic: str) -> str:
    attributes: dict[Any, Any] = data[quantity].attrs
    name = Name(str(attributes.get("long_name", quantity)), attributes.get("units", ""))
    if quantity == "coverage":
        name = Name(f"share of devices with {quantities.requirement(data.attrs) or 'the rate'}")
    words, unit = quantities.QUANTITIES.get(quantity, name)
    return Name(f"{statistic.replace('worst', 'worst-device')} {words}", unit).capitalised().on_axis
