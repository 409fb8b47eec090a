"""The figure files of a sweep: each scheme's statistics against each config key that varies.

`draw_curves`, which draws one panel with error bars, also serves `plot_sweep` and the figure of the
packet error.
"""

import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from cfjax.files.results import ENERGY_SHARES
from cfjax.report import columns, description, quantities, style
from cfjax.report.bootstrap import Estimate
from cfjax.report.columns import Entry
from cfjax.settings import KEYS

Curve = dict[Any, Estimate]  # by the value of the swept key
# For each combination of values of the other swept keys: the entries, with their curves' labels.
Groups = dict[str, list[tuple[str, Entry]]]

ERROR_BAR_STYLE: dict[str, Any] = {
    "capsize": 2,
    "elinewidth": 0.8,
}  # matplotlib options of error bars
_STATISTICS = (
    "median_rate",
    "likely_rate",
    "energy_efficiency",
    "median_throughput",
    "likely_throughput",
    "total_power",
)
# The unit that the last word of a key's name stands for, as in `height_m`.
_UNITS = {"m": "m", "mw": "mW", "w": "W", "db": "dB", "mhz": "MHz", "k": "K", "deg": "degrees"}
_GROUPS_PER_PAGE = 5  # there are as many kinds of dashes


def key_label(key: str) -> str:
    """Return the axis label of a config key, with its unit.

    A built-in key declares its label. For a user's option, the unit is read from the end of its
    name, if it is there.
    """
    # Drop a variant's prefix: "variants.near.M" becomes "M".
    if declared := KEYS.get(re.sub(r"^variants\.[^.]+\.", "", key)):
        return declared.axis_label
    name, _, suffix = key.rpartition(".")[2].rpartition("_")
    if suffix not in _UNITS:
        return key
    if not name:
        return f"{key} ({_UNITS[suffix]})" if len(suffix) > 1 else key
    return f"{name.replace('_', ' ').capitalize()} ({_UNITS[suffix]})"


def draw_sweep(
    entries: list[Entry], free: list[str], folder: Path, chosen: list[str] | None = None
) -> None:
    """Write a figure `sweep_KEY` into `folder` for each independently swept key in `free`.

    A figure has one panel per statistic: the `chosen` ones, or else the usual ones. If other keys
    vary too, each combination of their values has a line style, and each scheme a colour. More than
    five combinations continue in `sweep_KEY_2`, and so on, on the same axes.
    """
    labels = _curve_labels(entries)
    shared = columns.shared_keys(entries)
    statistics = chosen or _usual_statistics(entries)
    model = description.shared_model([run.config for _, run, _ in entries])
    entries = _with_short_paths(entries)
    for key in free:
        ticks = sorted({keys[key] for keys, *_ in entries})
        groups: Groups = {}
        for label, entry in zip(labels, entries, strict=True):
            title = ", ".join(f"{other} = {entry[0][other]}" for other in free if other != key)
            groups.setdefault(title, []).append((label, entry))
        titles = list(groups)
        caption = "\n".join([model, *_dependent_key_notes(groups, key, free)])
        for page, start in enumerate(range(0, len(titles), _GROUPS_PER_PAGE), 1):
            # Make the key safe for a file name: "variants.a-b.M" becomes "variants.a_b.M".
            name = "sweep_" + re.sub(r"[^\w.]", "_", key) + (f"_{page}" if page > 1 else "")
            page_titles = titles[start : start + _GROUPS_PER_PAGE]
            layout = len(statistics), caption, {4: 2, 7: 4, 8: 4}.get(len(statistics), 3)
            handles: dict = {}
            with style.panels(folder / name, *layout) as (figure, panels):
                for axes, statistic in zip(panels, statistics, strict=True):
                    by_title = {
                        title: _curves(group, key, statistic, labels)
                        for title, group in groups.items()
                    }
                    handles |= _draw_panel(axes, by_title, page_titles, ticks, statistic)
                    axes.set_xlabel(key_label(key))
                    axes.set_ylabel(quantities.statistic_label(statistic, shared))
                style.legend(
                    figure, dict(sorted(handles.items(), key=lambda item: item[0] in groups))
                )


def _usual_statistics(entries: list[Entry]) -> list[str]:
    statistics = list(_STATISTICS)
    if columns.has_max_min(entries):  # the median throughput is only a multiple of the median rate
        statistics.remove("median_throughput")
        statistics.insert(2, "worst_rate")
    statistics += ["links_used"] * columns.selects_links(entries)
    return statistics + [
        key for key in columns.optional_statistics(entries) if key not in ENERGY_SHARES
    ]


def _draw_panel(
    axes: Axes,
    by_title: dict[str, dict[str, Curve]],
    titles: list[str],
    ticks: list,
    statistic: str,
) -> dict:
    """Draw the curves of those `titles`, on axes that suit all, and return the legend's handles."""
    all_curves = {
        f"{title} {label}": curve
        for title, curves in by_title.items()
        for label, curve in curves.items()
    }
    handles = {}
    if len(by_title) == 1:
        handles = _plot_curves(axes, by_title[titles[0]], ticks, style.line_style)
    for number, title in enumerate(titles if len(by_title) > 1 else ()):

        def line_style(index: int, number: int = number) -> dict:
            return style.line_style(number) | {"color": style.line_style(index)["color"]}

        for label, bars in _plot_curves(axes, by_title[title], ticks, line_style).items():
            handles[label] = Line2D([], [], color=bars.lines[0].get_color(), linewidth=4)
        grey: dict = style.line_style(number) | {"color": "0.4"}
        handles[title] = Line2D([], [], **grey)
    if values := [point.value for curve in all_curves.values() for point in curve.values()]:
        axes.update_datalim([(0, value) for value in values], updatex=False)
        axes.autoscale_view()
    _scale_axes(axes, all_curves, ticks)
    if statistic in quantities.ERROR_PROBABILITIES:
        use_error_axis(axes.yaxis, all_curves)
    return handles


def _with_short_paths(entries: list[Entry]) -> list[Entry]:
    """Return the entries with each swept path stripped of the folders that its values share."""
    prefixes = {}
    for key in entries[0][0]:
        values = [keys[key] for keys, *_ in entries]
        if all(isinstance(value, str) for value in values):
            # Cut the common prefix back to a whole folder: "data/site_" becomes "data/".
            prefixes[key] = re.sub(r"[^/\\]*$", "", os.path.commonprefix(values))  # noqa: RUF071
    return [
        (keys | {key: keys[key].removeprefix(prefix) for key, prefix in prefixes.items()}, run, row)
        for keys, run, row in entries
    ]


def _curve_labels(entries: list[Entry]) -> list[str]:
    """Return the label of the curve that each entry belongs to.

    One name can mean different schemes in the uplink and the downlink, so a sweep with both links
    adds the link to the label.
    """
    links = [run.header.schemes[row.scheme]["link"] for _, run, row in entries]
    names = [(row.scheme, link) for (*_, row), link in zip(entries, links, strict=True)]
    labels: dict[tuple[str, str], list[str]] = {}
    for name, (_, run, row) in zip(names, entries, strict=True):
        labels.setdefault(name, []).append(run.full_label(row.scheme))
    # A label that quotes the swept key differs between runs, so the scheme's name replaces it.
    curve_label = {
        name: by_run[0] if len(set(by_run)) == 1 else name[0] for name, by_run in labels.items()
    }
    if len(set(links)) > 1:
        return [f"{curve_label[scheme, link]} ({link})" for scheme, link in names]
    return [curve_label[name] for name in names]


def _dependent_key_notes(groups: Groups, key: str, free: list[str]) -> list[str]:
    """Return a sentence for each key that changes along with `key`, as tau does with tau=${K}."""
    sentences: dict[str, None] = {}
    for group in groups.values():
        points = dict(sorted({keys[key]: keys for _, (keys, *_) in group}.items()))
        for other in (other for other in group[0][1][0] if other not in free):
            values = [str(keys[other]) for keys in points.values()]
            if len(set(values)) > 1:
                sentences[f"{other} varies with {key} too: {', '.join(values)}."] = None
    return list(sentences)


def _curves(
    group: list[tuple[str, Entry]], key: str, statistic: str, labels: list[str]
) -> dict[str, Curve]:
    """Return a curve for every label, even an empty one, so that styles match across panels."""
    curves: dict[str, Curve] = {label: {} for label in labels}
    for label, (keys, _, row) in group:
        if statistic in row.estimates:
            curves[label][keys[key]] = row.estimates[statistic]
    return curves


def values_and_errors(curve: Curve) -> tuple[NDArray, NDArray]:
    """Return a curve's values, [point], and its lower and upper error-bar lengths, [2, point]."""
    values = np.array([estimate.value for estimate in curve.values()])
    return values, np.abs(np.array([estimate.interval() for estimate in curve.values()]).T - values)


def draw_curves(axes: Axes, curves: dict[str, Curve], ticks: list, first_style: int = 0) -> dict:
    """Draw curves with their confidence intervals, and return their legend handles by label.

    Args:
        ticks: all values of the swept key: sorted numbers, or strings. Strings are drawn as
            categories, whose points are not joined by lines.
        first_style: the index in `style.line_style` of the first curve.
    """
    handles = _plot_curves(axes, curves, ticks, lambda index: style.line_style(first_style + index))
    _scale_axes(axes, curves, ticks)
    return handles


def _plot_curves(
    axes: Axes, curves: dict[str, Curve], ticks: list, style_of: Callable[[int], dict]
) -> dict:
    categorical = isinstance(ticks[0], str)
    handles = {}
    for index, (label, curve) in enumerate(curves.items()):
        if curve:
            x = [ticks.index(value) if categorical else value for value in curve]
            line_style: dict = style_of(index) | ({"linestyle": "none"} if categorical else {})
            y, bars = values_and_errors(curve)
            handles[label] = axes.errorbar(x, y, bars, label=label, **ERROR_BAR_STYLE, **line_style)
    return handles


def _scale_axes(axes: Axes, curves: dict[str, Curve], ticks: list) -> None:
    """Choose linear or logarithmic scales for these curves, and put ticks at the swept values."""
    values = [estimate.value for curve in curves.values() for estimate in curve.values()]
    style.log_if_wide(axes.yaxis, np.array(values))
    if isinstance(ticks[0], str):
        axes.set_xticks(range(len(ticks)), ticks, rotation=20, ha="right")
        axes.margins(x=0.2)
    else:
        axes.update_datalim([(tick, 0) for tick in ticks], updatey=False)  # even with no curve
        axes.autoscale_view(scaley=False)
        if is_geometric(ticks):
            style.log_axis(axes.xaxis, np.log10(ticks[-1] / ticks[0]))
            axes.tick_params("x", which="minor", length=0)
        if len(ticks) <= 6:
            axes.set_xticks(ticks)
    axes.grid(True)


def use_error_axis(axis: Any, curves: dict[str, Curve]) -> None:
    """Make an axis of error probabilities logarithmic, unless all of them are 0."""
    errors = np.array([estimate.value for curve in curves.values() for estimate in curve.values()])
    if (errors > 0).any():
        low, high = quantities.error_limits(errors)
        if axis.get_gid() == "errors":  # it also holds the curves of an earlier call
            low, high = (
                min(low, axis.get_view_interval()[0]),
                max(high, axis.get_view_interval()[1]),
            )
        style.log_axis(axis, np.log10(high / low))
        axis.axes.set(**{f"{axis.axis_name}lim": (low, high)})
        axis.set_gid("errors")


def is_geometric(ticks: list) -> bool:
    """Return whether sorted values, like 1, 2, 5, 10, are much more evenly spaced on a log axis."""
    if len(ticks) < 3 or ticks[0] <= 0:
        return False
    linear, logarithmic = (
        np.diff(values).max() / np.diff(values).min() for values in (ticks, np.log(ticks))
    )
    return bool(1.5 * logarithmic < linear)
