"""The total power that a network consumes, after Ngo, Tran, Duong, Matthaiou and Larsson (2018).

    total = Σ transmit power / amplifier efficiency + Σ_m P_m,
    P_m = N × power per antenna + fixed fronthaul power + power per bit/s × AP m's traffic.

A sleeping AP consumes `sleep_w` in place of P_m. In the uplink, each device's circuits add
`device_w`. The pipeline records this total for every scheme, and the rules that maximise energy
efficiency or switch APs off optimise on it.
"""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool

from cfjax.numerics.shapes import Clusters, Count, Links, PerDevice, Scalar
from cfjax.processing.data.impairments import Impairments
from cfjax.settings import PowerModel, Radio


class AffineConsumption(NamedTuple):
    """The consumption model as an affine function of powers and rates, with all APs awake."""

    fixed: Scalar  # W, independent of the powers and rates
    per_power: PerDevice  # W per unit of a device's power, where 1 is the maximum
    # W per bit/s/Hz of a device's rate, summed over the links that carry its data. If the solver
    # chooses the links (one power per link), this is the cost of a single link.
    per_rate: PerDevice

    def watts(self, power: PerDevice, rate: PerDevice) -> Scalar:
        """Return the total in W, for powers as fractions of the maximum and rates in bit/s/Hz."""
        return self.fixed + self.per_power @ power + self.per_rate @ rate


def with_hardware(model: PowerModel, impairments: Impairments, radio: Radio) -> PowerModel:
    """Return the power model with the constant terms of few-bit converters and a limited fronthaul.

    Each antenna has two converters, which draw Φ 2^bits × bandwidth each (Walden's law). A
    fronthaul of limited capacity is billed for that capacity, and not for the data rate.
    """
    changes: dict = {}
    if impairments.converter_steps is not None:
        watts = 2e-9 * model.converter_fj * impairments.converter_steps * radio.bandwidth_mhz
        changes["antenna_w"] = model.antenna_w + watts
    if impairments.fronthaul_mbit_s is not None:
        watts = 1e-3 * model.traffic_w_per_gbit_s * impairments.fronthaul_mbit_s
        changes |= {"fronthaul_w": model.fronthaul_w + watts, "traffic_w_per_gbit_s": 0.0}
    return dataclasses.replace(model, **changes)


def data_rate_mbit_s(rate: PerDevice, tau: Count, radio: Radio) -> PerDevice:
    """Return the data rate, bandwidth × (1 − τ/τ_c) × rate, in Mbit/s.

    This holds while the uplink or downlink is transmitting, which is when it consumes power. The
    throughput is half of it, because the two share the time.

    `rate` is in bit/s/Hz. The result is 0 if the τ pilot symbols fill the coherence block τ_c.
    """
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
    """Return the power, in watts, that the APs' amplifiers, circuits and fronthaul consume.

    Args:
        link_power: each link's power as a fraction of an AP's maximum. An AP's fronthaul carries
            the data of every device to which it gives power.
        mbits: each device's data rate, in Mbit/s.
        awake: false for the APs that sleep.
        antennas: the number of antennas per AP.
    """
    amplifiers = link_power.sum() * (1e-3 * radio.downlink_mw / model.ap_efficiency)
    return amplifiers + _circuit_and_fronthaul_watts(link_power > 0, mbits, awake, antennas, model)


def uplink_watts(
    transmit_watts: PerDevice, mbits: PerDevice, links: Clusters, antennas: int, model: PowerModel
) -> Scalar:
    """Return the power, in watts, that the devices and the APs consume. All APs are awake.

    Args:
        transmit_watts: each device's radiated power.
        mbits: each device's data rate, in Mbit/s.
        links: true where an AP forwards a device's data over its fronthaul.
        antennas: the number of antennas per AP.
    """
    device_watts = (transmit_watts / model.device_efficiency + model.device_w).sum()
    return device_watts + _circuit_and_fronthaul_watts(
        links, mbits, jnp.ones(len(links), bool), antennas, model
    )


def _circuit_and_fronthaul_watts(
    links: Clusters, mbits: PerDevice, awake: Bool[Array, "M"], antennas: int, model: PowerModel
) -> Scalar:
    """Return the power that all APs consume, apart from their amplifiers."""
    traffic_watts = jnp.where(links, mbits, 0).sum(1) * (1e-3 * model.traffic_w_per_gbit_s)
    awake_watts = antennas * model.antenna_w + model.fronthaul_w + traffic_watts
    return jnp.where(awake, awake_watts, model.sleep_w).sum()
