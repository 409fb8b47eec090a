"""A sweep's figures: each scheme's statistics against each key that varies."""

import os
import re
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from cfjax.report import description, style
from cfjax.report.tables import Entry, axis_label
from cfjax.settings import KEYS

_STATISTICS = ("median_rate", "likely_rate", "median_throughput", "energy_efficiency")
_UNITS = {"m": "m", "mw": "mW", "w": "W", "db": "dB", "mhz": "MHz", "k": "K", "deg": "degrees"}
_ROWS_A_PAGE = 6


def key_label(key: str) -> str:
    """Return a key's name for an axis, with its unit. A user's own option may end in one."""
    if declared := KEYS.get(re.sub(r"^variants\.[^.]+\.", "", key)):
        return declared.axis_label
    name, _, ending = key.rpartition(".")[2].rpartition("_")
    if not name or ending not in _UNITS:
        return key
    return f"{name.replace('_', ' ').capitalize()} ({_UNITS[ending]})"


def draw_sweep(entries: list[Entry], free: list[str], folder: Path) -> None:
    """Write `sweep_KEY` for each free key, with a row of panels for each setting of the others."""
    labels, width = _labels(entries), len(_STATISTICS)
    model = description.common([run.config for _, run, _ in entries])
    entries = _with_short_paths(entries)
    for key in free:
        ticks = sorted({keys[key] for keys, *_ in entries})
        groups: dict[str, list[tuple[str, Entry]]] = {}
        for label, entry in zip(labels, entries, strict=True):
            title = ", ".join(f"{other} = {entry[0][other]}" for other in free if other != key)
            groups.setdefault(title, []).append((label, entry))
        titles, caption = list(groups), "\n".join([model, *_also_varying(groups, key, free)])
        for page, start in enumerate(range(0, len(titles), _ROWS_A_PAGE), 1):
            name = "sweep_" + re.sub(r"[^\w.]", "_", key) + (f"_{page}" if page > 1 else "")
            shown = titles[start : start + _ROWS_A_PAGE]
            handles: dict = {}
            layout = width * len(shown), caption, width if len(shown) > 1 else 2
            with style.panels(folder / name, *layout) as (figure, panels):
                for index, axes in enumerate(panels):
                    title, statistic = shown[index // width], _STATISTICS[index % width]
                    handles |= _draw_panel(axes, groups[title], key, ticks, statistic, labels)
                    axes.set(xlabel=key_label(key), ylabel=axis_label(statistic), title=title)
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


def _draw_panel(
    axes: Axes,
    group: list[tuple[str, Entry]],
    key: str,
    ticks: list,
    statistic: str,
    labels: list[str],
) -> dict:
    named, handles = isinstance(ticks[0], str), {}
    for number, label in enumerate(dict.fromkeys(labels)):
        if not (own := [entry for name, entry in group if name == label]):
            continue
        x = [ticks.index(keys[key]) if named else keys[key] for keys, *_ in own]
        estimates = [row.estimates[statistic] for *_, row in own]
        y = np.array([estimate.value for estimate in estimates])
        bars = np.abs(np.array([estimate.interval() for estimate in estimates]).T - y)
        look: dict = style.line_style(number) | ({"linestyle": "none"} if named else {})
        handles[label] = axes.errorbar(x, y, bars, capsize=2, elinewidth=0.8, **look)

    style.log_if_wide(
        axes.yaxis, np.array([entry[2].estimates[statistic].value for _, entry in group])
    )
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
