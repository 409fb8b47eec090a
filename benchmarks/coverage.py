"""How often the confidence intervals, and the accuracy of `until.error`, hold on real results.

One long run stands for the truth. Shorter runs are then drawn from its networks, with replacement.
"""

import warnings
from typing import Any

import numpy as np

import cfjax
from benchmarks import measure
from cfjax.experiment.running.stopping import StoppingRule
from cfjax.report import statistics
from cfjax.report.accuracy import Target

_KEYS = {"M": 16, "K": 4, "tau": 4, "side_m": 300, "draws": 8}
_CASES = [
    (scheme, statistic)
    for scheme in ("full_power", "max_min_rm")
    for statistic in ("95%-likely", "median")
]
_ERRORS = {"95%-likely": 0.05, "median": 0.02}
_LARGE_RUN = 10_000  # networks, which are resampled in blocks


def run() -> list[dict[str, Any]]:
    """Return a row for each scheme and statistic."""
    networks, trials = measure.sized((200_000, 400), (500, 2))
    with warnings.catch_warnings(action="ignore"):
        data = cfjax.run(**_KEYS, schemes=["full_power", "max_min_rm"], networks=networks)
    rng, rows = np.random.default_rng(0), []
    for scheme, statistic in measure.few(_CASES):
        rates = data.rate.sel(scheme=scheme).values
        truth = statistics.estimate(rates, statistic).value
        target = Target(_ERRORS[statistic], "rate", statistic, "rate", "higher")
        covered, accurate, lengths = [], [], []
        for _ in range(trials):
            sample = rates[rng.integers(networks, size=_LARGE_RUN)]
            low, high = statistics.estimate(sample, statistic).interval()
            covered.append(low <= truth <= high)
            (kept,) = StoppingRule(target).keep({"schemes/one/rate": sample}).values()
            found = np.quantile(kept, statistics.level_of(statistic))
            accurate.append(abs(found / truth - 1) <= target.error)
            lengths.append(len(kept))
        rows.append(
            {"scheme": f"`{scheme}`", "statistic": statistic, "covered": f"{np.mean(covered):.1%}"}
            | {"error": target.error, "networks": int(np.median(lengths))}
            | {"accurate": f"{np.mean(accurate):.1%}"}
        )
    return rows
