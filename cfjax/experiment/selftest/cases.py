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


_TINY_UPLINK = {"M": 12, "K": 4, "tau": 3, "side_m": 200, "draws": 4}
_TINY_DOWNLINK = {"M": 12, "K": 4, "tau": 3, "side_m": 75}
_TINY_CLUSTERED = {"M": 9, "N": 2, "K": 4, "tau": 2, "side_m": 300, "draws": 8}
_TINY_GRANT_FREE = _TINY_UPLINK | {"tau": 6, "access": {"population": 12}}

CASES = {
    "uplink": Case("uplink", 200, _TINY_UPLINK, ("max_min", "target_rm")),
    "downlink": Case("downlink", 1000, _TINY_DOWNLINK, ("uniform_nn", "max_min")),
    "energy": Case("energy", 16, _TINY_DOWNLINK, ("target",), ("r100",)),
    "user_centric_uplink": Case("user_centric_uplink", 4, _TINY_CLUSTERED, ("p_mmse",)),
    "user_centric_downlink": Case("user_centric_downlink", 4, _TINY_CLUSTERED, ("lp_mmse",)),
    "factory": Case("factory", 8, _TINY_CLUSTERED | {"side_m": 50}, ("local_mr",)),
    "grant_free": Case("grant_free", 4, _TINY_GRANT_FREE, ("full_power",)),
    "cellular": Case("cellular", 8, _TINY_CLUSTERED | {"M": 8}, (), ("colocated_dl",)),
    TRAINING: Case("user_centric_uplink", COMPARED_NETWORKS, _TINY_CLUSTERED),
}


def config_keys(case_name: str, precision: str, quick: bool, on_cpu: bool) -> dict[str, Any]:
    """Return the config keys that one row of the self-test sets on top of its preset."""
    case = CASES[case_name]
    if quick:
        schemes = {"schemes": case.quick_schemes} if case.quick_schemes else {}
        return case.quick_sizes | schemes | {"precision": precision, "networks": COMPARED_NETWORKS}
    return {"precision": precision} | ({"networks": case.cpu_networks} if on_cpu else {})
