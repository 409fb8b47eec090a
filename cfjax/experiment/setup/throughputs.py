"""Converts targets that are given as throughputs, in bit/s, to rates in bit/s/Hz.

The pipeline works with rates. Each throughput key, such as `uplink.target_bit_s`, sets a rate key,
such as `uplink.target_rate`. The throughput, equation (34), is proportional to the rate, so the
conversion divides by the throughput that `metrics.throughput` gives for 1 bit/s/Hz.
"""

from collections.abc import Collection
from operator import attrgetter

from cfjax import metrics
from cfjax.errors import InputError
from cfjax.settings import KEYS, THROUGHPUTS, Settings


def as_rates(settings: Settings) -> dict[str, dict[str, float]]:
    """Return the rate that each throughput needs, as config changes {section: {key: bit/s/Hz}}."""
    changes: dict[str, dict[str, float]] = {}
    radio = settings.radio
    for key, rate_key in THROUGHPUTS.items():
        if (bit_s := attrgetter(key)(settings)) is None:
            continue
        if settings.tau >= radio.coherence_symbols:
            raise InputError(
                f"{key}={bit_s:g}, but tau={settings.tau} leaves no time for data. Shorten the "
                f"pilots, or raise radio.coherence_symbols={radio.coherence_symbols}."
            )
        mbit_s_at_unit_rate = metrics.throughput(
            1.0, settings.tau, radio.coherence_symbols, radio.bandwidth_mhz
        )
        rate = bit_s / (1e6 * mbit_s_at_unit_rate)
        valid_range = KEYS[rate_key].within
        if valid_range and not valid_range.contains(rate):
            raise InputError(
                f"{key}={bit_s:g} needs {rate:.3g} bit/s/Hz, but a rate must be "
                f"{valid_range.description}. Lower it, or raise radio.bandwidth_mhz."
            )
        section, _, name = rate_key.partition(".")
        changes.setdefault(section, {})[name] = rate
    return changes


def refuse_rate_with_throughput(settings: Settings, explicit_keys: Collection[str]) -> None:
    """Refuse a rate that was set explicitly, if a throughput is also set and would replace it."""
    for key, rate_key in THROUGHPUTS.items():
        if rate_key in explicit_keys and attrgetter(key)(settings) is not None:
            raise InputError(f"{key} replaces {rate_key}. Give one of them, or set {key}=null.")
