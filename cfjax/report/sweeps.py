"""A sweep's figures: each scheme's statistics against each key that varies."""

import re
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from cfjax.report import style
from cfjax.report.tables import Entry, axis_label

_STATISTICS = ("median_rate", "likely_rate", "energy_efficiency")
_KEY_LABELS = {
    "M": "Number of APs, M",
    "K": "Number of devices, K",
    "tau": "Pilot length, τ (symbols)",
    "N": "Antennas per AP, N",
    "side_m": "Side of the square (m)",
}
_ROWS_A_PAGE = 6


def draw_sweep(entries: list[Entry], free: list[str], folder: Path) -> None:
    """Write `sweep_KEY` for each free key, with a row of panels for each setting of the others."""
    schemes = list(dict.fromkeys(row.scheme for *_, row in entries))
    for key in free:
        ticks = sorted({keys[key] for keys, *_ in entries})
        groups: dict[str, list[Entry]] = {}
        for entry in entries:
            title = ", ".join(f"{other} = {entry[0][other]}" for other in free if other != key)
            groups.setdefault(title, []).append(entry)
        titles = list(groups)
        for page, start in enumerate(range(0, len(titles), _ROWS_A_PAGE), 1):
            name = "sweep_" + re.sub(r"[^\w.]", "_", key) + (f"_{page}" if page > 1 else "")
            shown = titles[start : start + _ROWS_A_PAGE]
            handles: dict = {}
            with style.panels(folder / name, 3 * len(shown), columns=3) as (figure, panels):
                for index, axes in enumerate(panels):
                    title, statistic = shown[index // 3], _STATISTICS[index % 3]
                    handles |= _draw_panel(axes, groups[title], key, ticks, statistic, schemes)
                    axes.set(xlabel=_KEY_LABELS.get(key, key), title=title)
                style.legend(figure, handles)


def _draw_panel(
    axes: Axes, entries: list[Entry], key: str, ticks: list, statistic: str, schemes: list[str]
) -> dict:
    named, handles = isinstance(ticks[0], str), {}
    for number, scheme in enumerate(schemes):
        own = [entry for entry in entries if entry[2].scheme == scheme]
        if not own:
            continue
        x = [ticks.index(keys[key]) if named else keys[key] for keys, *_ in own]
        estimates = [row.estimates[statistic] for *_, row in own]
        y = np.array([estimate.value for estimate in estimates])
        bars = np.abs(np.array([estimate.interval() for estimate in estimates]).T - y)
        look: dict = style.line_style(number) | ({"linestyle": "none"} if named else {})
        label = own[0][1].full_label(scheme)
        handles[label] = axes.errorbar(x, y, bars, capsize=2, elinewidth=0.8, **look)

    values = np.array([row.estimates[statistic].value for *_, row in entries])
    style.log_if_wide(axes.yaxis, values)
    if named:
        axes.set_xticks(range(len(ticks)), ticks, rotation=20, ha="right")
        axes.margins(x=0.2)
    elif len(ticks) <= 6:
        axes.set_xticks(ticks)
    axes.set_ylabel(axis_label(statistic))
    axes.grid(True)
    return handles
