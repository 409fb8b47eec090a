"""The self-test's reference results, and the comparison of another machine's results with them.

The reference results were computed on a CPU in float64, by scripts/selftest_answers.py. They cover
the first few networks of each case, at both its quick and its full size.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cfjax.experiment.selftest.cases import COMPARED_NETWORKS
from cfjax.files.results import Batch

PATH = Path(__file__).with_name("answers.npz")


class Differences(NamedTuple):
    """The median and the largest error in a dataset, relative to its largest reference value."""

    median: float
    largest: float


# The largest differences that pass, by precision. docs/gpu.md gives the reason for each.
TOLERANCES = {"float64": Differences(1e-5, 2e-3), "float32": Differences(2e-3, 3e-2)}

# The datasets that are compared, each with the smallest scale by which its errors are divided.
# Individual powers are left out, because different sets of them can reach the same optimum.
_MIN_SCALES = dict.fromkeys(["rate", "transmit_power", "objective", "gradient"], 1e-12)
# A small packet error probability is exponential in the SINR, so it magnifies rounding errors.
_MIN_SCALES["packet_error"] = 0.1
_MIN_SCALES["battery_life"] = 1e-12


def select_compared(case_name: str, quick: bool, results: Batch) -> dict[str, NDArray]:
    """Return the part of a case's results that is compared, by its keys in answers.npz."""
    return {
        _key_prefix(case_name, quick) + key: values[:COMPARED_NETWORKS]
        for key, values in results.items()
        if key.rpartition("/")[2] in _MIN_SCALES and not _depends_on_a_greedy_choice(key)
    }


def compare(case_name: str, quick: bool, results: Batch) -> dict[str, Differences]:
    """Return each dataset's differences from its reference, by the dataset's path.

    They are infinite for a dataset that is missing on either side, or has the wrong shape.
    """
    prefix = _key_prefix(case_name, quick)
    computed = select_compared(case_name, quick, results)
    with np.load(PATH) as file:
        stored = {key: file[key] for key in file if key.startswith(prefix)}
    return {
        key.removeprefix(prefix): _relative_differences(key, computed, stored)
        for key in sorted(stored.keys() | computed.keys())
    }


def describe_failure(comparison: dict[str, Differences], precision: str) -> str | None:
    """Describe the first difference that exceeds its tolerance, or return None if none does."""
    for key, differences in comparison.items():
        if not np.isfinite(differences).all():
            return f"{key} is missing or not finite"
        for statistic, tolerance in TOLERANCES[precision]._asdict().items():
            difference = getattr(differences, statistic)
            if difference > tolerance:
                return (
                    f"the {statistic} difference of {key} from the stored answer is "
                    f"{difference:.1e}, where {tolerance:.0e} is allowed"
                )
    return None


def _key_prefix(case_name: str, quick: bool) -> str:
    return f"{'quick' if quick else 'full'}/{case_name}/"


def _depends_on_a_greedy_choice(key: str) -> bool:
    """Return whether this is the transmit power of `target_sleep`, which cannot be compared.

    Rounding decides whether one more AP can sleep, and that can multiply the transmit power.
    """
    return "target_sleep" in key and key.endswith("transmit_power")


def _relative_differences(key: str, computed: Batch, stored: Batch) -> Differences:
    if key not in computed or key not in stored or computed[key].shape != stored[key].shape:
        return Differences(np.inf, np.inf)
    scale = max(abs(stored[key]).max(), _MIN_SCALES[key.rpartition("/")[2]])
    relative = np.nan_to_num(abs(computed[key] - stored[key]) / scale, nan=np.inf, posinf=np.inf)
    return Differences(float(np.median(relative)), float(relative.max()))
