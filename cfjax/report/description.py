"""A description in words of the system model that a run simulated.

The description is a list of short phrases, such as "uplink; M=100; N=1; Rayleigh fading". It is
printed above the table, captions the figures, and is stored in the CSV files' `model` column.
"""

from typing import Any

from cfjax.settings import collapse_function_keys, flatten, upgrade_config

WIDTH = 100  # the longest line that a run prints, in characters

_PATH_LOSS = {"three_slope": "three-slope path loss", "urban_microcell": "urban microcell"}
_LAYOUTS = {"ap_layout": "APs", "device_layout": "devices"}
_SHADOWING = {"none": "no shadowing", "iid": "i.i.d. shadowing"}
_CLUSTERS = {
    "all": "all APs serve all",
    "per_pilot": "clusters per pilot",
    "cells": "one AP a device",
    "strongest": "clusters of the strongest",
}


def keys_by_variant(config: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """Return each variant's full config under dotted keys, by the variant's label.

    A run without variants has a single entry, whose label is empty.
    """
    base = upgrade_config(flatten(config))
    configs = {}
    for name, variant in (config["variants"] or {"": {}}).items():
        changes = {
            key: value
            for key, value in collapse_function_keys(flatten(variant)).items()
            if value is not None
        }
        if changes.get("propagation.model", base["propagation.model"]) != base["propagation.model"]:
            # The shadowing could be that model's default or the run's, so it is not described.
            changes.setdefault("propagation.shadowing", None)
        configs[str(changes.get("label", name))] = base | changes
    return configs


def phrases_by_variant(config: dict[str, Any]) -> dict[str, list[str]]:
    """Return the phrases that describe each variant, by the variant's label."""
    return {label: _phrases(keys) for label, keys in keys_by_variant(config).items()}


def shared_model(configs: list[dict[str, Any]]) -> str:
    """Return the phrases that hold for every variant of every run, joined by semicolons."""
    first, *others = (
        phrases for config in configs for phrases in phrases_by_variant(config).values()
    )
    return "; ".join(phrase for phrase in first if all(phrase in other for other in others))


def model_lines(configs: list[dict[str, Any]]) -> list[str]:
    """Return the lines to print: the shared model and, for a single run, each variant's extras."""
    shared = shared_model(configs)
    text_lines = _wrapped("Model:", shared.split("; "))
    for label, phrases in phrases_by_variant(configs[0]).items() if len(configs) == 1 else ():
        if extras := [phrase for phrase in phrases if phrase not in shared.split("; ")]:
            text_lines += _wrapped(f"  {label}:", extras)
    return text_lines


def _wrapped(heading: str, phrases: list[str]) -> list[str]:
    """Join the phrases after `heading` into lines of at most `WIDTH`, breaking between phrases."""
    text_lines = [heading]
    for phrase in phrases:
        if len(f"{text_lines[-1]} {phrase};") > WIDTH:
            text_lines.append("   ")
        text_lines[-1] += f" {phrase};"
    return [*text_lines[:-1], text_lines[-1].removesuffix(";") + "."]


def _phrases(keys: dict[str, Any]) -> list[str]:
    """Return the phrases that describe one variant, given its config under dotted keys."""
    phrases = [
        keys["link"],
        f"M={keys['M']}",
        f"N={keys['N']}",
        f"K={keys['K']}",
        f"τ={keys['tau']}",
    ]
    if keys["gains.path"]:
        phrases.append("gains from a file")
    elif not keys.get("channels.path"):
        has_positions = keys["ap_positions.path"] and keys["device_positions.path"]
        square = f"{keys['side_m']:.4g} m square"
        if keys["wrap"]:
            square += ", wrapped"
        model = keys["propagation.model"]
        phrases += [
            "positions from files" if has_positions else square,
            *(f"{nodes} by {keys[key]}" for key, nodes in _LAYOUTS.items() if "." in keys[key]),
            *["APs on the perimeter"] * (keys["ap_layout"] == "perimeter"),
            _path_loss_phrase(model),
        ]
        if (shadowing := keys["propagation.shadowing"]) and "." not in model:
            phrases.append(_SHADOWING.get(shadowing, "correlated shadowing"))
    phrases.append(_fading_phrase(keys))
    if keys["N"] > 1 and keys.get("correlations.path"):
        phrases.append("correlations from a file")
    elif keys["N"] > 1 and not (keys.get("channels.path") or keys.get("channels.kind")):
        phrases.append(
            "uncorrelated antennas" if keys["fading.correlation"] == "none" else "local scattering"
        )
    if keys["pilots.path"]:
        phrases.append("pilots from a file")
    else:
        shares_pilots = keys["pilots.kind"] != "random" and keys["tau"] < keys["K"]
        phrases.append(f"{keys['pilots.kind']} pilots")
        if shares_pilots:
            phrases.append(f"{keys['pilots.assignment']} assignment")
    if (pilot_power := keys["pilots.power"]) != "full":
        phrases.append(f"pilot powers by {pilot_power.replace('least_energy', 'least energy')}")
    if (estimator := keys["estimator"]) != "mmse":
        phrases.append(f"estimation by {estimator.replace('least_squares', 'least squares')}")
    kind = keys["clusters.kind"]
    phrases.append(
        "clusters from a file"
        if keys.get("clusters.path")
        else _CLUSTERS.get(kind, f"clusters by {kind}")
    )
    phrases += _group_phrases(keys) + _impairment_phrases(keys)
    if population := keys.get("access.population"):
        phrases += [f"K active of {population}", f"detector {keys['access.detector']}"]
        is_correlated = {"local scattering", "correlations from a file"} & set(phrases)
        if is_correlated or "Rayleigh fading" not in phrases:
            phrases.append("receiver knows only the gains")
    if bits := keys.get("packet.bits"):
        phrases.append(f"packets of {bits:g} bits")
    if target := keys.get("packet.target_error"):
        phrases.append(f"target error {target:g}")
    if capacity := keys.get("battery.capacity_mah"):
        phrases.append(f"batteries of {capacity:g} mAh")
    return phrases


def _group_phrases(keys: dict[str, Any]) -> list[str]:
    if keys.get("groups.path"):
        return ["groups from a file"]
    if kind := keys.get("groups.kind"):
        return [f"groups by {kind}"]
    count = keys.get("groups.count")
    return [f"{count} group{'s' * (count > 1)} of APs"] if count else []


def _impairment_phrases(keys: dict[str, Any]) -> list[str]:
    """Return a phrase for each effect of the hardware and of motion that acts on the link."""
    templates = {
        "hardware.device_evm": "device EVM {:g}",
        "hardware.ap_evm": "AP EVM {:g}",
        "hardware.adc_bits": "{:g}-bit ADCs",
        "hardware.fronthaul_mbit_s": "fronthaul of {:g} Mbit/s",
    }
    is_downlink = keys["link"] == "downlink"
    if is_downlink:
        templates["hardware.dac_bits"] = "{:g}-bit DACs"
        templates["hardware.phase_error_deg"] = "phase errors of {:g}°"
    phrases = [text.format(float(keys[key])) for key, text in templates.items() if keys.get(key)]
    if is_downlink and keys.get("downlink.transmission") == "non_coherent":
        phrases.append("non-coherent transmission")
    speeds = keys.get("motion.speed_kmh") or 0
    if isinstance(speeds, list) and any(speeds):
        phrases.append(f"speeds up to {max(speeds):g} km/h")
    elif speeds and not isinstance(speeds, list):
        phrases.append(f"speed {float(speeds):g} km/h")
    return phrases


def _path_loss_phrase(model: str) -> str:
    if "." in model or not model.startswith("3gpp_"):
        return _PATH_LOSS.get(model, f"gains by {model}")
    scenario, _, clutter = model.removeprefix("3gpp_").partition("_")
    name = {"umi": "UMi", "uma": "UMa"}.get(scenario, scenario)
    if not clutter:
        return f"TR 38.901 {name}"
    # The standard's own abbreviations include DL, which a reader would take for the downlink.
    density = "dense" if clutter.startswith("d") else "sparse"
    height = "high" if clutter.endswith("h") else "low"
    return f"TR 38.901 {name} with {density} clutter and {height} APs"


def _fading_phrase(keys: dict[str, Any]) -> str:
    if keys.get("channels.path") or keys.get("channels.kind"):
        return "draws from a file" if keys["channels.path"] else f"draws by {keys['channels.kind']}"
    is_3gpp = keys["propagation.model"].startswith("3gpp_") and not keys["gains.path"]
    line_of_sight = keys.get("fading.line_of_sight") or ("by_distance" if is_3gpp else "none")
    if line_of_sight == "none" and not keys.get("line_of_sight.path"):
        return "Rayleigh fading"
    source = "from a file" if keys.get("line_of_sight.path") else line_of_sight.replace("_", " ")
    return f"Rician fading, line of sight {source}, {keys['fading.phase']} phase"
