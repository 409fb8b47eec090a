"""Warnings where a run leaves the ranges for which TR 38.901 states its models."""

import math

import numpy as np
from numpy.typing import NDArray

from cfjax.network import tr38901
from cfjax.settings import Settings

_CARRIER_MHZ = 500, 100_000
# Of the APs, and of the devices. Above 13 m the macrocell has terms that are left out here.
_OUTDOOR_HEIGHTS_M = {"3gpp_umi": ((10, 10), (1.5, 22.5)), "3gpp_uma": ((25, 25), (1.5, 13))}
# Some randomly placed device is always too near an AP. That is told from this share of them on.
_TOO_NEAR = 0.1


def outside(files: dict[str, NDArray], s: Settings) -> list[str]:
    """Return a warning for each range that is left. A user's layout is taken as random."""
    p = s.propagation
    if s.gains_given or p.model not in tr38901.MODELS:
        return []
    aps = files.get("ap_positions")
    devices = files.get("device_positions")
    high = _heights(aps, p.value("ap_height_m"))
    low = _heights(devices, p.device_height_m)
    ranges: dict[str, tuple] = {"radio.carrier_mhz": (np.array(s.radio.carrier_mhz), _CARRIER_MHZ)}
    of_aps: tuple
    of_devices: tuple
    if p.model in _OUTDOOR_HEIGHTS_M:
        of_aps, of_devices = _OUTDOOR_HEIGHTS_M[p.model]
    elif "factory" in p.model:
        clutter = p.value("clutter_height_m")
        of_aps = (clutter, 25) if p.model.endswith("h") else (0, clutter)
        of_devices = (0, clutter)
    else:
        of_aps = of_devices = 0, math.inf
    ranges |= {"an AP's height in m": (high, of_aps), "a device's height in m": (low, of_devices)}

    found = []
    for what, (values, (least, most)) in ranges.items():
        if (wrong := values[(values < least) | (values > most)]).size:
            span = f"{least:g}" + f" to {most:g}" * (most > least)
            found.append(f"{what} is {wrong[0]:g}, and it holds for {span}")
    nearest, farthest = tr38901.MODELS[p.model].reach_m
    rise = 0 if p.model in _OUTDOOR_HEIGHTS_M else abs(high.mean() - low.mean())
    longest, share = _distances(aps, devices, s, math.sqrt(max(nearest**2 - rise**2, 0)))
    if math.hypot(longest, rise) > farthest:
        found.append(f"links are up to {longest:.0f} m long, and it holds up to {farthest} m")
    if share > _TOO_NEAR:
        found.append(f"{share:.0%} of the devices are within {nearest} m of an AP, where it starts")
    return [f"propagation.model={p.model} is extrapolated: {text}." for text in found]


def _heights(points: NDArray | None, usual: float) -> NDArray:
    return points[..., 2] if points is not None and points.shape[2] == 3 else np.array(usual)


def _distances(
    aps: NDArray | None, devices: NDArray | None, s: Settings, near_m: float
) -> tuple[float, float]:
    """The longest link, and the share of the devices within `near_m` of an AP."""
    if aps is None or devices is None or s.wrap:
        share = -math.expm1(-s.M * math.pi * (near_m / s.side_m) ** 2)
        return s.side_m * math.sqrt(2) / (1 + s.wrap), share
    apart = np.linalg.norm(
        aps[0, :, None, :2] - devices[0, :: 1 + devices.shape[1] // 1000, :2], axis=2
    )
    return apart.max(), (apart.min(0) < near_m).mean()
