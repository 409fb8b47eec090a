"""The config sections `hardware` and `motion`, which describe imperfect radios and moving devices.

Every effect is off by default. docs/hardware.md describes the model.
"""

from dataclasses import dataclass
from typing import Any

from cfjax.settings.declaration import (
    ABOVE_0,
    NOT_NEGATIVE,
    PlausibleRange,
    Range,
    UnusedWhen,
    between,
    key,
    run_time,
)
from cfjax.settings.physics import IN_UPLINK

SPEED_OF_LIGHT = 299_792_458.0  # m/s
# The keys that each turn an effect on, unless they are 0 or null.
EFFECT_KEYS = (
    "hardware.device_evm",
    "hardware.ap_evm",
    "hardware.adc_bits",
    "hardware.dac_bits",
    "hardware.fronthaul_mbit_s",
    "hardware.phase_error_deg",
    "motion.speed_kmh",
)

_EVM = Range("from 0 to 1, where 0.1 means 10%", lambda value: 0 <= value <= 1)
_NON_COHERENT = UnusedWhen(
    lambda settings: settings.non_coherent, "non-coherent transmission is immune to phase errors"
)
_AT_REST = (UnusedWhen(lambda settings: not settings.moving, "motion.speed_kmh is 0"),)


def is_on(value: Any) -> bool:
    """Return whether the value of one of the `EFFECT_KEYS` turns its effect on.

    A traced value always does, because the engine traces only the values that are not 0.
    """
    if isinstance(value, list):
        return any(map(is_on, value))
    return value is not None and not (isinstance(value, int | float) and value == 0)


@dataclass(frozen=True)
class HardwareSettings:
    """The section `hardware`: distortion, converters, the fronthaul's capacity and phase errors."""

    device_evm: float = run_time(
        0.0,
        "Error vector magnitude of the devices",
        "the rms distortion over the rms signal, in sending and in receiving",
        within=_EVM,
        older=0.0,
    )
    ap_evm: float = run_time(0.0, "Error vector magnitude of the APs", within=_EVM, older=0.0)
    adc_bits: int | None = run_time(
        None,
        "Bits of the APs' ADCs",
        "the resolution of each real sample. The pilots of a downlink run also pass through these"
        " converters",
        within=between(1, 16),
        shown="ideal",
    )
    dac_bits: int | None = run_time(
        None, "Bits of the APs' DACs", within=between(1, 16), idle=(IN_UPLINK,), shown="ideal"
    )
    fronthaul_mbit_s: float | None = run_time(
        None,
        "Fronthaul capacity per AP",
        "the bit rate that is available while the simulated direction, uplink or downlink, is "
        "using the band",
        unit="Mbit/s",
        within=ABOVE_0,
        usual=PlausibleRange(0.01, 1e6, "in Mbit/s: 1 Gbit/s is 1000"),
        shown="unlimited",
    )
    phase_error_deg: float = run_time(
        0.0,
        "Phase error of an AP",
        "its standard deviation",
        unit="degrees",
        within=between(0, 360),
        idle=(IN_UPLINK, _NON_COHERENT),
        older=0.0,
    )


@dataclass(frozen=True)
class MotionSettings:
    """The section `motion`: how fast the channels age during a coherence block."""

    speed_kmh: float | list[float] = run_time(
        0.0,
        "Speed of the devices",
        "one number, or a list of K. The Doppler shift follows from `radio.carrier_mhz`",
        unit="km/h",
        within=NOT_NEGATIVE,
        older=0.0,
    )
    symbol_us: float = run_time(
        5.0,
        "Duration of a symbol",
        "the duration of a coherence block divided by τ_c, which need not be 1/bandwidth. By "
        "default, 200 symbols last 1 ms",
        unit="µs",
        within=ABOVE_0,
        usual=PlausibleRange(1e-3, 1e4, "in µs: 5 µs is 5"),
        idle=_AT_REST,
        older=5.0,
    )
    nodes: int = key(
        4,
        "Ages at which a block is simulated",
        "the number of points in time over which the rates of [moving "
        "devices](hardware.md#motion) are averaged",
        within=between(1, 100),
        idle=_AT_REST,
        older=4,
    )
