"""Checks the values of config keys, and raises `InputError` for the first that is wrong.

`complete_and_check` checks each key against its declaration in `cfjax.settings`, as soon as the
config is parsed. The other functions check keys against each other, after input files have set the
sizes.
"""

import dataclasses
import importlib.util
import math
import operator
from typing import Any, TypeVar

from cfjax.errors import InputError, check_choice
from cfjax.settings import KEYS, MAX_NETWORKS, Key, Settings, TrainSettings, declared_keys

T = TypeVar("T", Settings, TrainSettings)


def complete_and_check(settings: T) -> T:
    """Return the settings with the propagation model's defaults filled in, and check every key.

    A key is refused if its value is not among its choices, or is outside its range. The few checks
    that need no input files, such as those of training, are also made here.
    """
    propagation = settings.propagation
    propagation = dataclasses.replace(
        propagation, **{name: propagation.value(name) for name in vars(propagation)}
    )
    settings = dataclasses.replace(settings, propagation=propagation)
    for name, key in declared_keys(type(settings)).items():
        value = operator.attrgetter(name)(settings)
        if value is not None:
            _check_value(name, key, value)
    fine_tune = getattr(settings, "fine_tune", None)  # Only the settings of training have it.
    if (
        fine_tune
        and fine_tune.method == "cvxpylayers"
        and not importlib.util.find_spec("cvxpylayers")
    ):
        raise InputError(
            "fine_tune.method=cvxpylayers needs that package, which is not installed on Windows "
            "or Python 3.14. Use fine_tune.method=envelope, which is faster."
        )
    if fine_tune and propagation.model not in ("three_slope", "urban_microcell"):
        raise InputError(
            f"propagation.model={propagation.model} is not for cfjax-train, whose labels need "
            "Rayleigh fading. Use three_slope or urban_microcell."
        )
    if propagation.d0_m > propagation.d1_m:
        raise InputError(
            f"propagation.d0_m={propagation.d0_m} must not exceed d1_m={propagation.d1_m}."
        )
    return settings


def _check_value(name: str, key: Key, value: Any) -> None:
    """Refuse a value that the key's declaration does not allow."""
    if key.choices and not (key.function and "." in value):
        hint = ", or name your own as module.function" if key.function else ""
        check_choice(name, value, key.choices, hint)
    if key.path and not value.strip():
        raise InputError(
            f"{name} is empty, perhaps because a shell variable is not set. Give a path, or leave "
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
        if key.within and not key.within.contains(item):
            raise InputError(f"{name}={value} must be {key.within.description}.")


def check_combination(settings: Settings) -> None:
    """Refuse keys that do not fit together. Call this after input files have set the sizes."""
    for key in (name for name, key in KEYS.items() if key.length == "K"):
        weights = operator.attrgetter(key)(settings)
        if weights is not None and (len(weights) != settings.K or not any(weights)):
            raise InputError(
                f"{key} must list K={settings.K} weights, not all 0; it has {weights}."
            )
    if settings.uplink.drop >= settings.K:
        raise InputError(f"uplink.drop={settings.uplink.drop} must be below K={settings.K}.")
    if settings.uplink.drop and settings.uplink.drop_weight >= settings.K**-0.5:
        raise InputError(f"uplink.drop_weight must be below 1/√K = {settings.K**-0.5:.3g}.")
    if settings.pilots.assignment != "random" and (
        settings.pilots.kind != "orthogonal" or settings.pilots.path
    ):
        raise InputError(
            f"pilots.assignment={settings.pilots.assignment} needs pilots.kind=orthogonal and no "
            "pilots.path."
        )
    if settings.first_network + settings.networks > MAX_NETWORKS:
        raise InputError(f"first_network + networks must be at most {MAX_NETWORKS}.")
    if max(settings.M * settings.N * settings.K, settings.tau * settings.K) > 2**44:
        raise InputError(
            f"M={settings.M}, K={settings.K}, tau={settings.tau} and N={settings.N} cannot fit in "
            "any memory. Lower them."
        )
    _check_layouts_correlation_and_clusters(settings)
    _check_channel_sources(settings)
    _check_groups(settings)
    # The Gaussian samples of a network are generated in rows, and a 32-bit counter numbers the
    # samples of one row over all draws. A row belongs to an AP or, under correlation, to a pilot.
    pilot_row_length = settings.M * (
        settings.tau if settings.pilots.kind == "random" or settings.pilots.path else 1
    )
    may_use_pilot_rows = (
        settings.correlated or settings.fading_kind != "rayleigh" or settings.estimator != "mmse"
    )
    row_length = settings.K + settings.tau
    if may_use_pilot_rows:
        row_length = max(row_length, pilot_row_length)
    max_draws = 2**31 // (settings.N * row_length)
    if settings.draws > max_draws:
        raise InputError(
            f"draws={settings.draws} must be at most {max_draws} at this size, or random numbers "
            "would repeat. Use more networks instead."
        )


def _check_layouts_correlation_and_clusters(settings: Settings) -> None:
    """Refuse a layout, a correlation model or a clustering rule that conflicts with other keys."""
    has_scattering = settings.fading.correlation != "none"
    faults = {
        "correlations.path replaces fading.correlation. Give one of them.": (
            has_scattering and settings.correlations.path
        ),
        "fading.correlation=local_scattering needs angles, which gains.path does not give. Give "
        "correlations.path, or positions in place of the gains.": (
            has_scattering and settings.gains.path
        ),
        "channels.path replaces fading.correlation. Give one of them.": (
            has_scattering and settings.channels.path
        ),
        "clusters.path replaces clusters.kind. Give one of them.": (
            settings.clusters.path and settings.clusters.kind != "all"
        ),
        "clusters.kind=per_pilot needs devices that share pilots. Set pilots.kind=orthogonal, or "
        "clusters.kind=strongest.": (
            settings.clusters.kind == "per_pilot"
            and settings.pilots.kind == "random"
            and not settings.pilots.path
        ),
        f"ap_layout={settings.ap_layout} has no APs to place, since a file gives their gains or "
        "positions. Leave it out.": (
            settings.ap_layout != "random" and (settings.gains_given or settings.ap_positions.path)
        ),
        "ap_layout=perimeter puts the APs on the walls, which wrap=true would join. Set "
        "wrap=false.": settings.ap_layout == "perimeter" and settings.wrap,
        f"device_layout={settings.device_layout} has no devices to place, since a file gives their "
        "gains or positions. Leave it out.": (
            settings.device_layout != "random"
            and (settings.gains_given or settings.device_positions.path)
        ),
        f"An array of N={settings.N} antennas, fading.antenna_spacing="
        f"{settings.fading.antenna_spacing} wavelengths apart, is too long for local_scattering. "
        "Keep it within 128 wavelengths.": (
            has_scattering and (settings.N - 1) * settings.fading.antenna_spacing > 128
        ),
    }
    _raise_first_fault(faults)


def _check_groups(settings: Settings) -> None:
    """Refuse more groups than APs, or two sources for the groups."""
    groups = settings.groups
    _raise_first_fault(
        {
            f"groups.count={groups.count} is more than the M={settings.M} APs, so a group would be "
            "empty. Lower it.": (groups.count or 0) > settings.M,
            "groups.path replaces groups.count and groups.kind. Set those to null, or leave the "
            "file out.": groups.path and (groups.count or groups.kind),
        }
    )


def _check_channel_sources(settings: Settings) -> None:
    """Refuse two sources for the channel or its line of sight, or one that lacks the geometry."""
    models_line_of_sight = settings.fading.line_of_sight not in (None, "none")
    needs_no_geometry = (
        settings.N == 1
        and settings.line_of_sight_mode == "always"
        and settings.fading.rician_factor is not None
    )
    _raise_first_fault(
        {
            "channels.path replaces channels.kind. Give one of them.": (
                settings.channels.path and settings.channels.kind
            ),
            "The draws of channels.path hold any line of sight. Leave out fading.line_of_sight and "
            "line_of_sight.path.": settings.channels.path and settings.rician,
            # The models of 3GPP TR 38.901 allow both, since the key also selects each link's path
            # loss there.
            "line_of_sight.path replaces fading.line_of_sight. Give one of them.": (
                settings.line_of_sight.path
                and settings.fading.line_of_sight
                and (settings.gains_given or not settings.propagation.model.startswith("3gpp_"))
            ),
            f"fading.line_of_sight={settings.line_of_sight_mode} needs distances and angles, "
            "which gains.path does not give. Give line_of_sight.path, or positions in place of the "
            "gains. With N=1, fading.line_of_sight=always needs only fading.rician_factor.": (
                models_line_of_sight and settings.gains.path and not needs_no_geometry
            ),
        }
    )


def _raise_first_fault(faults: dict[str, Any]) -> None:
    """Raise `InputError` with the first message in `faults` whose condition is true."""
    for message, applies in faults.items():
        if applies:
            raise InputError(message)


def check_ratios(variants: dict[str, dict]) -> None:
    """Refuse a variant's `ratio_to` unless it names a variant that has no `ratio_to` itself.

    The key names the baseline with which reports compare the variant.
    """
    baselines = [name for name, entry in variants.items() if entry.get("ratio_to") is None]
    for name in (name for name in variants if name not in baselines):
        baseline = variants[name]["ratio_to"]
        if baseline not in baselines:
            raise InputError(
                f"variants.{name}.ratio_to={baseline} must name a variant without a ratio_to of "
                f"its own. Choose from: {', '.join(baselines) or 'none so far'}."
            )


def check_links(variant_settings: list[Settings]) -> None:
    """Refuse a key that no variant could use, such as `precoders` if all are in the uplink."""
    settings = variant_settings[0]
    links = {variant.link for variant in variant_settings}
    if settings.save_link_powers and "downlink" not in links:
        raise InputError(
            "save_link_powers=true is for the downlink. Uplink powers are always stored, as power."
        )
    if settings.combiners and "uplink" not in links:
        raise InputError("combiners are for the uplink, but link=downlink. Use precoders.")
    if settings.precoders and "downlink" not in links:
        raise InputError("precoders are for the downlink, but link=uplink. Use combiners.")
    if settings.clusters.count and all(
        variant.clusters.kind != "strongest" for variant in variant_settings
    ):
        raise InputError("clusters.count belongs to clusters.kind=strongest. Set that too.")
