"""A sweep's figures: each scheme's statistics against each key that varies."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from cfjax.report import columns, description, quantities, style
from cfjax.report.bootstrap import Estimate
from cfjax.report.columns import Entry
from cfjax.settings import KEYS

Curve = dict[Any, Estimate]  # by the value of the swept key

BARS: dict[str, Any] = {"capsize": 2, "elinewidth": 0.8}
_STATISTICS = (
    "median_rate",
    "likely_rate",
    "energy_efficiency",
    "median_throughput",
    "likely_throughput",
    "total_power",
)
_UNITS = {"m": "m", "mw": "mW", "w": "W", "db": "dB", "mhz": "MHz", "k": "K", "deg": "degrees"}
_GROUPS_A_PAGE = 6


def key_label(key: str) -> str:
    """Return a key's name for an axis, with its unit. A user's own option may end in one."""
    if declared := KEYS.get(re.sub(r"^variants\.[^.]+\.", "", key)):
        return declared.axis_label
    name, _, ending = key.rpartition(".")[2].rpartition("_")
    if ending not in _UNITS:
        return key
    if not name:
        return f"{key} ({_UNITS[ending]})" if len(ending) > 1 else key
    return f"{name.replace('_', ' ').capitalize()} ({_UNITS[ending]})"


def draw_sweep(entries: list[Entry], free: list[str], folder: Path) -> None:
    """Write `sweep_KEY` for each free key, with rows of panels for each setting of the others."""
    labels = _labels(entries)
    shared = columns.shared_keys(entries)
    statistics = [*_STATISTICS, *["links_used"] * columns.selects_links(entries)]
    statistics += columns.own_statistics(entries)
    width = 4 if len(statistics) in (7, 8) else 3
    places = width * -(-len(statistics) // width)
    model = description.common([run.config for _, run, _ in entries])
    entries = _with_short_paths(entries)
    for key in free:
        ticks = sorted({keys[key] for keys, *_ in entries})
        groups: dict[str, list[tuple[str, Entry]]] = {}
        for label, entry in zip(labels, entries, strict=True):
            title = ", ".join(f"{other} = {entry[0][other]}" for other in free if other != key)
            groups.setdefault(title, []).append((label, entry))
        titles = list(groups)
        caption = "\n".join([model, *_also_varying(groups, key, free)])
        for page, start in enumerate(range(0, len(titles), _GROUPS_A_PAGE), 1):
            name = "sweep_" + re.sub(r"[^\w.]", "_", key) + (f"_{page}" if page > 1 else "")
            shown = titles[start : start + _GROUPS_A_PAGE]
            handles: dict = {}
            layout = places * len(shown), caption, width
            with style.panels(folder / name, *layout) as (figure, panels):
                for index, axes in enumerate(panels):
                    if index % places >= len(statistics):
                        axes.remove()
                        continue
                    title = shown[index // places]
                    statistic = statistics[index % places]
                    curves = _curves(groups[title], key, statistic, labels)
                    handles |= draw_curves(axes, curves, ticks)
                    ylabel = quantities.on_axis(statistic, shared)
                    axes.set(xlabel=key_label(key), ylabel=ylabel, title=title)
                style.legend(figure, handles)


def _with_short_paths(entries: list[Entry]) -> list[Entry]:
    """Leave out the folders that all of a key's paths share."""
    shared = {}
    for key in entries[0][0]:
        values = [keys[key] for keys, *_ in entries]
        if all(isinstance(value, str) for value in values):
            shared[key] = re.sub(r"[^/\\]*$", "", os.path.commonprefix(values))  # noqa: RUF071
    return [
        (keys | {key: keys[key].removeprefix(start) for key, start in shared.items()}, run, row)
        for keys, run, row in entries
    ]


def _labels(entries: list[Entry]) -> list[str]:
    """Each entry's curve. One name can be different schemes in the two links."""
    links = [run.header.schemes[row.scheme]["link"] for _, run, row in entries]
    names = [(row.scheme, link) for (*_, row), link in zip(entries, links, strict=True)]
    labels: dict[tuple[str, str], list[str]] = {}
    for name, (_, run, row) in zip(names, entries, strict=True):
        labels.setdefault(name, []).append(run.full_label(row.scheme))
    # A label that quotes the swept key differs from run to run, so the scheme's name stands in.
    chosen = {name: own[0] if len(set(own)) == 1 else name[0] for name, own in labels.items()}
    return [chosen[name] + f" ({name[1]})" * (len(set(links)) > 1) for name in names]


def _also_varying(
    groups: dict[str, list[tuple[str, Entry]]], key: str, free: list[str]
) -> list[str]:
    """A sentence for each key that changes along the axis too, as tau does under tau=${K}."""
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
    curves: dict[str, Curve] = {label: {} for label in labels}
    for label, (keys, _, row) in group:
        if statistic in row.estimates:
            curves[label][keys[key]] = row.estimates[statistic]
    return curves


def with_bars(curve: Curve) -> tuple[NDArray, NDArray]:
    """Return the values, and how far each interval reaches below and above, [2, points]."""
    values = np.array([estimate.value for estimate in curve.values()])
    return values, np.abs(np.array([estimate.interval() for estimate in curve.values()]).T - values)


def draw_curves(axes: Axes, curves: dict[str, Curve], ticks: list, first_style: int = 0) -> dict:
    """Draw statistics with their intervals over a key's values, and return them by label."""
    named = isinstance(ticks[0], str)
    handles = {}
    for number, (label, curve) in enumerate(curves.items(), first_style):
        if curve:
            x = [ticks.index(value) if named else value for value in curve]
            look: dict = style.line_style(number) | ({"linestyle": "none"} if named else {})
            y, bars = with_bars(curve)
            handles[label] = axes.errorbar(x, y, bars, label=label, **BARS, **look)

    values = [estimate.value for curve in curves.values() for estimate in curve.values()]
    style.log_if_wide(axes.yaxis, np.array(values))
    if named:
        axes.set_xticks(range(len(ticks)), ticks, rotation=20, ha="right")
        axes.margins(x=0.2)
    else:
        if is_geometric(ticks):
            style.log_axis(axes.xaxis, np.log10(ticks[-1] / ticks[0]))
            axes.tick_params("x", which="minor", length=0)
        if len(ticks) <= 6:
            axes.set_xticks(ticks)
    axes.grid(True)
    return handles


def is_geometric(ticks: list) -> bool:
    """Whether sorted values are spaced much more evenly on a log axis, as 1, 2, 5, 10 are."""
    if len(ticks) < 3 or ticks[0] <= 0:
        return False
    linear, logarithmic = (np.diff(x).max() / np.diff(x).min() for x in (ticks, np.log(ticks)))
    return bool(1.5 * logarithmic < linear)
