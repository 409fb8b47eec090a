"""Targets that are given in bit/s, as the rates that they need."""

from collections.abc import Collection
from operator import attrgetter

from cfjax import metrics
from cfjax.errors import InputError
from cfjax.settings import KEYS, THROUGHPUTS, Settings


def as_rates(s: Settings) -> dict[str, dict[str, float]]:
    """Return the keys that they set: the throughput (34), solved for the rate."""
    found: dict[str, dict[str, float]] = {}
    radio = s.radio
    for key, rate_key in THROUGHPUTS.items():
        if (bit_s := attrgetter(key)(s)) is None:
            continue
        if s.tau >= radio.coherence_symbols:
            raise InputError(
                f"{key}={bit_s:g}, but tau={s.tau} leaves no time for data. Shorten the pilots, "
                f"or raise radio.coherence_symbols={radio.coherence_symbols}."
            )
        mbits = metrics.throughput(1.0, s.tau, radio.coherence_symbols, radio.bandwidth_mhz)
        rate = bit_s / (1e6 * mbits)
        within = KEYS[rate_key].within
        if within and not within.holds(rate):
            raise InputError(
                f"{key}={bit_s:g} needs {rate:.3g} bit/s/Hz, but a rate must be {within.wording}. "
                "Lower it, or raise radio.bandwidth_mhz."
            )
        section, _, name = rate_key.partition(".")
        found.setdefault(section, {})[name] = rate
    return found


def refuse_both(s: Settings, given: Collection[str]) -> None:
    """Refuse a rate that was set, if a throughput would replace it."""
    for key, rate_key in THROUGHPUTS.items():
        if rate_key in given and attrgetter(key)(s) is not None:
            raise InputError(f"{key} replaces {rate_key}. Give one of them, or set {key}=null.")
