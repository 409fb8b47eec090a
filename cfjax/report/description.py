"""Which model a run simulated, in words."""

from typing import Any

from cfjax.settings import flatten, with_later_keys, with_plain_names

WIDTH = 100  # of what a run prints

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
    """Return the dotted keys of each variant, by its label."""
    base = with_later_keys(flatten(config))
    found = {}
    for name, entry in (config["variants"] or {"": {}}).items():
        changes = {k: x for k, x in with_plain_names(flatten(entry)).items() if x is not None}
        if changes.get("propagation.model", base["propagation.model"]) != base["propagation.model"]:
            changes.setdefault("propagation.shadowing", None)  # that model's own, or the run's
        found[str(changes.get("label", name))] = base | changes
    return found


def by_variant(config: dict[str, Any]) -> dict[str, list[str]]:
    """Return the phrases of each variant, by its label."""
    return {label: _phrases(keys) for label, keys in keys_by_variant(config).items()}


def common(configs: list[dict[str, Any]]) -> str:
    """Return the phrases that hold for every variant of every run."""
    first, *others = (own for config in configs for own in by_variant(config).values())
    return "; ".join(phrase for phrase in first if all(phrase in own for own in others))


def lines(configs: list[dict[str, Any]]) -> list[str]:
    """Return what all runs share, and then what each variant of a single run adds."""
    shared = common(configs)
    found = _wrapped("Model:", shared.split("; "))
    for label, phrases in by_variant(configs[0]).items() if len(configs) == 1 else ():
        if own := [phrase for phrase in phrases if phrase not in shared.split("; ")]:
            found += _wrapped(f"  {label}:", own)
    return found


def _wrapped(start: str, phrases: list[str]) -> list[str]:
    found = [start]
    for phrase in phrases:
        if len(f"{found[-1]} {phrase};") > WIDTH:
            found.append("   ")
        found[-1] += f" {phrase};"
    return [*found[:-1], found[-1].removesuffix(";") + "."]


def _phrases(keys: dict[str, Any]) -> list[str]:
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
        placed = keys["ap_positions.path"] and keys["device_positions.path"]
        square = f"{keys['side_m']:.4g} m square" + ", wrapped" * keys["wrap"]
        phrases += [
            "positions from files" if placed else square,
            *(f"{x} by {keys[key]}" for key, x in _LAYOUTS.items() if "." in keys[key]),
            _path_loss(model := keys["propagation.model"]),
        ]
        if (shadowing := keys["propagation.shadowing"]) and "." not in model:
            phrases.append(_SHADOWING.get(shadowing, "correlated shadowing"))
    phrases.append(_channel(keys))
    if keys["N"] > 1 and keys.get("correlations.path"):
        phrases.append("correlations from a file")
    elif keys["N"] > 1 and not (keys.get("channels.path") or keys.get("channels.kind")):
        phrases.append(
            "uncorrelated antennas" if keys["fading.correlation"] == "none" else "local scattering"
        )
    if keys["pilots.path"]:
        phrases.append("pilots from a file")
    else:
        assigned = f", {keys['pilots.assignment']} assignment" * (
            keys["pilots.kind"] != "random" and keys["tau"] < keys["K"]
        )
        phrases.append(f"{keys['pilots.kind']} pilots{assigned}")
    if (estimator := keys["estimator"]) != "mmse":
        phrases.append(f"estimation by {estimator.replace('least_squares', 'least squares')}")
    kind = keys["clusters.kind"]
    phrases.append(
        "clusters from a file"
        if keys.get("clusters.path")
        else _CLUSTERS.get(kind, f"clusters by {kind}")
    )
    if population := keys.get("access.population"):
        phrases += [f"K active of {population}", f"detector {keys['access.detector']}"]
    if bits := keys.get("packet.bits"):
        phrases.append(f"packets of {bits:g} bits")
    return phrases


def _path_loss(model: str) -> str:
    if "." in model or not model.startswith("3gpp_"):
        return _PATH_LOSS.get(model, f"gains by {model}")
    place, _, clutter = model.removeprefix("3gpp_").partition("_")
    name = {"umi": "UMi", "uma": "UMa"}.get(place, place)
    return f"TR 38.901 {name} {clutter.upper()}".rstrip()


def _channel(keys: dict[str, Any]) -> str:
    if keys.get("channels.path") or keys.get("channels.kind"):
        return "draws from a file" if keys["channels.path"] else f"draws by {keys['channels.kind']}"
    own = keys["propagation.model"].startswith("3gpp_") and not keys["gains.path"]
    sight = keys.get("fading.line_of_sight") or ("by_distance" if own else "none")
    if sight == "none" and not keys.get("line_of_sight.path"):
        return "Rayleigh fading"
    where = "from a file" if keys.get("line_of_sight.path") else sight.replace("_", " ")
    return f"Rician fading, line of sight {where}, {keys['fading.phase']} phase"
