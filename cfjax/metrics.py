"""Rate, spectral efficiency, throughput and energy efficiency, on NumPy or JAX arrays.

These are the last step of the pipeline: they turn SINRs and powers into the reported quantities.
"""

import math
from typing import Any

import numpy as np

from cfjax.errors import InputError

__all__ = ["energy_efficiency", "rate", "spectral_efficiency", "throughput"]


def _array_module(array: Any) -> Any:
    """Return the module whose functions suit `array`: `jax.numpy` or `numpy`."""
    # Reports use this module and must not import JAX.
    return array.__array_namespace__() if hasattr(array, "__array_namespace__") else np


def _list_to_array(values: Any) -> Any:
    """Convert a plain sequence to an array. A DataFrame or the like keeps its labels."""
    return np.asarray(values) if isinstance(values, list | tuple | range) else values


def rate(sinr: Any) -> Any:
    """Return log2(1 + SINR) in bit/s/Hz, for linear SINRs of any shape.

    Its mean over the channel draws is the ergodic rate, equation (33).
    """
    return _array_module(sinr).log1p(sinr) / math.log(2)


def sinr_for(rate: Any) -> Any:
    """Return the linear SINR 2^rate − 1 that gives `rate` bit/s/Hz."""
    return _array_module(rate).expm1(rate * math.log(2))


def spectral_efficiency(rate: Any, tau: int, coherence_symbols: int) -> Any:
    """Return (1 − τ/τ_c) × rate in bit/s/Hz, for all data symbols used in one direction.

    Args:
        rate: log2(1 + SINR) in bit/s/Hz, of any shape.
        tau: the pilot length τ, in symbols.
        coherence_symbols: the length τ_c of a coherence block, in symbols.
    """
    if tau > coherence_symbols:
        raise InputError(
            f"No time is left for data: tau={tau} exceeds coherence_symbols={coherence_symbols}. "
            "Use the rate, or shorten the pilots."
        )
    return _list_to_array(rate) * ((coherence_symbols - tau) / coherence_symbols)


def throughput(rate: Any, tau: int, coherence_symbols: int, bandwidth_mhz: float) -> Any:
    """Return the throughput bandwidth × (τ_c − τ)/(2 τ_c) × rate in Mbit/s, equation (34).

    The uplink and the downlink each get half of the data symbols. `rate`, `tau` and
    `coherence_symbols` are as in `spectral_efficiency`.
    """
    return _list_to_array(rate) * (spectral_efficiency(bandwidth_mhz, tau, coherence_symbols) / 2)


def energy_efficiency(rate: Any, power: Any, max_power_mw: float) -> Any:
    """Return the energy efficiency Σ rate / (P Σ power) in bit/s/Hz/W, equation (30).

    The sums are over the last axis. The result is 0 if nothing is transmitted.

    Args:
        rate: the devices' rates in bit/s/Hz, [..., K].
        power: the fraction of P that each transmitter uses: [..., K] in the uplink, and [..., M] in
            the downlink.
        max_power_mw: the largest power P of one transmitter.
    """
    rate, power = (
        values
        if hasattr(values, "__array_namespace__") or hasattr(values, "dims")
        else np.asarray(values)
        for values in (rate, power)
    )
    xp = _array_module(power)
    watts = xp.sum(power, axis=-1) * (max_power_mw * 1e-3)
    return xp.sum(rate, axis=-1) / xp.where(watts == 0, xp.inf, watts)
