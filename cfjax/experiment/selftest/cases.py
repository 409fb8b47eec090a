"""The cases of the self-test: the presets, and one step of training.

Each case runs at the size of its preset or, with `--quick`, at a tiny size.
"""

from typing import Any, NamedTuple

PRECISIONS = ("float64", "float32")
COMPARED_NETWORKS = 3  # the first so many networks of a case have reference results
TRAINING = "train"  # the name of the case that is a step of training


class Case(NamedTuple):
    """One case of the self-test, which gives one row of the table for each precision."""

    experiment: str  # the preset
    cpu_networks: int  # how many a CPU runs, in a few seconds. A GPU runs all of the preset's
    # A quick run spends its time compiling, so it keeps only some schemes and variants.
    quick_sizes: dict[str, Any]  # the config keys that make the networks tiny
    quick_schemes: tuple[str, ...] = ()  # if empty, all of the preset's
    quick_variants: tuple[str, ...] = ("",)  # "" is the only variant of a preset that names none
    keys: dict[str, Any] = {}  # noqa: RUF012  # set on top of the preset, at both sizes


_TINY_UPLINK = {"M": 12, "K": 4, "tau": 3, "side_m": 200, "draws": 4}
_TINY_DOWNLINK = {"M": 12, "K": 4, "tau": 3, "side_m": 75}
_TINY_CLUSTERED = {"M": 9, "N": 2, "K": 4, "tau": 2, "side_m": 300, "draws": 8}
_TINY_GRANT_FREE = _TINY_UPLINK | {"tau": 6, "access": {"population": 12}}
_TINY_SENSORS = {"M": 3, "K": 2, "tau": 2, "side_m": 150, "draws": 20}

_IMPAIRED = {
    "schemes": ["lp_mmse", "p_rzf"],
    "hardware": {"device_evm": 0.1, "adc_bits": 6, "fronthaul_mbit_s": 1000, "phase_error_deg": 10},
    "motion": {"speed_kmh": 30},
}
_TEAM_SCHEMES = ("group_team_mmse", "group_mmse", "local_team_mmse+joint_max_min")
_TEAMS = {
    "schemes": _TEAM_SCHEMES,
    "groups": {"count": 4},
    "fading": {"line_of_sight": "always", "phase": "fixed"},
}

CASES = {
    "uplink": Case("uplink", 200, _TINY_UPLINK, ("max_min", "target_rm")),
    "downlink": Case("downlink", 1000, _TINY_DOWNLINK, ("uniform_nn", "max_min")),
    "energy": Case("energy", 16, _TINY_DOWNLINK, ("target",), ("r100",)),
    "user_centric_uplink": Case("user_centric_uplink", 4, _TINY_CLUSTERED, ("p_mmse",)),
    "user_centric_downlink": Case("user_centric_downlink", 4, _TINY_CLUSTERED, ("lp_mmse",)),
    "factory": Case("factory", 8, _TINY_CLUSTERED | {"side_m": 50}, ("local_mr",)),
    "grant_free": Case("grant_free", 4, _TINY_GRANT_FREE, ("full_power",)),
    "cellular": Case("cellular", 8, _TINY_CLUSTERED | {"M": 8}, (), ("colocated_dl",)),
    "sensors": Case("sensors", 8, _TINY_SENSORS, ("mmse",)),
    "hardware": Case("user_centric_downlink", 3, _TINY_CLUSTERED, ("lp_mmse",), keys=_IMPAIRED),
    "teams": Case("user_centric_uplink", 3, _TINY_CLUSTERED, _TEAM_SCHEMES[1:], keys=_TEAMS),
    TRAINING: Case("user_centric_uplink", COMPARED_NETWORKS, _TINY_CLUSTERED),
}


def config_keys(case_name: str, precision: str, quick: bool, on_cpu: bool) -> dict[str, Any]:
    """Return the config keys that one row of the self-test sets on top of its preset."""
    case = CASES[case_name]
    keys = case.keys | {"precision": precision}
    if quick:
        schemes = {"schemes": case.quick_schemes} if case.quick_schemes else {}
        return keys | case.quick_sizes | schemes | {"networks": COMPARED_NETWORKS}
    return keys | ({"networks": case.cpu_networks} if on_cpu else {})
