"""What the self-test runs: each preset at its own size, or at a tiny one."""

from typing import Any, NamedTuple

PRECISIONS = ("float64", "float32")
COMPARED_NETWORKS = 3
TRAINING = "train"


class Case(NamedTuple):
    """One row of the self-test, in either precision."""

    experiment: str
    cpu_networks: int  # a few seconds' work. A GPU runs all of the preset's networks
    # A quick run's time goes into compiling, so it keeps only a part of each preset.
    quick_sizes: dict[str, Any]
    quick_schemes: tuple[str, ...] = ()  # by default the preset's
    quick_variants: tuple[str, ...] = ("",)


_UPLINK = {"M": 12, "K": 4, "tau": 3, "side_m": 200, "draws": 4}
_DOWNLINK = {"M": 12, "K": 4, "tau": 3, "side_m": 75}
_CLUSTERED = {"M": 9, "N": 2, "K": 4, "tau": 2, "side_m": 300, "draws": 8}
_GRANT_FREE = _UPLINK | {"tau": 6, "access": {"population": 12}}

CASES = {
    "uplink": Case("uplink", 200, _UPLINK, ("max_min", "target_rm")),
    "downlink": Case("downlink", 1000, _DOWNLINK, ("uniform_nn", "max_min")),
    "energy": Case("energy", 16, _DOWNLINK, ("target",), ("r100",)),
    "user_centric_uplink": Case("user_centric_uplink", 4, _CLUSTERED, ("p_mmse",)),
    "user_centric_downlink": Case("user_centric_downlink", 4, _CLUSTERED, ("lp_mmse",)),
    "factory": Case("factory", 8, _CLUSTERED | {"side_m": 50}, ("local_mr",)),
    "grant_free": Case("grant_free", 4, _GRANT_FREE, ("full_power",)),
    "cellular": Case("cellular", 8, _CLUSTERED | {"M": 8}, (), ("colocated_dl",)),
    TRAINING: Case("user_centric_uplink", COMPARED_NETWORKS, _CLUSTERED),
}


def keys_of(name: str, precision: str, quick: bool, on_cpu: bool) -> dict[str, Any]:
    """Return the keys that a row adds to its preset."""
    case = CASES[name]
    if quick:
        schemes = {"schemes": case.quick_schemes} if case.quick_schemes else {}
        return case.quick_sizes | schemes | {"precision": precision, "networks": COMPARED_NETWORKS}
    return {"precision": precision} | ({"networks": case.cpu_networks} if on_cpu else {})
