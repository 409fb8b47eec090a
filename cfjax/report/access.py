"""Grant-free access and short packets in the tables, and what is too rare to count."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from cfjax.report.runs import Run

_ENOUGH = 10  # events, for an error of about a third


def statistics(run: Run) -> list[str]:
    """Return the datasets whose means are in the tables."""
    detection = ["missed", "genie_missed", "false_alarms", "genie_false_alarms", "unaided_rate"]
    packets = ["packet_error", "packet_error_normal"]
    found = detection * detects(run) + packets * has_packets(run)
    return found + ["energy_efficiency_with_pilots"] * bool(found)


def cautions(run: Run) -> Iterator[str]:
    """Yield a warning for each figure that rests on few events."""
    draws = len(run.networks) * run.config["draws"]
    trials = draws * run.config["K"]
    cure = "Raise draws or networks."
    for label, (scheme, *_) in run.variants().items() if detects(run) else ():
        if (count := round(mean_of(run, scheme, "missed") * trials)) < _ENOUGH:
            from scipy.special import gammaincinv  # slow to import

            yield (
                f"{label}: " * bool(label) + f"{count} of {trials} active devices were missed, too "
                f"few for a rate. With 95% confidence it is below "
                f"{min(gammaincinv(count + 1, 0.95) / trials, 1):.1e}. {cure}"
            )
    rare = []
    for scheme in run.header.schemes if has_packets(run) else ():
        error, square = (mean_of(run, scheme, f"packet_error{x}") for x in ("", "_square"))
        # The draws that carry the mean; and a fade that never came could outweigh a small one.
        if draws * error**2 <= _ENOUGH * square or error * trials < 1:
            rare.append(scheme)
    if rare:
        yield (
            f"{', '.join(rare)}: {draws} draws in all are too few for so rare a packet error. It "
            f"hangs on a few fades, and may be far above its interval. {cure}"
        )


def detects(run: Run) -> bool:
    return bool(run.config.get("access", {}).get("population"))


def has_packets(run: Run) -> bool:
    return bool(run.config.get("packet", {}).get("bits"))


def mean_of(run: Run, scheme: str, name: str) -> float:
    return float(np.nanmean(mean_curves(run, scheme, name)))


def mean_curves(run: Run, scheme: str, name: str) -> NDArray:
    sums = (np.nansum(piece, 0, dtype=float) for piece in run.series(scheme, name).pieces())
    return np.sum(list(sums), axis=0) / len(run.networks)
