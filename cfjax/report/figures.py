"""The figures of one run: the cumulative distribution functions (CDFs), and a map of one network.

The data are prepared here, and each figure is returned as a task for `figure_pool`. Only the tasks
import matplotlib, which is slow, so a process that hands them to workers never imports it.
"""

import functools
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from cfjax.report import (
    access,
    access_figures,
    against_impairments,
    against_load,
    against_target,
    quantities,
    sensors,
)
from cfjax.report.cdf import Curve, cdf_quantiles, draw_cdfs
from cfjax.report.device_map import draw_groups
from cfjax.report.figure_pool import Task
from cfjax.report.runs import Run

_MAP_RANGE_DB = 70  # powers further than this below the maximum are clipped


def figure_tasks(run: Run, folder: Path) -> list[Task]:
    """Return the tasks that write all the figures of a run into `folder`.

    These are the CDFs, the power map if the run saved positions, and the figures of
    `against_target`, `against_impairments`, `against_load` and `access_figures` where they apply.
    """
    groups = dict(_panel_labels(run, *group) for group in run.comparisons().items())
    labels = list(dict.fromkeys(label for group in groups.values() for label in group.values()))

    @functools.cache
    def quantiles(scheme: str, dataset: str) -> NDArray:
        return cdf_quantiles(run.series(scheme, dataset).sample())

    def cdf_task(quantity: str, dataset: str, factor: float, xlabel: str = "") -> Task:
        # A label keeps its style in every panel.
        panels = {
            title: [
                Curve(label, labels.index(label), factor * quantiles(scheme, dataset))
                for scheme, label in group.items()
            ]
            for title, group in groups.items()
        }
        return functools.partial(
            _draw_cdf, folder / quantity, panels, len(labels), run.model, xlabel
        )

    has_totals = run.prelog and any(key.endswith("/total_power") for key in run.data)
    # Each CDF's file name, dataset and scale factor. A factor of None means that it is not drawn.
    cdfs = [
        ("rate", "rate", 1.0),
        ("spectral_efficiency", "rate", run.prelog),
        ("throughput", "rate", run.throughput_factor),
        ("energy_efficiency", "energy_efficiency", 1.0),
        ("total_energy_efficiency", "total_energy_efficiency", 1.0 if has_totals else None),
    ]
    tasks = [cdf_task(quantity, dataset, factor) for quantity, dataset, factor in cdfs if factor]
    for name in run.metrics:
        label = quantities.metric_name(f"metrics.{name}", run.header.identity()).axis_label
        tasks.append(cdf_task(f"metric_{name}", f"metrics/{name}", 1.0, label))
    if access.target_error(run):
        tasks.append(cdf_task("packet_error_cdf", "packet_error", 1.0, "Packet error, RCUs bound"))
    if sensors.has_batteries(run):
        tasks.append(cdf_task("battery_life", "battery_life", 1.0, "Battery life (years)"))
    if points := against_target.points(run):
        tasks.append(functools.partial(against_target.write, points, run.model, folder))
    if "inputs/ap_positions" in run.data:
        tasks.append(_power_map_task(run, folder / "power_map"))
    tasks += against_load.figure_tasks(run, folder)
    tasks += against_impairments.figure_tasks(run, folder)
    return tasks + access_figures.figure_tasks(run, folder)


def _panel_labels(run: Run, title: str, schemes: list[str]) -> tuple[str, dict[str, str]]:
    """Return a CDF panel's title, and the legend label of each of its schemes.

    `title` is the label of the baseline variant. If the panel compares several variants whose
    labels all end in the same text after a comma, that ending becomes the title.
    """
    variants = [run.header.schemes[scheme]["variant"] for scheme in schemes]
    if len(set(variants)) == 1:
        return title, {scheme: run.label(scheme) for scheme in schemes}
    suffix = title.rpartition(", ")[2]
    if all(variant.endswith(f", {suffix}") for variant in variants):
        title = suffix[:1].upper() + suffix[1:]
        variants = [variant.rpartition(", ")[0] for variant in variants]
    else:
        title = f"Against {title}"
    one_scheme_per_variant = len(set(variants)) == len(schemes)
    labels = (
        variants
        if one_scheme_per_variant
        else [
            f"{run.label(scheme)}, {variant}"
            for scheme, variant in zip(schemes, variants, strict=True)
        ]
    )
    return title, dict(zip(schemes, labels, strict=True))


def _draw_cdf(
    stem: Path,
    curves_by_title: dict[str, list[Curve]],
    style_count: int,
    model: str,
    xlabel: str = "",
) -> None:
    """Draw one panel of CDFs per title. The last part of `stem` names the quantity."""
    from cfjax.report import style

    handles: dict = {}
    with style.panels(stem, len(curves_by_title), model) as (figure, panels):
        for axes, (title, curves) in zip(panels, curves_by_title.items(), strict=True):
            quantity = stem.name.removesuffix("_cdf")
            handles |= draw_cdfs(axes, curves, quantity, style_count, xlabel)
            axes.set_title(title)
        style.legend(figure, handles)


def _power_map_task(run: Run, stem: Path) -> Task:
    """Return the task that maps the first network, one panel per scheme of the first variant."""
    schemes = next(iter(run.variants().values()))
    aps, devices = (
        next(run.data[f"inputs/{kind}_positions"].pieces())[0] for kind in ("ap", "device")
    )
    transmitter = "Device" if run.header.schemes[schemes[0]]["link"] == "uplink" else "AP"
    powers, awake = (
        [next(run.series(scheme, name).pieces())[0] for scheme in schemes]
        for name in ("power", "awake")
    )
    titles = [run.full_label(scheme) for scheme in schemes]
    nodes = {"AP": ("^", aps), "Device": ("o", devices)}
    groups = next(run.data["inputs/groups"].pieces())[0] if "inputs/groups" in run.data else None
    return functools.partial(
        _draw_power_map,
        stem,
        run.model,
        titles,
        nodes,
        transmitter,
        np.array(powers),
        awake,
        groups,
    )


def _draw_power_map(
    stem: Path,
    model: str,
    titles: list[str],
    nodes: dict,
    transmitter: str,
    powers: NDArray,
    awake: list,
    groups: NDArray | None,
) -> None:
    """Draw the APs and devices, shade each transmitter by its power, and cross out sleeping APs.

    Args:
        nodes: for "AP" and for "Device", the marker and the positions in metres, [node, 2].
        transmitter: the key in `nodes` of the side that transmits.
        powers: fractions of the maximum power, [scheme, transmitter].
        awake: for each scheme, an array that is 0 for an AP that sleeps.
        groups: each AP's group, if the run has groups.
    """
    from matplotlib.colors import Normalize

    from cfjax.report import style

    powers_db = 10 * np.log10(np.maximum(np.nan_to_num(powers), 10 ** (-_MAP_RANGE_DB / 10)))
    shading = Normalize(min(np.quantile(powers_db, 0.02), -3), 0)
    size = float(np.clip(3000 / len(nodes[transmitter][1]), 2, 36))
    handles = {}
    with style.panels(stem, len(titles), model, 3 if len(titles) > 4 else 2) as (figure, panels):
        for axes, title, power_db, is_awake in zip(panels, titles, powers_db, awake, strict=True):
            asleep = np.broadcast_to(is_awake == 0, power_db.shape)
            for kind, (marker, points) in nodes.items():
                options: dict = {"facecolors": "none", "edgecolors": "0.5", "s": size / 2}
                if kind == transmitter:
                    options = {"c": power_db[~asleep], "cmap": "cividis_r", "zorder": 2, "s": size}
                    options |= {"norm": shading, "edgecolors": "black"}
                    if asleep.any():
                        cross: dict = {
                            "marker": "x",
                            "c": "#D55E00",
                            "linewidths": 0.6,
                            "s": size / 3,
                        }
                        handles["AP asleep"] = axes.scatter(*points[asleep].T, **cross)
                    points = points[~asleep]
                handles[kind] = axes.scatter(
                    *points.T, marker=marker, linewidths=size / 80, **options
                )
            handles |= draw_groups(axes, nodes["AP"][1], groups)
            axes.set(xlabel="x (m)", ylabel="y (m)", title=title)
            axes.set_aspect("equal", adjustable="datalim")
        label = f"{transmitter} power (dB relative to maximum)"
        figure.colorbar(handles[transmitter], ax=panels, label=label, extend="min", shrink=0.8)
        style.legend(figure, handles)
