"""The config section `battery`, from which a run computes each device's battery life.

The amplifier's efficiency and the circuits' power are keys of the section `power_model`.
docs/sensors.md describes the model.
"""

from dataclasses import dataclass

from cfjax.settings.declaration import ABOVE_0, PlausibleRange, UnusedWhen, between, key, run_time

_NO_BATTERY = (
    UnusedWhen(
        lambda settings: settings.battery.capacity_mah is None, "battery.capacity_mah is not set"
    ),
)


@dataclass(frozen=True)
class BatterySettings:
    """The section `battery`: a device's battery, how often it sends, and its power when asleep."""

    capacity_mah: float | None = run_time(
        None,
        "Battery capacity",
        "for the [battery life](sensors.md#battery-life)",
        unit="mAh",
        within=ABOVE_0,
        usual=PlausibleRange(5, 1e6, "in mAh: a coin cell has about 220, and an AA cell 2400"),
    )
    voltage_v: float = run_time(
        3.0,
        "Battery voltage",
        unit="V",
        within=ABOVE_0,
        usual=PlausibleRange(0.5, 100, "in volts: a lithium cell has about 3"),
        idle=_NO_BATTERY,
        older=3.0,
    )
    packets_per_hour: float = run_time(
        60.0, "Packets per hour", "from each device", within=ABOVE_0, idle=_NO_BATTERY, older=60.0
    )
    attempts: int = key(
        4,
        "Limit on the attempts per packet",
        "a lost packet is sent again",
        within=between(1, 1000),
        idle=(
            *_NO_BATTERY,
            UnusedWhen(
                lambda settings: settings.packet.bits is None,
                "without packet.bits no packet is lost",
            ),
        ),
        older=4,
    )
    awake_ms: float | None = run_time(
        None,
        "Time awake per attempt",
        "for which the circuits draw `power_model.device_w`",
        unit="ms",
        within=ABOVE_0,
        idle=_NO_BATTERY,
        shown="the packet's duration",
    )
    sleep_uw: float = run_time(
        5.0,
        "Sleep power",
        "a device consumes it at all times",
        unit="µW",
        within=ABOVE_0,
        usual=PlausibleRange(0.01, 1e6, "in µW: 5 µW is 5"),
        idle=_NO_BATTERY,
        older=5.0,
    )
