"""Tests whether the numbers in a file of channel draws look like samples of small-scale fading.

The tests run when the file is opened, and look for two mistakes. The axes may be in the wrong
order, so that path loss seems to vary from draw to draw. Or the draws may be so strongly correlated
that they all show the same fade.
"""

import numpy as np
from numpy.typing import NDArray

# The variance of a Rayleigh-faded power in dB: (10/ln 10)² π²/6.
_FADING_VARIANCE_DB = 31.0
# The least variance of the path loss in dB that is expected among links of different lengths.
_PATH_LOSS_VARIANCE_DB = 9.0
# The least variance of a channel's power, divided by its squared mean, that counts as fading. That
# ratio is 1 in Rayleigh fading, and has this value at a Rician factor of 20 dB.
_MIN_RELATIVE_VARIANCE = 0.02


def plausibility_warnings(g: NDArray, assumed_axes: list[str] | None) -> list[str]:
    """Return a warning for each sign that the draws are misread or are not samples of fading.

    Args:
        g: some draws of one network's channels, [draw, ap, antenna, device].
        assumed_axes: the order of axes in which the file was read, if it was only assumed. None
            means that the `axes` key or the file's labels gave the order, so it is not tested.
    """
    if len(g) < 2:
        return []
    power = abs(g) ** 2
    warnings = []
    link_power = power.mean(2)
    for noun, power_by_node in ("devices", link_power), ("APs", link_power.swapaxes(1, 2)):
        if assumed_axes and _looks_swapped(power_by_node):
            warnings.append(
                f"its axes are taken as [{','.join(assumed_axes)}], but its numbers say otherwise: "
                f"the mean power is the same for all {noun}, and differs widely between the draws. "
                "List the axes in the file's order in channels.axes."
            )
    nonzero_power = power[:, power.any(0)]
    if (
        nonzero_power.size
        and np.median((nonzero_power / nonzero_power.mean(0)).var(0)) < _MIN_RELATIVE_VARIANCE
    ):
        warnings.append(
            "its draws hardly differ in power, as if they were all one fade, such as neighbouring "
            "subcarriers. The rates are then those of that fade, and not ergodic rates. Unless "
            "strong lines of sight explain it, take draws further apart in frequency or time."
        )
    return warnings


def _looks_swapped(power: NDArray) -> bool:
    """Return whether the first and last axes of `power` seem to have been exchanged.

    The sign of this is that the draws differ by as much as path loss, while the nodes differ by no
    more than the fading that is left after averaging.

    Args:
        power: each link's power, [draw, peer, node]. The nodes are the devices and their peers the
            APs, or the reverse.
    """
    power = power[:, power.all((0, 2))]
    draw_count, peer_count, node_count = power.shape
    if not peer_count or node_count < 2:
        return False
    levels_db = 10 * np.log10(power)
    draw_variance = levels_db.mean(2).var(0).mean()
    node_variance = levels_db.mean(0).var(1).mean()
    return bool(
        node_variance < 2 * _FADING_VARIANCE_DB / draw_count
        and draw_variance > _PATH_LOSS_VARIANCE_DB + 4 * _FADING_VARIANCE_DB / node_count
    )
