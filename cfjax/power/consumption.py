"""The power that a network draws, after Ngo, Tran, Duong, Matthaiou and Larsson 2018."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool

from cfjax.numerics.shapes import Clusters, Links, PerDevice, Scalar
from cfjax.settings import PowerModel, Radio


class Tariff(NamedTuple):
    """The same model as a solver needs it, with all APs awake. Everything is in watts."""

    fixed: Scalar
    per_power: PerDevice  # of the maximum
    per_rate: PerDevice  # of 1 bit/s/Hz, over the device's links; or on one, if those are chosen

    def watts(self, power: PerDevice, rate: PerDevice) -> Scalar:
        """Return the total power."""
        return self.fixed + self.per_power @ power + self.per_rate @ rate


def data_mbits(rate: PerDevice, tau: int, radio: Radio) -> PerDevice:
    """Return bandwidth × (1 − τ/τ_c) × rate, in Mbit/s; 0 if the pilots leave no time."""
    return (
        rate
        * radio.bandwidth_mhz
        * (
            jnp.maximum(radio.coherence_symbols - tau, 0).astype(rate.dtype)
            / radio.coherence_symbols
        )
    )


def downlink_watts(
    link_power: Links,
    mbits: PerDevice,
    awake: Bool[Array, "M"],
    antennas: int,
    radio: Radio,
    model: PowerModel,
) -> Scalar:
    """Return the APs' amplifiers and upkeep. An AP carries the data of the devices it sends to.

    `link_power` is a share of an AP's maximum.
    """
    amplifiers = link_power.sum() * (1e-3 * radio.downlink_mw / model.ap_efficiency)
    return amplifiers + _upkeep(link_power > 0, mbits, awake, antennas, model)


def uplink_watts(
    sent_watts: PerDevice, mbits: PerDevice, links: Clusters, antennas: int, model: PowerModel
) -> Scalar:
    """Return the devices' amplifiers and circuits, and the upkeep of all APs with their `links`."""
    devices = (sent_watts / model.device_efficiency + model.device_w).sum()
    return devices + _upkeep(links, mbits, jnp.ones(len(links), bool), antennas, model)


def _upkeep(
    carried: Clusters, mbits: PerDevice, awake: Bool[Array, "M"], antennas: int, model: PowerModel
) -> Scalar:
    traffic = jnp.where(carried, mbits, 0).sum(1) * (1e-3 * model.traffic_w_per_gbit_s)
    running = antennas * model.antenna_w + model.fronthaul_w + traffic
    return jnp.where(awake, running, model.sleep_w).sum()
