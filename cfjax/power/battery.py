"""The life of a device's battery, from its transmit powers and its packet error.

A symbol lasts 1/W in the bandwidth W. One attempt to send a packet takes the energy

    E = (τ × pilot watts + (τ_c − τ) × data watts) / (W × amplifier efficiency)
        + circuit watts × awake time.

A lost packet is sent again, up to A attempts in all. With independent losses of probability ε, a
packet takes 1 + ε + … + ε^(A−1) attempts on average. So

    life = capacity / (sleep power + packets per second × attempts × E).
"""

from typing import NamedTuple

import jax.numpy as jnp

from cfjax.numerics.shapes import PerDevice
from cfjax.settings import Settings

_SECONDS_PER_YEAR = 365.25 * 24 * 3600
# Closer to 1 than this, the closed form of the geometric sum cancels, and its series is used.
_NEAR_ONE = 1e-4


class BatteryUse(NamedTuple):
    """Each device's battery life in years, and four shares of its energy that add up to 1."""

    battery_life: PerDevice
    pilot_energy_share: PerDevice
    data_energy_share: PerDevice
    circuit_energy_share: PerDevice
    sleep_energy_share: PerDevice


def battery_use(
    pilot_watts: PerDevice, data_watts: PerDevice, packet_error: PerDevice, settings: Settings
) -> BatteryUse:
    """Return the battery life of devices that radiate those powers, and where their energy goes."""
    battery, radio, model = settings.battery, settings.radio, settings.power_model
    assert battery.capacity_mah is not None
    symbol_s = 1e-6 / radio.bandwidth_mhz
    awake_s = settings.awake_seconds
    attempts_per_s = (
        battery.packets_per_hour / 3600 * _mean_attempts(packet_error, battery.attempts)
    )
    amplifier_s = attempts_per_s * symbol_s / model.device_efficiency
    watts = jnp.stack(
        [
            amplifier_s * settings.tau * pilot_watts,
            amplifier_s * (radio.coherence_symbols - settings.tau) * data_watts,
            attempts_per_s * awake_s * model.device_w,
            jnp.full_like(attempts_per_s, 1e-6 * battery.sleep_uw),
        ]
    )
    joules = 3.6 * battery.capacity_mah * battery.voltage_v
    return BatteryUse(joules / (watts.sum(0) * _SECONDS_PER_YEAR), *(watts / watts.sum(0)))


def _mean_attempts(error: PerDevice, most: int) -> PerDevice:
    """Return (1 − ε^A) / (1 − ε), which is A at ε = 1."""
    success = 1 - error
    is_near_one = success * most < _NEAR_ONE
    closed_form = (1 - error**most) / jnp.where(is_near_one, 1, success)
    return jnp.where(is_near_one, most * (1 - (most - 1) * success / 2), closed_form)
