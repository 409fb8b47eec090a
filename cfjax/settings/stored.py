"""Settings as a stored run holds them: plain data under dotted keys."""

from typing import Any, get_origin

from cfjax.settings.declaration import Role, declared
from cfjax.settings.run import Settings

KEYS = declared(Settings)
OPERATIONAL_KEYS = tuple(name for name, key in KEYS.items() if key.role is Role.OPERATIONAL)
# Sections whose keys the user names.
OPEN_SECTIONS = tuple(f"{name}." for name, key in KEYS.items() if get_origin(key.type) is dict)
FUNCTION_KEYS = tuple(name for name, key in KEYS.items() if key.function)

_OLDER = {name: key.older for name, key in KEYS.items() if key.older is not None}
# A stored run may have a scheme under the label that it had then.
_EARLIER_LABELS = {
    "Full power": "MMSE, full power",
    "Fractional control": "MMSE, fractional",
    "Max-min, exact (Alg. 1)": "MMSE, max-min in each draw",
    "Max-min, RM (Alg. 2)": "MMSE, max-min by statistics",
    "Target rate, exact (Alg. 3)": "MMSE, target rate in each draw",
    "Target rate, RM (Alg. 4)": "MMSE, target rate by statistics",
    "Max-min optimum of (42)": "Max-min optimum, ignoring contamination",
    "Max-min optimum of (41)": "Max-min optimum",
}


def flatten(config: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """Turn nested keys into dotted ones."""
    flat: dict[str, Any] = {}
    for key, value in config.items():
        if isinstance(value, dict):
            flat |= flatten(value, f"{prefix}{key}.")
        else:
            flat[f"{prefix}{key}"] = value
    return flat


def with_plain_names(flat: dict[str, Any]) -> dict[str, Any]:
    """Put a function's name under its key, as `clusters.kind`, whether or not it has options."""
    names = {f"{key}._target_": key for key in FUNCTION_KEYS}
    return {names.get(key, key): value for key, value in flat.items()}


def with_later_keys(flat: dict[str, Any]) -> dict[str, Any]:
    """Fill in the dotted keys that a run of an earlier release lacks, and update its labels."""
    flat = with_plain_names(flat)
    labels = [key for key in flat if key.startswith("catalog.") and key.endswith(".label")]
    flat = flat | {key: _EARLIER_LABELS.get(str(flat[key]), flat[key]) for key in labels}
    return flat | {key: value for key, value in _OLDER.items() if key not in flat}
