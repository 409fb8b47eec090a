"""Large-scale gains, in the engine's unit."""

import re

import numpy as np
from numpy.typing import NDArray

from cfjax.errors import InputError, check_choice
from cfjax.files.formats import text
from cfjax.files.site import links, words
from cfjax.files.site.source import Read, Source, refuse
from cfjax.settings import GainFile, Radio

# No radio link loses under 10 dB, nor half of a site's links under 30 dB, nor all over 200 dB.
_STRONGEST_DB = -10
_TYPICAL_DB = -30
_WEAKEST_DB = -200
# For gains said to be scaled, a best link this far below the noise means that they were not.
_HOPELESS_SNR_DB = -40
_NO_GAIN = re.compile(r"rssi?\b|rsrp|si?nr|power")
_UNIT_HELP = (
    "Set gains.unit to linear, dB or loss_dB (path loss as positive dB). If the values were "
    "divided by the noise or multiplied by power over noise, set gains.scaling too."
)


def read(source: Source, keys: GainFile, radio: Radio) -> Read:
    """Return linear β, [network, ap, device]."""
    factors = {
        "none": 1.0,
        "per_noise_mw": radio.noise_mw,
        "per_noise_w": radio.noise_mw * 1e-3,
        "uplink_snr": 1 / radio.rho_u,
        "pilot_snr": 1 / radio.rho_p,
        "downlink_snr": 1 / radio.rho_d,
    }
    check_choice("gains.scaling", keys.scaling, factors)
    (values, labels), present, description = links.read(source)
    unit = _unit(source, keys, description)
    scaled = keys.scaling != "none"
    if np.iscomplexobj(values):
        raise InputError("it holds complex numbers. Save the mean power gain, |g|², instead.")
    present = present & ~_unlinked(values, present, source)
    refuse(np.isnan(values) & present, "NaN", "If that means no link, set gains.no_link=nan.")

    values = np.where(present, values, {"linear": 0, "dB": -np.inf, "loss_dB": np.inf}[unit])
    beta = _linear(values, unit) * factors[keys.scaling] / 10 ** ((keys.sent_dbm or 0) / 10)
    if unit != "linear" and not scaled and (zeros := np.count_nonzero((values == 0) & present)):
        source.remarks.append(f"{zeros} entries of exactly 0 dB are read as no link")
        beta[values == 0] = 0
    if not beta.any():
        raise InputError(f"it holds no link at all. {_UNIT_HELP}")

    strongest, typical = levels_db(beta)
    floor = _HOPELESS_SNR_DB - 10 * np.log10(radio.rho_d) if scaled else _WEAKEST_DB
    if strongest >= _STRONGEST_DB and typical <= _TYPICAL_DB:
        cure = f"Correct it, or set gains.no_link if it marks a missing link. {_UNIT_HELP}"
        refuse(beta == beta.max(), f"a gain of {strongest:.0f} dB, which no link has,", cure)
    if not is_believable(strongest, typical, floor):
        raise InputError(
            f"it cannot be in gains.unit={unit} with gains.scaling={keys.scaling}: its values "
            f"({values.min():.3g} to {values.max():.3g}) would make the strongest gain "
            f"{strongest:.0f} dB and the median {typical:.0f} dB. {_UNIT_HELP} If a value marks "
            "missing links, give it as gains.no_link."
        )
    _check_best_links(values, beta, source)
    return Read(beta, labels)


def levels_db(beta: NDArray) -> NDArray:
    """Return the strongest gain, and the median of those above 0."""
    some = beta[beta > 0][:: 1 + np.count_nonzero(beta) // 10**5]
    return 10 * np.log10([beta.max(), np.median(some)])


def is_believable(strongest: float, typical: float, floor: float = _WEAKEST_DB) -> bool:
    """Whether a site can have those `levels_db`."""
    return floor < strongest < _STRONGEST_DB and typical <= _TYPICAL_DB


def _unlinked(values: NDArray, present: NDArray, source: Source) -> NDArray:
    """Where `gains.no_link` says that there is no link. In a table its text is NaN by now."""
    found = np.zeros(values.shape, bool)
    for mark in source.no_link:
        value = text.number(mark, ".")
        found |= np.isclose(values, np.nan if value is None else value, 1e-6, 0, equal_nan=True)
    if count := np.count_nonzero(found & present):
        source.remarks.append(f"{count} entries are no link, by gains.no_link")
    elif source.no_link:
        source.warnings.append("gains.no_link has no effect, since no entry has that value.")
    return found


def _check_best_links(values: NDArray, beta: NDArray, source: Source) -> None:
    """Max-min would give a device with a floor value for a link all that the others have."""
    weakest = beta[beta > 0].min()
    at_floor = beta == weakest
    is_floor = np.count_nonzero(at_floor) > 1 and weakest < beta.max()
    for axis, noun in (1, "devices"), (2, "APs"):
        best = beta.max(axis)
        lost = (best == weakest) & (is_floor and beta.shape[axis] > 1)
        if count := np.count_nonzero(lost | ((best > 0) & (best < 10 ** (_WEAKEST_DB / 10)))):
            mark = f"{values[at_floor][0]:g}"
            source.warnings.append(
                f"for {count} {noun} the best link is at or near the file's floor, {mark}. If that "
                f"marks a missing link, set gains.no_link={mark}."
            )
        if count := np.count_nonzero(best == 0):
            source.remarks.append(f"{count} {noun} have no link at all")


def _unit(source: Source, keys: GainFile, description: str) -> str:
    stated = words.unit(description)
    named = words.plain(description)
    unexplained = keys.sent_dbm is None and keys.scaling == "none"
    if unexplained and (stated == "dBm" or _NO_GAIN.search(named)):
        taken = "its header speaks of dBm, a received power or an SNR, but it is read as a gain"
        source.guess("unit", taken, "sent_dbm, the transmit power, or for an SNR gains.scaling")
    if keys.unit is not None:
        check_choice("gains.unit", keys.unit.replace("db", "dB"), ("linear", "dB", "loss_dB"))
        return keys.unit.replace("db", "dB")
    if stated == "dBm" and keys.sent_dbm is not None:
        stated = "dB"
    if stated not in ("dB", "linear"):
        raise InputError(f"gains.unit is needed, since the file states no unit. {_UNIT_HELP}")
    unit = "loss_dB" if stated == "dB" and "loss" in named else stated
    # In a wide table, the other words name its columns.
    strange = words.unknown(description) and not (
        words.VALUE.search(named) or words.stem(description)
    )
    if unexplained and strange and "unit" not in source.settled:
        source.guess("unit", f"{description!r} is taken as a gain", f"unit={unit}")
    source.by_label("unit", f"its unit is {unit}, by its labels")
    return unit


def _linear(values: NDArray, unit: str) -> NDArray:
    if unit == "linear":
        refuse(values < 0, "a negative gain", _UNIT_HELP)
        return values
    finite = values[np.isfinite(values)]
    if finite.size and finite.min() >= 0 and finite.max() < 1:
        raise InputError(f"it holds values from 0 to 1, which are not {unit}. {_UNIT_HELP}")
    with np.errstate(over="ignore"):
        return 10 ** (values / (10 if unit == "dB" else -10))
