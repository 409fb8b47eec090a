"""A run's figures: distributions, and a map of one network."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from numpy.typing import NDArray

from cfjax.files import results
from cfjax.report import style
from cfjax.report.runs import Run

_LEVELS = np.linspace(0, 1, 401)
_MAP_RANGE_DB = 40


def draw_run(run: Run, folder: Path) -> None:
    """Write the CDFs, and the map if the run saved positions."""
    _draw_cdf(run, folder / "rate", "rate", 1.0, "Per-device rate (bit/s/Hz)")
    if factor := run.mbits_per_bit:
        _draw_cdf(run, folder / "throughput", "rate", factor, "Per-device throughput (Mbit/s)")
    label = "Energy efficiency (bit/s/Hz/W)"
    _draw_cdf(run, folder / "energy_efficiency", "energy_efficiency", 1.0, label)
    inputs = results.read(run.paths[0], "inputs", slice(1))
    if "inputs/ap_positions" in inputs:
        _draw_map(run, folder / "power_map", inputs)


def _draw_cdf(run: Run, stem: Path, dataset: str, factor: float, label: str) -> None:
    variants, handles = run.variants(), {}
    # A label keeps its style in every panel.
    labels = list(dict.fromkeys(map(run.label, run.header.schemes)))
    with style.panels(stem, len(variants)) as (figure, panels):
        for axes, (title, schemes) in zip(panels, variants.items(), strict=True):
            curves = []
            for scheme in schemes:
                values, number = run.values(scheme, dataset), labels.index(run.label(scheme))
                values = values[np.isfinite(values)]
                if values.size:
                    curves.append(factor * np.quantile(values, _LEVELS, method="inverted_cdf"))
                    # Staggered markers keep curves that coincide distinguishable.
                    (line,) = axes.plot(curves[-1], _LEVELS, **style.line_style(number))
                    line.set_markevery((10 + 70 * number // len(labels), 80))
                    handles[labels[number]] = line
            axes.set(xlabel=label, ylabel="Cumulative probability", ylim=(0, 1), title=title)
            axes.grid(True)
            if curves:
                _frame(axes, np.array(curves), dataset == "energy_efficiency")
        style.legend(figure, handles)


def _frame(axes: Axes, curves: NDArray, may_be_log: bool) -> None:
    """Keep the extreme 0.25% from squeezing the rest."""
    low, high = curves[:, 1].min(), curves[:, -2].max()
    if may_be_log and low > 0 and high > 10 * low:
        style.log_axis(axes.xaxis, np.log10(high / low))
        axes.set_xlim(low / 1.15, high * 1.15)
    elif high > low:
        axes.set_xlim(low - 0.03 * (high - low), high + 0.03 * (high - low))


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
    with style.panels(stem, len(schemes), 3 if len(schemes) > 4 else 2) as (figure, panels):
        for axes, scheme, level in zip(panels, schemes, levels, strict=True):
            handles = {}
            for kind, (marker, points) in kinds.items():
                if kind == sender:
                    look = {"c": level, "cmap": "cividis_r", "zorder": 2, "s": size}
                    look |= {"norm": shading, "edgecolors": "black"}
                else:
                    look = {"facecolors": "none", "edgecolors": "0.5", "s": size / 2}
                handles[kind] = axes.scatter(*points.T, marker=marker, linewidths=size / 80, **look)
            axes.set(xlabel="x (m)", ylabel="y (m)", title=run.label(scheme))
            axes.set_aspect("equal", adjustable="datalim")
        label = f"{sender} power (dB relative to maximum)"
        figure.colorbar(handles[sender], ax=panels, label=label, extend="min", shrink=0.8)
        style.legend(figure, handles)
