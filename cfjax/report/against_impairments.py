"""The figure of the median rate against each hardware impairment, or against the speed.

It is written only for a run whose variants each change at most one such key, as those of the preset
`hardware` do. A variant that changes nothing is drawn as a horizontal line.
"""

import functools
from pathlib import Path

import numpy as np

from cfjax.report.figure_pool import Task
from cfjax.report.runs import Run
from cfjax.settings import KEYS, flatten
from cfjax.settings.hardware import EFFECT_KEYS

# Median rates by key, by scheme label and by the key's value.
Curves = dict[str, dict[str, dict[float, float]]]
_UNCHANGED = ""  # stands for the key of a variant that changes nothing


def figure_tasks(run: Run, folder: Path) -> list[Task]:
    """Return the task that draws `against_impairments`, if the run's variants suit it."""
    changes = {}
    for name, variant in run.config["variants"].items():
        overrides = flatten(variant)
        label = str(overrides.pop("label", name))
        key, value = overrides.popitem() if overrides else (_UNCHANGED, 0)
        if overrides or key not in (_UNCHANGED, *EFFECT_KEYS) or not isinstance(value, int | float):
            return []
        changes[label] = key, value
    if sum(key != _UNCHANGED for key, _ in changes.values()) < 2:
        return []
    curves: Curves = {}
    for scheme, attributes in run.header.schemes.items():
        key, value = changes[attributes["variant"]]
        median = float(np.nanmedian(run.series(scheme, "rate").sample()))
        curves.setdefault(key, {}).setdefault(run.label(scheme), {})[value] = median
    return [functools.partial(_draw, folder / "against_impairments", curves, run.model)]


def _draw(stem: Path, curves: Curves, model: str) -> None:
    from cfjax.report import style  # matplotlib is slow to import

    unchanged = curves.get(_UNCHANGED, {})
    panels_by_key = {key: panel for key, panel in curves.items() if key != _UNCHANGED}
    caption = model + "\nDotted lines are without that impairment." * bool(unchanged)
    handles = {}
    with style.panels(stem, len(panels_by_key), caption, 3) as (figure, panels):
        for axes, (key, panel) in zip(panels, panels_by_key.items(), strict=True):
            for index, (label, rates) in enumerate(panel.items()):
                values, medians = np.array(sorted(rates.items())).T
                (handles[label],) = axes.plot(values, medians, **style.line_style(index))
                for rate in unchanged.get(label, {}).values():
                    axes.axhline(rate, color=handles[label].get_color(), linestyle=":", linewidth=1)
            style.log_if_wide(axes.xaxis, values)
            axes.set(xlabel=KEYS[key].axis_label, ylabel="Median rate (bit/s/Hz)", ylim=(0, None))
            axes.grid(True)
        style.legend(figure, handles)
