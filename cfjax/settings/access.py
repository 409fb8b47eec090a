"""The keys of grant-free access and of short packets."""

from dataclasses import dataclass

import numpy as np

from cfjax.settings.declaration import ABOVE_0, AT_LEAST_1, Idle, Range, key, run_time

# The places along the stored curves. They are a part of the format of results.h5.
THRESHOLDS = np.sinh(np.linspace(-8, 8, 161)) / 2  # on a detector's log_ratio
PAYLOAD_FACTORS = 2.0 ** np.linspace(-2, 2, 9)  # of packet.bits

_ALL_KNOWN = (Idle(lambda s: not s.access.population, "access.population is not set"),)


@dataclass(frozen=True)
class AccessSettings:
    """Who may be active, and how the receiver finds out."""

    population: int | None = key(
        None,
        "Devices that may be active",
        "K of them are, and the receiver [detects them](access.md)",
        within=AT_LEAST_1,
        shown="none: the active are known",
    )
    prior: float | None = run_time(
        None,
        "Probability of being active",
        "as the detector believes it",
        within=Range("above 0 and below 1", lambda value: 0 < value < 1),
        idle=_ALL_KNOWN,
        shown="K / `population`",
    )
    detector: str = key(
        "ep",
        "Detector",
        choices=("ep", "covariance_ml", "genie", "perfect"),
        function=True,
        idle=_ALL_KNOWN,
        in_variants=True,
        older="ep",
    )
    most_detected: int | None = key(
        None,
        "Most devices that the receiver takes",
        within=AT_LEAST_1,
        idle=_ALL_KNOWN,
        shown="1.5 K + 4",
    )
    missed: str = key(
        "silent",
        "What a missed device does",
        "under Algorithms 1–4, which tell it no power",
        choices=("silent", "open_loop", "full_power"),
        idle=_ALL_KNOWN,
        in_variants=True,
        older="silent",
    )


@dataclass(frozen=True)
class PacketSettings:
    """What an uplink device sends in one coherence block."""

    bits: float | None = run_time(
        None,
        "Payload",
        "for the [packet error](access.md#short-packets)",
        unit="bits",
        within=ABOVE_0,
    )
