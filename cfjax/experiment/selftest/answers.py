"""The stored answers of a CPU in float64, and how far another device's may be from them."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cfjax.experiment.selftest.cases import COMPARED_NETWORKS
from cfjax.files.results import Batch

PATH = Path(__file__).with_name("answers.npz")


class Differences(NamedTuple):
    """The median and the largest difference within a dataset, relative to its largest value."""

    median: float
    largest: float


# docs/gpu.md gives the reason for each.
TOLERANCES = {"float64": Differences(1e-5, 2e-3), "float32": Differences(2e-3, 3e-2)}

# What is compared, and the least scale of its differences. Single powers are left out, since
# several sets of them can reach the same optimum.
_FLOORS = dict.fromkeys(["rate", "transmit_power", "objective", "gradient"], 1e-12)
_FLOORS["packet_error"] = 0.1  # a rare loss is an exponential of the SINR, and magnifies rounding


def to_store(name: str, quick: bool, results: Batch) -> dict[str, NDArray]:
    """Return the part of a case's results that is compared, by its key in the file."""
    return {
        _prefix(name, quick) + key: values[:COMPARED_NETWORKS]
        for key, values in results.items()
        if key.rpartition("/")[2] in _FLOORS and not _depends_on_a_greedy_choice(key)
    }


def compare(name: str, quick: bool, results: Batch) -> dict[str, Differences]:
    """Return each dataset's differences from the stored one. A missing one's are infinite."""
    prefix = _prefix(name, quick)
    computed = to_store(name, quick, results)
    with np.load(PATH) as file:
        stored = {key: file[key] for key in file if key.startswith(prefix)}
    return {
        key.removeprefix(prefix): _differences(key, computed, stored)
        for key in sorted(stored.keys() | computed.keys())
    }


def fault(comparison: dict[str, Differences], precision: str) -> str | None:
    """Return what is wrong, or None if all differences are within their tolerances."""
    for key, differences in comparison.items():
        if not np.isfinite(differences).all():
            return f"{key} is missing or not finite"
        for kind, allowed in TOLERANCES[precision]._asdict().items():
            if (difference := getattr(differences, kind)) > allowed:
                return (
                    f"the {kind} difference of {key} from the stored answer is {difference:.1e}, "
                    f"where {allowed:.0e} is allowed"
                )
    return None


def _prefix(name: str, quick: bool) -> str:
    return f"{'quick' if quick else 'full'}/{name}/"


def _depends_on_a_greedy_choice(key: str) -> bool:
    """Rounding decides whether one more AP can sleep, and that can multiply the transmit power."""
    return "target_sleep" in key and key.endswith("transmit_power")


def _differences(key: str, computed: Batch, stored: Batch) -> Differences:
    if key not in computed or key not in stored or computed[key].shape != stored[key].shape:
        return Differences(np.inf, np.inf)
    scale = max(abs(stored[key]).max(), _FLOORS[key.rpartition("/")[2]])
    relative = np.nan_to_num(abs(computed[key] - stored[key]) / scale, nan=np.inf, posinf=np.inf)
    return Differences(float(np.median(relative)), float(relative.max()))
