"""A run's figures: distributions, and a map of one network."""

from pathlib import Path

import numpy as np
from matplotlib.colors import Normalize

from cfjax.files import results
from cfjax.report import against_target, style
from cfjax.report.cdf import Curve, draw_cdfs
from cfjax.report.runs import Run

_MAP_RANGE_DB = 70


def draw_run(run: Run, folder: Path) -> None:
    """Write the CDFs, and the map if the run saved positions."""
    _draw_cdf(run, folder, "rate", "rate", 1.0)
    if share := run.data_share:
        _draw_cdf(run, folder, "spectral_efficiency", "rate", share)
    if factor := run.mbits_per_bit:
        _draw_cdf(run, folder, "throughput", "rate", factor)
    _draw_cdf(run, folder, "energy_efficiency", "energy_efficiency", 1.0)
    if share and any(key.endswith("/total_energy_efficiency") for key in run.data):
        _draw_cdf(run, folder, "total_energy_efficiency", "total_energy_efficiency", 1.0)
    against_target.write(run, folder)
    inputs = results.read(run.paths[0], "inputs", slice(1))
    if "inputs/ap_positions" in inputs:
        _draw_map(run, folder / "power_map", inputs)


def _draw_cdf(run: Run, folder: Path, quantity: str, dataset: str, factor: float) -> None:
    variants = run.variants()
    handles: dict = {}
    # A label keeps its style in every panel.
    labels = list(dict.fromkeys(map(run.label, run.header.schemes)))
    with style.panels(folder / quantity, len(variants), run.model) as (figure, panels):
        for axes, (title, schemes) in zip(panels, variants.items(), strict=True):
            curves = [
                Curve(run.label(s), labels.index(run.label(s)), factor * run.values(s, dataset))
                for s in schemes
            ]
            handles |= draw_cdfs(axes, curves, quantity, len(labels))
            axes.set_title(title)
        style.legend(figure, handles)


def _draw_map(run: Run, stem: Path, inputs: results.Batch) -> None:
    """One panel a scheme of the first variant, with each transmitter shaded by its power."""
    schemes = next(iter(run.variants().values()))
    kinds = {"AP": ("^", inputs["inputs/ap_positions"][0])}
    kinds["Device"] = "o", inputs["inputs/device_positions"][0]
    sender = "Device" if run.header.schemes[schemes[0]]["link"] == "uplink" else "AP"
    powers = np.nan_to_num([run.values(scheme, "power")[0] for scheme in schemes])
    levels = 10 * np.log10(np.maximum(powers, 10 ** (-_MAP_RANGE_DB / 10)))
    shading = Normalize(min(np.quantile(levels, 0.02), -3), 0)
    size = float(np.clip(3000 / len(kinds[sender][1]), 2, 36))
    handles = {}
    with style.panels(stem, len(schemes), run.model, 3 if len(schemes) > 4 else 2) as (
        figure,
        panels,
    ):
        for axes, scheme, level in zip(panels, schemes, levels, strict=True):
            asleep = np.broadcast_to(run.values(scheme, "awake")[0] == 0, level.shape)
            for kind, (marker, points) in kinds.items():
                look: dict = {"facecolors": "none", "edgecolors": "0.5", "s": size / 2}
                if kind == sender:
                    look = {"c": level[~asleep], "cmap": "cividis_r", "zorder": 2, "s": size}
                    look |= {"norm": shading, "edgecolors": "black"}
                    if asleep.any():
                        cross: dict = {
                            "marker": "x",
                            "c": "#D55E00",
                            "s": size / 3,
                            "linewidths": 0.6,
                        }
                        handles["AP asleep"] = axes.scatter(*points[asleep].T, **cross)
                    points = points[~asleep]
                handles[kind] = axes.scatter(*points.T, marker=marker, linewidths=size / 80, **look)
            axes.set(xlabel="x (m)", ylabel="y (m)", title=run.full_label(scheme))
            axes.set_aspect("equal", adjustable="datalim")
        label = f"{sender} power (dB relative to maximum)"
        figure.colorbar(handles[sender], ax=panels, label=label, extend="min", shrink=0.8)
        style.legend(figure, handles)
