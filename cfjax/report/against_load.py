"""The figure of the rates against the load on the fronthaul and on the central processor.

It is written for a run whose variants have different numbers of groups, as those of the preset
`architectures` do. Each scheme is one curve over the variants in which it runs.
"""

import functools
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cfjax.report import quantities
from cfjax.report.figure_pool import Task
from cfjax.report.runs import Run


class Point(NamedTuple):
    """One scheme in one variant. The loads are means, in thousands of complex scalars per block."""

    groups: int | None  # their number; None for a variant without `groups.count`
    centre_load: float
    fronthaul: float
    median_rate: float
    likely_rate: float


def figure_tasks(run: Run, folder: Path) -> list[Task]:
    """Return the task that draws `against_load`, if the run's variants suit it."""
    counts = {scheme: run.variant_keys(scheme).get("groups.count") for scheme in run.header.schemes}
    if len(set(counts.values()) - {None}) < 2:
        return []
    curves: dict[str, list[Point]] = {}
    for scheme, count in counts.items():
        loads = (
            np.nanmean(run.values(scheme, name)) / 1e3 for name in ("centre_load", "fronthaul")
        )
        rates = np.nanquantile(run.series(scheme, "rate").sample(), [0.5, 0.05])
        curves.setdefault(run.label(scheme), []).append(Point(count, *loads, *rates))
    return [functools.partial(_draw, folder / "against_load", curves, run.model)]


def _draw(stem: Path, curves: dict[str, list[Point]], model: str) -> None:
    from cfjax.report import style  # matplotlib is slow to import

    xlabels = {"centre_load": "Load on the centre", "fronthaul": "Load on the whole fronthaul"}
    layout = [(x, y) for y in ("median_rate", "likely_rate") for x in xlabels]
    caption = f"{model}\nThe numbers are those of the groups. Loads are per coherence block."
    handles = {}
    with style.panels(stem, len(layout), caption) as (figure, panels):
        for axes, (x, y) in zip(panels, layout, strict=True):
            numbered = set()
            for index, (label, points) in enumerate(curves.items()):
                xy = [(getattr(point, x), getattr(point, y)) for point in points]
                line_style = style.line_style(index)
                if len(points) == 1:
                    line_style["linestyle"] = "none"
                (handles[label],) = axes.plot(*np.array(xy).T, **line_style)
                for point, position in zip(points, xy, strict=True):
                    if len(points) > 1 and point.groups not in numbered:
                        numbered.add(point.groups)
                        offset: dict = {"xytext": (-3, -10), "textcoords": "offset points"}
                        axes.annotate(str(point.groups), position, size=8, ha="right", **offset)
            loads = [getattr(point, x) for points in curves.values() for point in points]
            style.log_if_wide(axes.xaxis, np.array(loads))
            axes.set_xlabel(f"{xlabels[x]} (thousand complex scalars)")
            axes.set_ylabel(quantities.statistic_label(y, {}))
            axes.margins(0.1)
            axes.grid(True)
        style.legend(figure, handles)
