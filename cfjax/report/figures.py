"""A run's figures: distributions, and a map of one network.

Only the tasks import matplotlib, which is slow. So a process that hands them to helpers never does.
"""

import functools
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from cfjax.report import access_figures, against_target, quantities
from cfjax.report.cdf import Curve, draw_cdfs, quantiles_of
from cfjax.report.figure_pool import Task
from cfjax.report.runs import Run

_MAP_RANGE_DB = 70


def figures_of(run: Run, folder: Path) -> list[Task]:
    """Return the tasks that write the CDFs, and the map if the run saved positions."""
    groups = dict(_panel(run, *group) for group in run.comparisons().items())
    labels = list(dict.fromkeys(label for group in groups.values() for label in group.values()))

    @functools.cache
    def quantiles(scheme: str, dataset: str) -> NDArray:
        return quantiles_of(run.series(scheme, dataset).sample())

    def cdf(quantity: str, dataset: str, factor: float, name: str = "") -> Task:
        # A label keeps its style in every panel.
        panels = {
            title: [
                Curve(label, labels.index(label), factor * quantiles(scheme, dataset))
                for scheme, label in group.items()
            ]
            for title, group in groups.items()
        }
        return functools.partial(_draw_cdf, folder / quantity, panels, len(labels), run.model, name)

    has_totals = run.data_share and any(key.endswith("/total_power") for key in run.data)
    wanted = [
        ("rate", "rate", 1.0),
        ("spectral_efficiency", "rate", run.data_share),
        ("throughput", "rate", run.mbits_per_bit),
        ("energy_efficiency", "energy_efficiency", 1.0),
        ("total_energy_efficiency", "total_energy_efficiency", 1.0 if has_totals else None),
    ]
    tasks = [cdf(quantity, dataset, factor) for quantity, dataset, factor in wanted if factor]
    for name in run.metrics:
        label = quantities.of_metric(f"metrics.{name}", run.header.identity()).on_axis
        tasks.append(cdf(f"metric_{name}", f"metrics/{name}", 1.0, label))
    if points := against_target.points(run):
        tasks.append(functools.partial(against_target.write, points, run.model, folder))
    if "inputs/ap_positions" in run.data:
        tasks.append(_map(run, folder / "power_map"))
    return tasks + access_figures.figures_of(run, folder)


def _panel(run: Run, title: str, schemes: list[str]) -> tuple[str, dict[str, str]]:
    """A panel's title, and its schemes' labels. The ending that its variants share is the title."""
    variants = [run.header.schemes[scheme]["variant"] for scheme in schemes]
    if len(set(variants)) == 1:
        return title, {scheme: run.label(scheme) for scheme in schemes}
    ending = title.rpartition(", ")[2]
    if all(variant.endswith(f", {ending}") for variant in variants):
        title = ending[:1].upper() + ending[1:]
        variants = [x.rpartition(", ")[0] for x in variants]
    else:
        title = f"Against {title}"
    alone = len(set(variants)) == len(schemes)
    labels = (
        variants
        if alone
        else [f"{run.label(s)}, {x}" for s, x in zip(schemes, variants, strict=True)]
    )
    return title, dict(zip(schemes, labels, strict=True))


def _draw_cdf(
    stem: Path, variants: dict[str, list[Curve]], styles: int, model: str, name: str = ""
) -> None:
    from cfjax.report import style

    handles: dict = {}
    with style.panels(stem, len(variants), model) as (figure, panels):
        for axes, (title, curves) in zip(panels, variants.items(), strict=True):
            handles |= draw_cdfs(axes, curves, stem.name, styles, name)
            axes.set_title(title)
        style.legend(figure, handles)


def _map(run: Run, stem: Path) -> Task:
    """One panel a scheme of the first variant, in the first network."""
    schemes = next(iter(run.variants().values()))
    aps, devices = (
        next(run.data[f"inputs/{kind}_positions"].pieces())[0] for kind in ("ap", "device")
    )
    sender = "Device" if run.header.schemes[schemes[0]]["link"] == "uplink" else "AP"
    powers, awake = (
        [next(run.series(s, name).pieces())[0] for s in schemes] for name in ("power", "awake")
    )
    titles = [run.full_label(scheme) for scheme in schemes]
    kinds = {"AP": ("^", aps), "Device": ("o", devices)}
    return functools.partial(
        _draw_map, stem, run.model, titles, kinds, sender, np.array(powers), awake
    )


def _draw_map(
    stem: Path,
    model: str,
    titles: list[str],
    kinds: dict,
    sender: str,
    powers: NDArray,
    awake: list,
) -> None:
    """Each transmitter is shaded by its power."""
    from matplotlib.colors import Normalize

    from cfjax.report import style

    levels = 10 * np.log10(np.maximum(np.nan_to_num(powers), 10 ** (-_MAP_RANGE_DB / 10)))
    shading = Normalize(min(np.quantile(levels, 0.02), -3), 0)
    size = float(np.clip(3000 / len(kinds[sender][1]), 2, 36))
    handles = {}
    with style.panels(stem, len(titles), model, 3 if len(titles) > 4 else 2) as (figure, panels):
        for axes, title, level, on in zip(panels, titles, levels, awake, strict=True):
            asleep = np.broadcast_to(on == 0, level.shape)
            for kind, (marker, points) in kinds.items():
                look: dict = {"facecolors": "none", "edgecolors": "0.5", "s": size / 2}
                if kind == sender:
                    look = {"c": level[~asleep], "cmap": "cividis_r", "zorder": 2, "s": size}
                    look |= {"norm": shading, "edgecolors": "black"}
                    if asleep.any():
                        cross: dict = {
                            "marker": "x",
                            "c": "#D55E00",
                            "linewidths": 0.6,
                            "s": size / 3,
                        }
                        handles["AP asleep"] = axes.scatter(*points[asleep].T, **cross)
                    points = points[~asleep]
                handles[kind] = axes.scatter(*points.T, marker=marker, linewidths=size / 80, **look)
            axes.set(xlabel="x (m)", ylabel="y (m)", title=title)
            axes.set_aspect("equal", adjustable="datalim")
        label = f"{sender} power (dB relative to maximum)"
        figure.colorbar(handles[sender], ax=panels, label=label, extend="min", shrink=0.8)
        style.legend(figure, handles)
