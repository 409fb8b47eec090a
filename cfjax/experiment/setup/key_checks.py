"""Checking each key against its declaration, and keys against each other."""

import dataclasses
import importlib.util
import math
import operator
from typing import Any, TypeVar

from cfjax.errors import InputError, check_choice
from cfjax.settings import KEYS, MOST_NETWORKS, Key, Settings, TrainSettings, declared

T = TypeVar("T", Settings, TrainSettings)


def completed(settings: T) -> T:
    """Fill in the propagation model's values, and refuse a key that is out of range on its own."""
    model = settings.propagation
    model = dataclasses.replace(model, **{name: model.value(name) for name in vars(model)})
    settings = dataclasses.replace(settings, propagation=model)
    for name, key in declared(type(settings)).items():
        if (value := operator.attrgetter(name)(settings)) is not None:
            _check_value(name, key, value)
    tuning = getattr(settings, "fine_tune", None)
    if tuning and tuning.method == "cvxpylayers" and not importlib.util.find_spec("cvxpylayers"):
        raise InputError(
            "fine_tune.method=cvxpylayers needs that package, which is not installed on Windows "
            "or Python 3.14. Use fine_tune.method=envelope, which is faster."
        )
    if tuning and model.model not in ("three_slope", "urban_microcell"):
        raise InputError(
            f"propagation.model={model.model} is not for cfjax-train, whose labels need Rayleigh "
            "fading. Use three_slope or urban_microcell."
        )
    if model.d0_m > model.d1_m:
        raise InputError(f"propagation.d0_m={model.d0_m} must not exceed d1_m={model.d1_m}.")
    return settings


def _check_value(name: str, key: Key, value: Any) -> None:
    if key.choices and not (key.function and "." in value):
        check_choice(
            name, value, key.choices, ", or name your own as module.function" * key.function
        )
    if key.path and not value.strip():
        raise InputError(
            f"{name} is empty, as after a shell variable that is not set. Give a path, or leave "
            "the key out."
        )
    if isinstance(key.length, int) and len(value) != key.length:
        raise InputError(f"{name}={value} must list {key.length} numbers: {key.label.lower()}.")
    if value == []:
        raise InputError(f"{name} is empty. List at least one entry.")
    for item in value if isinstance(value, list) else [value]:
        if isinstance(value, list) and isinstance(item, list | dict):
            raise InputError(f"{name} must be a flat list, such as [a,b].")
        if isinstance(item, float) and not math.isfinite(item):
            raise InputError(f"{name}={value} must be a finite number.")
        if key.within and not key.within.holds(item):
            raise InputError(f"{name}={value} must be {key.within.wording}.")


def check_combination(s: Settings) -> None:
    """Refuse keys that do not fit together, once files have set the sizes."""
    for key in (name for name, key in KEYS.items() if key.length == "K"):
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
    if s.first_network + s.networks > MOST_NETWORKS:
        raise InputError(f"first_network + networks must be at most {MOST_NETWORKS}.")
    if max(s.M * s.N * s.K, s.tau * s.K) > 2**44:
        raise InputError(
            f"M={s.M}, K={s.K}, tau={s.tau} and N={s.N} cannot fit in any memory. Lower them."
        )
    _check_user_centric(s)
    _check_channel(s)
    # A row of normals is numbered in 32 bits. It is an AP's, or under correlation a pilot's.
    row = s.M * (s.tau if s.pilots.kind == "random" or s.pilots.path else 1)
    by_ap = s.correlated or s.channel != "rayleigh" or s.estimator != "mmse"
    if s.draws > (most := 2**31 // (s.N * max(s.K + s.tau, row * by_ap))):
        raise InputError(
            f"draws={s.draws} must be at most {most} at this size, or random numbers would repeat. "
            "Use more networks instead."
        )


def _check_user_centric(s: Settings) -> None:
    scattering = s.fading.correlation != "none"
    side = math.isqrt(s.M)
    faults = {
        "correlations.path replaces fading.correlation. Give one of them.": (
            scattering and s.correlations.path
        ),
        "fading.correlation=local_scattering needs angles, which gains.path does not give. Give "
        "correlations.path, or positions in place of the gains.": scattering and s.gains.path,
        "channels.path replaces fading.correlation. Give one of them.": (
            scattering and s.channels.path
        ),
        "clusters.path replaces clusters.kind. Give one of them.": (
            s.clusters.path and s.clusters.kind != "all"
        ),
        "clusters.kind=per_pilot needs devices that share pilots. Set pilots.kind=orthogonal, or "
        "clusters.kind=strongest.": (
            s.clusters.kind == "per_pilot" and s.pilots.kind == "random" and not s.pilots.path
        ),
        f"ap_layout={s.ap_layout} has no APs to place, since a file gives their gains or "
        "positions. Leave it out.": s.ap_layout != "random"
        and (s.gains_given or s.ap_positions.path),
        f"device_layout={s.device_layout} has no devices to place, since a file gives their gains "
        "or positions. Leave it out.": (
            s.device_layout != "random" and (s.gains_given or s.device_positions.path)
        ),
        f"ap_layout=grid needs a square number of APs, but M={s.M}. Use M={side**2} or "
        f"M={(side + 1) ** 2}.": s.ap_layout == "grid" and side**2 != s.M,
        f"An array of N={s.N} antennas, fading.antenna_spacing={s.fading.antenna_spacing} "
        "wavelengths apart, is too long for local_scattering. Keep it within 128 wavelengths.": (
            scattering and (s.N - 1) * s.fading.antenna_spacing > 128
        ),
    }
    _refuse_first(faults)


def _check_channel(s: Settings) -> None:
    drawn = s.fading.line_of_sight not in (None, "none")
    plain = s.N == 1 and s.sight == "always" and s.fading.rician_factor is not None
    _refuse_first(
        {
            "channels.path replaces channels.kind. Give one of them.": (
                s.channels.path and s.channels.kind
            ),
            "The draws of channels.path hold any line of sight. Leave out fading.line_of_sight and "
            "line_of_sight.path.": s.channels.path and s.rician,
            # In TR 38.901 the key still chooses each link's loss.
            "line_of_sight.path replaces fading.line_of_sight. Give one of them.": (
                s.line_of_sight.path
                and s.fading.line_of_sight
                and (s.gains_given or not s.propagation.model.startswith("3gpp_"))
            ),
            f"fading.line_of_sight={s.sight} needs distances and angles, which gains.path does not "
            "give. Give line_of_sight.path, or positions in place of the gains. With N=1, always "
            "needs only fading.rician_factor.": drawn and s.gains.path and not plain,
        }
    )


def _refuse_first(faults: dict[str, Any]) -> None:
    for message, found in faults.items():
        if found:
            raise InputError(message)


def check_ratios(variants: dict[str, dict]) -> None:
    """Refuse a variant's `ratio_to` unless it names one that stands by itself."""
    alone = [name for name, entry in variants.items() if entry.get("ratio_to") is None]
    for name in (name for name in variants if name not in alone):
        if (other := variants[name]["ratio_to"]) not in alone:
            raise InputError(
                f"variants.{name}.ratio_to={other} must name a variant without a ratio_to of its "
                f"own. Choose from: {', '.join(alone) or 'none so far'}."
            )


def check_links(variants: list[Settings]) -> None:
    """Refuse a key that no variant of the run could use."""
    s = variants[0]
    links = {variant.link for variant in variants}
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
