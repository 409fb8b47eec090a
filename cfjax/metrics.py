"""Rate, throughput and energy efficiency, on NumPy or JAX arrays."""

import math
from typing import Any

import numpy as np

from cfjax.errors import InputError

__all__ = ["energy_efficiency", "rate", "spectral_efficiency", "throughput"]


def _namespace(array: Any) -> Any:
    # Reports use this module and must not import JAX.
    return array.__array_namespace__() if hasattr(array, "__array_namespace__") else np


def _numbers(values: Any) -> Any:
    """A list becomes an array. A DataFrame or the like keeps its labels."""
    return np.asarray(values) if isinstance(values, list | tuple | range) else values


def rate(sinr: Any) -> Any:
    """Return log2(1 + SINR) in bit/s/Hz, of any shape. Its mean over draws is (33)."""
    return _namespace(sinr).log1p(sinr) / math.log(2)


def sinr_for(rate: Any) -> Any:
    """Return the SINR whose rate is `rate`."""
    return _namespace(rate).expm1(rate * math.log(2))


def spectral_efficiency(rate: Any, tau: int, coherence_symbols: int) -> Any:
    """Return (1 − τ/τ_c) × rate, in bit/s/Hz: all symbols but the pilots serve one direction."""
    if tau > coherence_symbols:
        raise InputError(
            f"No time is left for data: tau={tau} exceeds coherence_symbols={coherence_symbols}. "
            "Use the rate, or shorten the pilots."
        )
    return _numbers(rate) * ((coherence_symbols - tau) / coherence_symbols)


def throughput(rate: Any, tau: int, coherence_symbols: int, bandwidth_mhz: float) -> Any:
    """Return (34), bandwidth (τ_c − τ) / (2 τ_c) × rate, in Mbit/s, of any shape."""
    return _numbers(rate) * (spectral_efficiency(bandwidth_mhz, tau, coherence_symbols) / 2)


def energy_efficiency(rate: Any, power: Any, max_power_mw: float) -> Any:
    """Return (30), Σ rate / (P Σ power), in bit/s/Hz/W; 0 when nobody transmits.

    `rate` is [..., K] in bit/s/Hz. `power` is the fraction of `max_power_mw` that each
    transmitter uses: [..., K] in the uplink, [..., M] in the downlink.
    """
    rate, power = (
        x if hasattr(x, "__array_namespace__") or hasattr(x, "dims") else np.asarray(x)
        for x in (rate, power)
    )
    xp = _namespace(power)
    watts = xp.sum(power, axis=-1) * (max_power_mw * 1e-3)
    return xp.sum(rate, axis=-1) / xp.where(watts == 0, xp.inf, watts)
