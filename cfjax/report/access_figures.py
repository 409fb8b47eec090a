"""The figures of grant-free access and short packets."""

import functools
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from cfjax.report.access import detects, has_packets, mean_curves, mean_of
from cfjax.report.bootstrap import Estimate, means
from cfjax.report.figure_pool import Task
from cfjax.report.runs import Run
from cfjax.settings.access import PAYLOAD_FACTORS

_ERRORS = "false_alarms", "missed"
_DETECTORS = {"ep": "Expectation propagation", "covariance_ml": "Covariance ML"}


def figures_of(run: Run, folder: Path) -> list[Task]:
    """Return the tasks that draw misses against false alarms, and packet error against payload."""
    tasks: list[Task] = []
    if detects(run):
        panels = {}
        for title, (scheme, *_) in run.variants().items():
            name = run.keys(scheme)["access.detector"]
            curves = np.stack([mean_curves(run, scheme, f"roc_{x}") for x in _ERRORS], axis=1)
            points = [
                [mean_of(run, scheme, f"{who}{x}") for x in _ERRORS] for who in ("", "genie_")
            ]
            names = _DETECTORS.get(name, name), "Genie's bound"
            panels[title] = dict(zip(names, zip(curves, points, strict=True), strict=True))
        draws = len(run.networks) * run.config["draws"]
        K = run.config["K"]
        steps = 1 / (draws * max(run.config["access"]["population"] - K, 1)), 1 / (draws * K)
        tasks.append(functools.partial(_draw_detection, folder, panels, steps, run.model))
    if has_packets(run):
        errors = {run.full_label(x): _by_payload(run, x) for x in run.header.schemes}
        payloads = run.config["packet"]["bits"] * PAYLOAD_FACTORS
        least = 0.01 / (len(run.networks) * run.config["draws"] * run.config["K"])
        tasks.append(functools.partial(_draw_packets, folder, errors, payloads, least, run.model))
    return tasks


def _by_payload(run: Run, scheme: str) -> list[list[Estimate]]:
    curves = run.values(scheme, "packet_error_curves")
    return [means(list(method.T)) for method in curves.swapaxes(0, 1)]


def _draw_detection(folder: Path, panels: dict, steps: tuple[float, float], model: str) -> None:
    from cfjax.report import style

    caption = f"{model}\nA marker is the decision at a probability of ½."
    handles: dict = {}
    with style.panels(folder / "detection", len(panels), caption) as (figure, all_axes):
        for axes, (title, curves) in zip(all_axes, panels.items(), strict=True):
            for name, (curve, point) in curves.items():
                look: dict = style.line_style([*handles, name].index(name))
                axes.plot(*curve, **look)[0].set_marker("")
                (handles[name],) = axes.plot(*point, **look)
            # Linear below one event, so that no errors at all can be shown.
            for axis, step in zip("xy", steps, strict=True):
                unit = 10 ** np.floor(np.log10(step))
                getattr(axes, f"set_{axis}scale")("symlog", linthresh=unit, linscale=0.5)
                axes.set(**{f"{axis}lim": (-0.3 * unit, 1)})
                getattr(axes, f"{axis}axis").set_major_formatter(lambda x, _: f"{x:g}")
            axes.set(xlabel="False alarms, share of idle devices", title=title)
            axes.set_ylabel("Missed, share of active devices")
            axes.grid(True)
        style.legend(figure, handles)


def _draw_packets(folder: Path, errors: dict, payloads: NDArray, least: float, model: str) -> None:
    from cfjax.report import style, sweeps

    caption = f"{model}\nErrors below {least:.0e} are too rare for these draws, and are not shown."
    titles = "RCUs bound", "Normal approximation"
    handles: dict = {}
    with style.panels(folder / "packet_error", 2, caption) as (figure, panels):
        for method, axes in enumerate(panels):
            curves = {x: dict(zip(payloads, own[method], strict=True)) for x, own in errors.items()}
            handles |= sweeps.draw_curves(axes, curves, list(payloads))
            values = np.array([x.value for own in errors.values() for x in own[0]])
            axes.set_ylim(max(least, np.nanmin(values, initial=1) / 3), 1.5)
            style.log_axis(axes.yaxis, 3)
            axes.set(xlabel="Payload (bits)", ylabel="Packet error", title=titles[method])
        style.legend(figure, handles)
