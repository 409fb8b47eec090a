"""Power against the guaranteed rate, for a run whose variants differ in the target alone."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from cfjax.report import tables
from cfjax.report.runs import Run
from cfjax.settings import flatten

_ROUNDING = 1e-4  # of a rate, in float32
_PANELS = {
    "transmit_power_w": "Median transmit power (W)",
    "total_power_w": "Median total power (W)",
    "guaranteed": "Share of networks that give it to all",
}


class Point(NamedTuple):
    """One scheme at one target. A network with a device short counts as needing infinite power."""

    label: str
    target_rate: float
    transmit_power_w: float
    total_power_w: float
    guaranteed: float


def points(run: Run) -> list[Point]:
    """Return each scheme at each target; nothing if the variants are of another kind."""
    key = f"{run.config['link']}.target_rate"
    targets = {}
    for name, entry in run.config["variants"].items():
        changes = flatten(entry)
        targets[str(changes.pop("label", name))] = changes.get(key, np.nan)
        if list(changes) != [key]:
            return []
    found = []
    for scheme, attributes in run.header.schemes.items():
        if len(targets) < 2 or f"schemes/{scheme}/total_power" not in run.data:
            return []
        target = targets[attributes["variant"]]
        met = run.values(scheme, "worst_rate") >= target * (1 - _ROUNDING)
        watts = (run.values(scheme, name) for name in ("transmit_power", "total_power"))
        sent, total = (float(np.median(np.where(met, w, np.inf))) for w in watts)
        found.append(Point(run.label(scheme), target, sent, total, float(met.mean())))
    return sorted(found, key=lambda point: point.target_rate)


def write(found: list[Point], model: str, folder: Path) -> None:
    """Write `against_target` as a figure and as CSV."""
    from cfjax.report import style  # matplotlib is slow to import, and `points` does not need it

    tables.write_rows(folder / "against_target.csv", [point._asdict() for point in found])
    handles = {}
    with style.panels(folder / "against_target", 3, model, 3) as (figure, panels):
        for axes, (field, name) in zip(panels, _PANELS.items(), strict=True):
            for number, label in enumerate(dict.fromkeys(point.label for point in found)):
                own = [(p.target_rate, getattr(p, field)) for p in found if p.label == label]
                (handles[label],) = axes.plot(*np.array(own).T, **style.line_style(number))
            if field != "guaranteed":
                style.log_if_wide(axes.yaxis, np.array([getattr(p, field) for p in found]))
            axes.set(xlabel="Guaranteed rate (bit/s/Hz)", ylabel=name)
            axes.grid(True)
        style.legend(figure, handles)
