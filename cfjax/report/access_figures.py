"""The figures of grant-free access and short packets.

The figure `detection` shows the detector's receiver operating characteristic (ROC): missed
detections against false alarms. The figure `packet_error` shows the packet error probability
against the payload size. With `save_inputs`, the figure `packet_error_map` shows each device's
error in the first network.
"""

import functools
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from cfjax.report.access import (
    has_detection,
    has_packets,
    mean_over_networks,
    overall_mean,
    packet_schemes,
    target_error,
)
from cfjax.report.bootstrap import Estimate, means
from cfjax.report.device_map import DeviceMap, draw_map
from cfjax.report.figure_pool import Task
from cfjax.report.runs import Run
from cfjax.settings.access import PAYLOAD_FACTORS

_ROC_AXES = "false_alarms", "missed"  # x and y
_DETECTOR_LABELS = {"ep": "Expectation propagation", "covariance_ml": "Covariance ML"}


def figure_tasks(run: Run, folder: Path) -> list[Task]:
    """Return the tasks that draw the ROC and the packet error, for a run that simulates them."""
    tasks: list[Task] = []
    if has_detection(run):
        panels = {}
        for title, (scheme, *_) in run.variants().items():
            detector = run.variant_keys(scheme)["access.detector"]
            curves = np.stack(
                [mean_over_networks(run, scheme, f"roc_{x}") for x in _ROC_AXES], axis=1
            )
            points = [
                [overall_mean(run, scheme, f"{prefix}{name}") for name in _ROC_AXES]
                for prefix in ("", "genie_")
            ]
            is_bound = f"schemes/{scheme}/unaided_rate" in run.data  # as in i.i.d. Rayleigh fading
            genie = "Genie's bound" if is_bound else "Genie that knows only the gains"
            labels = _DETECTOR_LABELS.get(detector, detector), genie
            panels[title] = dict(zip(labels, zip(curves, points, strict=True), strict=True))
        draws = len(run.networks) * run.config["draws"]
        K = run.config["K"]
        steps = 1 / (draws * max(run.config["access"]["population"] - K, 1)), 1 / (draws * K)
        tasks.append(functools.partial(_draw_detection, folder, panels, steps, run.model))
    if has_packets(run):
        errors = {
            run.full_label(scheme): _errors_by_payload(run, scheme)
            for scheme in packet_schemes(run)
        }
        payloads = run.config["packet"]["bits"] * PAYLOAD_FACTORS
        floor = 0.01 / (len(run.networks) * run.config["draws"] * run.config["K"])
        tasks.append(functools.partial(_draw_packets, folder, errors, payloads, floor, run.model))
        if "inputs/ap_positions" in run.data:
            tasks += _error_map_tasks(run, folder / "packet_error_map")
    return tasks


def _error_map_tasks(run: Run, stem: Path) -> list[Task]:
    """Return the task that maps the first network, for the first variant's schemes with errors."""
    aps, devices = (
        next(run.data[f"inputs/{kind}_positions"].pieces())[0] for kind in ("ap", "device")
    )
    maps = {
        run.full_label(scheme): DeviceMap(
            aps,
            devices,
            next(run.series(scheme, "packet_error").pieces())[0],
            is_error=True,
            lower_is_better=True,
            target=target_error(run),
        )
        for scheme in next(iter(run.variants().values()))
        if scheme in packet_schemes(run)
    }
    return [functools.partial(_draw_error_maps, stem, maps, run.model)] if maps else []


def _draw_error_maps(stem: Path, maps: dict[str, DeviceMap], model: str) -> None:
    from cfjax.report import style

    handles: dict = {}
    with style.panels(stem, len(maps), model) as (figure, panels):
        for axes, (title, device_map) in zip(panels, maps.items(), strict=True):
            handles |= draw_map(axes, device_map)
            axes.set_title(title)
            figure.colorbar(
                handles["Device"], ax=axes, label="Packet error, RCUs", format="%g", shrink=0.9
            )
        style.legend(figure, handles)


def _errors_by_payload(run: Run, scheme: str) -> list[list[Estimate]]:
    """Return the mean packet error, indexed by method and then by payload."""
    curves = run.values(scheme, "packet_error_curves")
    return [means(list(method.T)) for method in curves.swapaxes(0, 1)]


def _draw_detection(folder: Path, panels: dict, steps: tuple[float, float], model: str) -> None:
    """Draw the ROC of the detector and of the genie-aided bound, with one panel per variant.

    Args:
        panels: by title and then by label, the ROC, [2, threshold], and the operating point, [2].
        steps: the false-alarm rate and the miss rate that correspond to a single event.
    """
    from cfjax.report import style

    caption = f"{model}\nA marker is the decision at a probability of ½."
    handles: dict = {}
    with style.panels(folder / "detection", len(panels), caption) as (figure, all_axes):
        for axes, (title, curves) in zip(all_axes, panels.items(), strict=True):
            for label, (curve, point) in curves.items():
                line_style: dict = style.line_style([*handles, label].index(label))
                axes.plot(*curve, **line_style)[0].set_marker("")
                (handles[label],) = axes.plot(*point, **line_style)
            # The scale is linear below the rate of one event, so that a rate of 0 can be shown.
            for axis, step in zip("xy", steps, strict=True):
                threshold = 10 ** np.floor(np.log10(step))
                getattr(axes, f"set_{axis}scale")("symlog", linthresh=threshold, linscale=0.5)
                axes.set(**{f"{axis}lim": (-0.3 * threshold, 1)})
                getattr(axes, f"{axis}axis").set_major_formatter(lambda tick, _: f"{tick:g}")
            axes.set(xlabel="False alarms, share of idle devices", title=title)
            axes.set_ylabel("Missed, share of active devices")
            axes.grid(True)
        style.legend(figure, handles)


def _draw_packets(folder: Path, errors: dict, payloads: NDArray, floor: float, model: str) -> None:
    """Draw the packet error against the payload in bits, with one panel per method.

    The methods are the random-coding union bound with parameter s (RCUs) and the normal
    approximation. `errors` maps each scheme's label to its `_errors_by_payload`. The y axis does
    not reach below `floor`.
    """
    from cfjax.report import style, sweeps

    caption = f"{model}\nErrors below {floor:.0e} are too rare for plain draws, and are not shown."
    has_normal = any(np.isfinite(by_method[1][0].value) for by_method in errors.values())
    titles = ["RCUs bound", "Normal approximation"] if has_normal else ["RCUs bound"]
    handles: dict = {}
    with style.panels(folder / "packet_error", len(titles), caption) as (figure, panels):
        for method, axes in enumerate(panels):
            curves = {
                label: dict(zip(payloads, by_method[method], strict=True))
                for label, by_method in errors.items()
            }
            handles |= sweeps.draw_curves(axes, curves, list(payloads))
            rcus = np.array([error.value for methods in errors.values() for error in methods[0]])
            axes.set_ylim(max(floor, np.nanmin(rcus, initial=1) / 3), 1.5)
            style.log_axis(axes.yaxis, 3)
            axes.set(xlabel="Payload (bits)", ylabel="Packet error", title=titles[method])
        style.legend(figure, handles)
