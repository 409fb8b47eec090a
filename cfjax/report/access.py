"""Statistics of grant-free access and short packets, for the report's tables.

Missed detections and packet errors are rare events, so this module also warns when a run has too
few of them for a reliable estimate.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cfjax.report.runs import Run

_MIN_EVENTS = 10  # this many events give a relative standard error of about a third


def dataset_names(run: Run) -> list[str]:
    """Return the names of the detection and packet datasets whose means go into the tables."""
    names = []
    if has_detection(run):
        names += ["missed", "genie_missed", "false_alarms", "genie_false_alarms", "unaided_rate"]
    if has_packets(run):
        names += ["packet_error", "packet_error_normal"]
    if names:
        names.append("energy_efficiency_with_pilots")
    return names


def rare_event_warnings(run: Run) -> Iterator[str]:
    """Yield a warning for each miss rate or packet error that is estimated from too few events."""
    draws = len(run.networks) * run.config["draws"]
    trials = draws * run.config["K"]
    advice = "Raise draws or networks."
    for label, (scheme, *_) in run.variants().items() if has_detection(run) else ():
        misses = round(np.nan_to_num(overall_mean(run, scheme, "missed")) * trials)
        if misses < _MIN_EVENTS:
            from scipy.special import gammaincinv  # slow to import

            prefix = f"{label}: " if label else ""
            # The limit is the one-sided 95% confidence bound on the mean of a Poisson count.
            yield (
                f"{prefix}{misses} of {trials} active devices were missed, "
                f"too few to estimate the miss rate. With 95% confidence it is below "
                f"{min(gammaincinv(misses + 1, 0.95) / trials, 1):.1e}. {advice}"
            )
    unreliable = []
    # With a target, the availability's range says how well the errors are known.
    for scheme in () if target_error(run) else packet_schemes(run):
        error, mean_square = (
            overall_mean(run, scheme, f"packet_error{suffix}") for suffix in ("", "_square")
        )
        # draws · error² / mean_square is the effective number of draws behind the mean. And if the
        # mean is below 1 / trials, one deep fade that was never drawn could outweigh it.
        if draws * error**2 <= _MIN_EVENTS * mean_square or error * trials < 1:
            unreliable.append(scheme)
    if unreliable:
        yield (
            f"{', '.join(unreliable)}: {draws} draws in all are too few for so rare a packet "
            "error. The estimate comes from a few deep fades, and the true value may be far above "
            f"its confidence interval. {advice} Or set packet.target_error, which turns on "
            "importance sampling."
        )


def has_detection(run: Run) -> bool:
    """Return whether the run simulates activity detection (grant-free access)."""
    return bool(run.config.get("access", {}).get("population"))


def has_packets(run: Run) -> bool:
    """Return whether the run computes the error probability of short packets."""
    return bool(run.config.get("packet", {}).get("bits"))


def packet_schemes(run: Run) -> list[str]:
    """Return the schemes that have packet errors."""
    return [scheme for scheme in run.header.schemes if f"schemes/{scheme}/packet_error" in run.data]


def target_error(run: Run) -> float | None:
    """Return the run's `packet.target_error`, if it has one."""
    return run.config.get("packet", {}).get("target_error")


def overall_mean(run: Run, scheme: str, name: str) -> float:
    """Return the mean of a scheme's dataset over the networks and all other axes."""
    return float(np.nanmean(mean_over_networks(run, scheme, name)))


def mean_over_networks(run: Run, scheme: str, name: str) -> NDArray:
    """Return the mean of a scheme's dataset over the networks in which it is not NaN."""
    total: Any = 0.0
    count: Any = 0
    for piece in run.series(scheme, name).pieces():
        total += np.nansum(piece, 0, dtype=float)
        count += (~np.isnan(piece)).sum(0)
    return np.where(count > 0, total / np.maximum(count, 1), np.nan)
