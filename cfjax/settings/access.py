"""The config sections `access` and `packet`: grant-free access and short packets in the uplink.

In grant-free access, K devices out of a larger population are active, and the receiver must detect
them from their pilots. docs/access.md describes both models.
"""

from dataclasses import dataclass

import numpy as np

from cfjax.settings.declaration import ABOVE_0, AT_LEAST_1, Range, UnusedWhen, key, run_time

# The points at which the stored curves are evaluated. They are part of the format of results.h5.
THRESHOLDS = np.sinh(np.linspace(-8, 8, 161)) / 2  # on a detector's log-likelihood ratio
PAYLOAD_FACTORS = 2.0 ** np.linspace(-2, 2, 9)  # multiples of packet.bits, for the packet error
# Plain draws must be this many times 1/target, or a fade that breaks the target may never be drawn.
MIN_EXPECTED_LOSSES = 10

_PROBABILITY = Range("above 0 and below 1", lambda value: 0 < value < 1)
_ACTIVITY_KNOWN = (
    UnusedWhen(lambda settings: not settings.access.population, "access.population is not set"),
)


@dataclass(frozen=True)
class AccessSettings:
    """The section `access`: how many devices may be active, and how activity is detected."""

    population: int | None = key(
        None,
        "Devices that may be active",
        "K of them are active, and the receiver [detects them](access.md)",
        within=AT_LEAST_1,
        shown="none: the active devices are known",
    )
    prior: float | None = run_time(
        None,
        "Probability of being active",
        "as assumed by the detector",
        within=_PROBABILITY,
        idle=_ACTIVITY_KNOWN,
        shown="K / `population`",
    )
    detector: str = key(
        "ep",
        "Detector",
        choices=("ep", "covariance_ml", "genie", "perfect"),
        function=True,
        idle=_ACTIVITY_KNOWN,
        in_variants=True,
        older="ep",
    )
    most_detected: int | None = key(
        None,
        "Limit on the number of detected devices",
        "when the receiver detects more, it keeps the likeliest",
        within=AT_LEAST_1,
        idle=_ACTIVITY_KNOWN,
        shown="1.5 K + 4",
    )
    missed: str = key(
        "silent",
        "What a missed device does",
        "under Algorithms 1–4, which assign powers only to the detected devices",
        choices=("silent", "open_loop", "full_power"),
        idle=_ACTIVITY_KNOWN,
        in_variants=True,
        older="silent",
    )


@dataclass(frozen=True)
class PacketSettings:
    """The section `packet`: the short packet that an uplink device sends in a coherence block."""

    bits: float | None = run_time(
        None,
        "Payload",
        "for the [packet error](access.md#short-packets)",
        unit="bits",
        within=ABOVE_0,
    )
    target_error: float | None = run_time(
        None,
        "Target packet error",
        "for the [availability](reliability.md#availability). It turns on importance sampling",
        within=_PROBABILITY,
    )
    importance_sampling: bool = key(
        True,
        "Importance sampling",
        "`false` uses the cheaper [plain draws](reliability.md#what-it-covers) even if "
        "`packet.target_error` is set",
        idle=(
            UnusedWhen(
                lambda settings: settings.packet.target_error is None,
                "packet.target_error is not set",
            ),
        ),
        older=True,
    )
