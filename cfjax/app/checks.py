"""The range of each config key."""

import dataclasses
import importlib.util
import math
import operator
from collections.abc import Callable
from typing import Any

from cfjax.errors import InputError, check_choice
from cfjax.settings import (
    BOUNDS,
    DECODINGS,
    OPEN_SECTIONS,
    SHADOWING_KINDS,
    Settings,
    TrainSettings,
    flatten,
)

_RANGES: list[tuple[str, Callable[[float], bool], str]] = [
    (
        "at least 1",
        lambda value: value >= 1,
        """M K tau N networks draws batch_size radio.coherence_symbols uplink.max_iterations
        downlink.max_iterations samples validation_networks inputs hidden fit.steps
        fine_tune.networks fine_tune.steps fine_tune.batch clusters.count downlink.local_devices
        downlink.local_rounds""",
    ),
    (
        "above 0",
        lambda value: value > 0,
        """side_m radio.carrier_mhz radio.bandwidth_mhz radio.temperature_k radio.uplink_mw
        radio.pilot_mw radio.downlink_mw propagation.exponent propagation.d0_m propagation.d1_m
        propagation.ap_height_m propagation.decorrelation_m uplink.tol downlink.tol areas_km2
        fit.learning_rate fine_tune.learning_rate""",
    ),
    (
        "0 or more",
        lambda value: value >= 0,
        """first_network propagation.near_exponent propagation.device_height_m
        propagation.shadowing_db pilots.greedy_rounds uplink.rate_weights uplink.power_weights
        downlink.rate_weights uplink.drop uplink.drop_weight fading.azimuth_spread_deg
        fading.elevation_spread_deg power_model.antenna_w power_model.fronthaul_w
        power_model.traffic_w_per_gbit_s power_model.sleep_w power_model.device_w""",
    ),
    ("from 0 to 1", lambda value: 0 <= value <= 1, "propagation.ap_share"),
    (
        "above 0 and at most 1",
        lambda value: 0 < value <= 1,
        "gpu_memory_fraction power_model.ap_efficiency power_model.device_efficiency",
    ),
    (
        "above 0 and at most 100",
        lambda value: 0 < value <= 100,
        "uplink.target_rate downlink.target_rate",
    ),
    ("above 0 and at most 20 wavelengths", lambda value: 0 < value <= 20, "fading.antenna_spacing"),
    ("from 0 to 100", lambda value: 0 <= value <= 100, "radio.noise_figure_db"),
    ("from 0 to 4294967295", lambda value: 0 <= value < 2**32, "seed"),
]
_CHOICES = {
    "link": ("uplink", "downlink"),
    "precision": ("float64", "float32"),
    "device": ("auto", "cpu", "gpu"),
    "propagation.shadowing": SHADOWING_KINDS,
    "ap_layout": ("random", "grid"),
    "fading.correlation": ("none", "local_scattering"),
    "uplink.bound": BOUNDS["uplink"],
    "downlink.bound": BOUNDS["downlink"],
    "uplink.decoding": DECODINGS,
    "pilots.kind": ("random", "orthogonal"),
    "uplink.admission": ("paper", "greedy"),
    "uplink.method": ("fast", "paper"),
    "downlink.method": ("fast", "paper"),
    "downlink.sinr": ("exact", "orthogonal"),
    "fit.optimizer": ("adam", "levenberg_marquardt"),
    "fine_tune.method": ("envelope", "cvxpylayers", "none"),
}
_MOST_NETWORKS = 2**31


def check_values(settings: Settings | TrainSettings) -> None:
    """Refuse a key that is out of range on its own. Fill in the propagation model's values."""
    model = settings.propagation
    for field in dataclasses.fields(model):
        setattr(model, field.name, model.value(field.name))
    for key, value in flatten(dataclasses.asdict(settings)).items():
        if value is not None and not key.startswith(OPEN_SECTIONS):
            _check_value(key, value)
    tuning = getattr(settings, "fine_tune", None)
    if tuning and tuning.method == "cvxpylayers" and not importlib.util.find_spec("cvxpylayers"):
        raise InputError(
            "fine_tune.method=cvxpylayers needs that package, which is not installed on Windows "
            "or Python 3.14. Use fine_tune.method=envelope, which is faster."
        )
    if model.d0_m > model.d1_m:
        raise InputError(f"propagation.d0_m={model.d0_m} must not exceed d1_m={model.d1_m}.")


def _check_value(key: str, value: Any) -> None:
    if key in _CHOICES:
        check_choice(key, value, _CHOICES[key])
    if (key.endswith(".path") or key in ("out", "downlink.model")) and not value.strip():
        raise InputError(
            f"{key} is empty, as after a shell variable that is not set. Give a path, or leave the "
            "key out."
        )
    if key == "origin_m" and len(value) != 2:
        raise InputError(f"origin_m={value} must be the x and y of a corner, as in [-200,-200].")
    if value == []:
        raise InputError(f"{key} is empty. List at least one entry.")
    for item in value if isinstance(value, list) else [value]:
        if isinstance(item, list | dict):
            raise InputError(f"{key} must be a flat list, such as [a,b].")
        if isinstance(item, float) and not math.isfinite(item):
            raise InputError(f"{key}={value} must be a finite number.")
        for wording, holds, keys in _RANGES:
            if key in keys.split() and not holds(item):
                raise InputError(f"{key}={value} must be {wording}.")


def check_combination(s: Settings) -> None:
    """Refuse keys that do not fit together, once files have set the sizes."""
    for key in ("uplink.rate_weights", "uplink.power_weights", "downlink.rate_weights"):
        weights = operator.attrgetter(key)(s)
        if weights is not None and (len(weights) != s.K or not any(weights)):
            raise InputError(f"{key} must list K={s.K} weights, not all 0; it has {weights}.")
    if s.uplink.drop >= s.K:
        raise InputError(f"uplink.drop={s.uplink.drop} must be below K={s.K}.")
    if s.uplink.drop and s.uplink.drop_weight >= s.K**-0.5:
        raise InputError(f"uplink.drop_weight must be below 1/√K = {s.K**-0.5:.3g}.")
    if s.pilots.assignment != "random" and (s.pilots.kind != "orthogonal" or s.pilots.path):
        raise InputError(
            f"pilots.assignment={s.pilots.assignment} needs pilots.kind=orthogonal and no "
            "pilots.path."
        )
    if s.first_network + s.networks > _MOST_NETWORKS:
        raise InputError(f"first_network + networks must be at most {_MOST_NETWORKS}.")
    if max(s.M * s.N * s.K, s.tau * s.K) > 2**44:
        raise InputError(
            f"M={s.M}, K={s.K}, tau={s.tau} and N={s.N} cannot fit in any memory. Lower them."
        )
    _check_user_centric(s)
    # A row of normals is numbered in 32 bits. It is an AP's, or under correlation a pilot's.
    row = s.M * (s.tau if s.pilots.kind == "random" or s.pilots.path else 1)
    if s.draws > (most := 2**31 // (s.N * max(s.K + s.tau, row * s.correlated))):
        raise InputError(
            f"draws={s.draws} must be at most {most} at this size, or random numbers would repeat. "
            "Use more networks instead."
        )


def _check_user_centric(s: Settings) -> None:
    scattering, side = s.fading.correlation != "none", math.isqrt(s.M)
    faults = {
        "correlations.path replaces fading.correlation. Give one of them.": (
            scattering and s.correlations.path
        ),
        "fading.correlation=local_scattering needs angles, which gains.path does not give. Give "
        "correlations.path, or positions in place of the gains.": scattering and s.gains.path,
        "clusters.path replaces clusters.kind. Give one of them.": (
            s.clusters.path and s.clusters.kind != "all"
        ),
        "clusters.kind=per_pilot needs devices that share pilots. Set pilots.kind=orthogonal, or "
        "clusters.kind=strongest.": (
            s.clusters.kind == "per_pilot" and s.pilots.kind == "random" and not s.pilots.path
        ),
        "ap_layout=grid has no APs to place, since a file gives their gains or positions. Leave it "
        "out.": s.ap_layout == "grid" and (s.gains.path or s.ap_positions.path),
        f"ap_layout=grid needs a square number of APs, but M={s.M}. Use M={side**2} or "
        f"M={(side + 1) ** 2}.": s.ap_layout == "grid" and side**2 != s.M,
        f"An array of N={s.N} antennas, fading.antenna_spacing={s.fading.antenna_spacing} "
        "wavelengths apart, is too long for local_scattering. Keep it within 128 wavelengths.": (
            scattering and (s.N - 1) * s.fading.antenna_spacing > 128
        ),
    }
    for message, found in faults.items():
        if found:
            raise InputError(message)


def check_links(variants: list[Settings]) -> None:
    """Refuse a key that no variant of the run could use."""
    s, links = variants[0], {variant.link for variant in variants}
    if s.save_link_powers and "downlink" not in links:
        raise InputError(
            "save_link_powers=true is for the downlink. Uplink powers are always stored, as power."
        )
    if s.combiners and "uplink" not in links:
        raise InputError("combiners are for the uplink, but link=downlink. Use precoders.")
    if s.precoders and "downlink" not in links:
        raise InputError("precoders are for the downlink, but link=uplink. Use combiners.")
    if s.clusters.count and all(variant.clusters.kind != "strongest" for variant in variants):
        raise InputError("clusters.count belongs to clusters.kind=strongest. Set that too.")
