"""The figure and CSV file of the power that each scheme needs to guarantee a target rate.

They are written only for a run whose variants differ in nothing but the target rate.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from cfjax.report import tables
from cfjax.report.runs import Run
from cfjax.settings import flatten

_RATE_TOLERANCE = 1e-4  # relative; allows for the rounding of a rate in float32
_PANEL_LABELS = {
    "transmit_power_w": "Median transmit power (W)",
    "total_power_w": "Median total power (W)",
    "guaranteed": "Share of networks meeting the target",
}


class Point(NamedTuple):
    """One scheme at one target rate. The field names are the CSV file's column names.

    The powers are medians over the networks. A network in which any device misses the target counts
    as needing infinite power.
    """

    label: str
    target_rate: float  # bit/s/Hz
    transmit_power_w: float
    total_power_w: float
    guaranteed: float  # the share of networks in which every device meets the target


def points(run: Run) -> list[Point]:
    """Return a point for each scheme at each target, sorted by target rate.

    The list is empty unless the run stores total powers and has two or more variants, each of which
    sets only the target rate (and perhaps a label).
    """
    key = f"{run.config['link']}.target_rate"
    targets = {}
    for name, variant in run.config["variants"].items():
        overrides = flatten(variant)
        targets[str(overrides.pop("label", name))] = overrides.get(key, np.nan)
        if list(overrides) != [key]:
            return []
    unsorted = []
    for scheme, attributes in run.header.schemes.items():
        if len(targets) < 2 or f"schemes/{scheme}/total_power" not in run.data:
            return []
        target = targets[attributes["variant"]]
        met = run.values(scheme, "worst_rate") >= target * (1 - _RATE_TOLERANCE)
        powers = (run.values(scheme, name) for name in ("transmit_power", "total_power"))
        transmit, total = (float(np.median(np.where(met, watts, np.inf))) for watts in powers)
        unsorted.append(Point(run.label(scheme), target, transmit, total, float(met.mean())))
    return sorted(unsorted, key=lambda point: point.target_rate)


def write(rows: list[Point], model: str, folder: Path) -> None:
    """Write the figure and the CSV file named `against_target`, with `model` as the caption."""
    from cfjax.report import style  # matplotlib is slow to import, and `points` does not need it

    tables.write_rows(folder / "against_target.csv", [row._asdict() for row in rows])
    handles = {}
    with style.panels(folder / "against_target", 3, model, 3) as (figure, panels):
        for axes, (field, ylabel) in zip(panels, _PANEL_LABELS.items(), strict=True):
            for index, label in enumerate(dict.fromkeys(row.label for row in rows)):
                xy = [(row.target_rate, getattr(row, field)) for row in rows if row.label == label]
                (handles[label],) = axes.plot(*np.array(xy).T, **style.line_style(index))
            if field != "guaranteed":
                style.log_if_wide(axes.yaxis, np.array([getattr(row, field) for row in rows]))
            axes.set(xlabel="Guaranteed rate (bit/s/Hz)", ylabel=ylabel)
            axes.grid(True)
        style.legend(figure, handles)
