"""Whether the numbers in a file of channel draws look like samples of fading."""

import numpy as np
from numpy.typing import NDArray

_FADING_VARIANCE_DB = 31.0  # of a Rayleigh-faded power in dB: (10/ln 10)² π²/6
_PATH_LOSS_VARIANCE_DB = 9.0  # that links of different lengths have at the least
# The variance of a link's power over its squared mean. It is 1 in Rayleigh fading, and this at a
# Rician factor of 20 dB.
_LEAST_FADING = 0.02


def doubts(g: NDArray, assumed_axes: list[str] | None) -> list[str]:
    """Return warnings about some draws of one network, [draw, ap, antenna, device].

    `assumed_axes` is the file's order of axes, if neither a key nor its labels gave that.
    """
    if len(g) < 2:
        return []
    power = abs(g) ** 2
    warnings = []
    by_link = power.mean(2)
    for noun, arranged in ("devices", by_link), ("APs", by_link.swapaxes(1, 2)):
        if assumed_axes and _looks_swapped(arranged):
            warnings.append(
                f"its axes are taken as [{','.join(assumed_axes)}], but its numbers say otherwise: "
                f"the mean power is the same for all {noun}, and far apart between the draws. List "
                "the axes in the file's order in channels.axes."
            )
    heard = power[:, power.any(0)]
    if heard.size and np.median((heard / heard.mean(0)).var(0)) < _LEAST_FADING:
        warnings.append(
            "its draws hardly differ in power, as if they were all one fade, such as neighbouring "
            "subcarriers. The rates are then those of that fade, and not ergodic rates. Unless "
            "strong lines of sight explain it, take draws further apart in frequency or time."
        )
    return warnings


def _looks_swapped(power: NDArray) -> bool:
    """Whether, of [draw, any, node], the draws differ by path loss and the nodes only by fading."""
    power = power[:, power.all((0, 2))]
    draws, others, nodes = power.shape
    if not others or nodes < 2:
        return False
    levels_db = 10 * np.log10(power)
    between_draws = levels_db.mean(2).var(0).mean()
    between_nodes = levels_db.mean(0).var(1).mean()
    return bool(
        between_nodes < 2 * _FADING_VARIANCE_DB / draws
        and between_draws > _PATH_LOSS_VARIANCE_DB + 4 * _FADING_VARIANCE_DB / nodes
    )
