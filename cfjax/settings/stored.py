"""The flat form of the settings: plain values under dotted keys, such as "radio.uplink_mw".

Runs are compared in this form, when one is resumed and when several are reported together. The
module lists the declared keys, and brings the config of a run from an earlier release up to date.
"""

from typing import Any, get_origin

from cfjax.settings.declaration import Role, declared_keys
from cfjax.settings.run import Settings

KEYS = declared_keys(Settings)
# The keys that affect no network's result, and so may change when a run is resumed.
OPERATIONAL_KEYS = tuple(name for name, key in KEYS.items() if key.role is Role.OPERATIONAL)
# The prefixes of the sections in which the user chooses the keys' names, such as "custom.".
OPEN_SECTIONS = tuple(f"{name}." for name, key in KEYS.items() if get_origin(key.type) is dict)
# The keys that accept a user's function.
FUNCTION_KEYS = tuple(name for name, key in KEYS.items() if key.function)

_VALUES_IN_OLDER_RUNS = {name: key.older for name, key in KEYS.items() if key.older is not None}
# The schemes' labels in earlier releases, which a stored run may have, and their current labels.
_RENAMED_LABELS = {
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
    """Return a nested config under dotted keys: {"a": {"b": 1}} becomes {"a.b": 1}."""
    flat: dict[str, Any] = {}
    for key, value in config.items():
        if isinstance(value, dict):
            flat |= flatten(value, f"{prefix}{key}.")
        else:
            flat[f"{prefix}{key}"] = value
    return flat


def collapse_function_keys(flat: dict[str, Any]) -> dict[str, Any]:
    """Return a flat config with each function's name directly under its key.

    A function with options has its name under a key such as `clusters.kind._target_`. That becomes
    `clusters.kind`, as for a function without options.
    """
    plain_keys = {f"{key}._target_": key for key in FUNCTION_KEYS}
    return {plain_keys.get(key, key): value for key, value in flat.items()}


def upgrade_config(flat: dict[str, Any]) -> dict[str, Any]:
    """Return a stored run's flat config as the current release would have written it.

    Each key that was added since gets the value that the run was computed with (`Key.older`).
    Schemes get their current labels, and `collapse_function_keys` is applied.
    """
    flat = collapse_function_keys(flat)
    label_keys = [key for key in flat if key.startswith("catalog.") and key.endswith(".label")]
    flat = flat | {key: _RENAMED_LABELS.get(str(flat[key]), flat[key]) for key in label_keys}
    return flat | {key: value for key, value in _VALUES_IN_OLDER_RUNS.items() if key not in flat}
