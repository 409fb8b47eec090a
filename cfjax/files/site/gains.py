"""Reads the file at `gains.path`, and converts its values to linear large-scale gains β.

The file may hold linear gains, gains in dB or path losses in dB (`gains.unit`). They may be scaled
by the noise power (`gains.scaling`), or be received powers (`gains.sent_dbm`). A wrong unit would
give meaningless rates without any error, so gains that no real site could have are refused.
"""

import re

import numpy as np
from numpy.typing import NDArray

from cfjax.errors import InputError, check_choice
from cfjax.files.formats import text
from cfjax.files.site import links, words
from cfjax.files.site.source import SiteArray, Source, refuse_invalid
from cfjax.settings import GainFile, Radio

# On a real site, every link loses over 10 dB, at least half of the links lose 30 dB or more, and
# the best link loses under 200 dB.
_MAX_GAIN_DB = -10
_MAX_MEDIAN_GAIN_DB = -30
_MIN_BEST_GAIN_DB = -200
# If gains are said to be scaled but the best link's downlink SNR is below this, they were not.
_MIN_BEST_SNR_DB = -40
# Words in a header which suggest a received power or an SNR, and not a gain: "rssi" or "snr", say.
_POWER_OR_SNR = re.compile(r"rssi?\b|rsrp|si?nr|power")
_UNIT_HELP = (
    "Set gains.unit to linear, dB or loss_dB (path loss as positive dB). If the values were "
    "divided by the noise or multiplied by power over noise, set gains.scaling too."
)


def read(source: Source, keys: GainFile, radio: Radio) -> SiteArray:
    """Return the linear gains β, [network, ap, device], with 0 where there is no link.

    Args:
        keys: the config section `gains`.
        radio: the transmit and noise powers with which `gains.scaling` is undone.
    """
    # For each value of `gains.scaling`, the factor that turns the file's linear values into β.
    unscaling_factors = {
        "none": 1.0,
        "per_noise_mw": radio.noise_mw,
        "per_noise_w": radio.noise_mw * 1e-3,
        "uplink_snr": 1 / radio.rho_u,
        "pilot_snr": 1 / radio.rho_p,
        "downlink_snr": 1 / radio.rho_d,
    }
    check_choice("gains.scaling", keys.scaling, unscaling_factors)
    (values, labels), has_link, description = links.read(source)
    unit = _resolve_unit(source, keys, description)
    is_scaled = keys.scaling != "none"
    if np.iscomplexobj(values):
        raise InputError("it holds complex numbers. Save the mean power gain, |g|², instead.")
    has_link = has_link & ~_no_link_mask(values, has_link, source)
    refuse_invalid(
        np.isnan(values) & has_link, "NaN", "If that means no link, set gains.no_link=nan."
    )

    values = np.where(has_link, values, {"linear": 0, "dB": -np.inf, "loss_dB": np.inf}[unit])
    beta = (
        _to_linear(values, unit)
        * unscaling_factors[keys.scaling]
        / 10 ** ((keys.sent_dbm or 0) / 10)
    )
    is_plain_db = unit != "linear" and not is_scaled
    zeros = np.count_nonzero((values == 0) & has_link) if is_plain_db else 0
    if zeros:
        source.remarks.append(f"{zeros} entries of exactly 0 dB are read as no link")
        beta[values == 0] = 0
    if not beta.any():
        raise InputError(f"it holds no link at all. {_UNIT_HELP}")

    strongest_db, median_db = levels_db(beta)
    floor_db = _MIN_BEST_SNR_DB - 10 * np.log10(radio.rho_d) if is_scaled else _MIN_BEST_GAIN_DB
    # With a plausible median, an impossible gain is probably an outlier and not a wrong unit.
    if strongest_db >= _MAX_GAIN_DB and median_db <= _MAX_MEDIAN_GAIN_DB:
        remedy = f"Correct it, or set gains.no_link if it marks a missing link. {_UNIT_HELP}"
        refuse_invalid(
            beta == beta.max(), f"an impossibly high gain of {strongest_db:.0f} dB", remedy
        )
    if not is_plausible(strongest_db, median_db, floor_db):
        raise InputError(
            f"it cannot be in gains.unit={unit} with gains.scaling={keys.scaling}: its values "
            f"({values.min():.3g} to {values.max():.3g}) would make the strongest gain "
            f"{strongest_db:.0f} dB and the median {median_db:.0f} dB. {_UNIT_HELP} If a value "
            "marks missing links, give it as gains.no_link."
        )
    _check_best_links(values, beta, source)
    return SiteArray(beta, labels)


def levels_db(beta: NDArray) -> NDArray:
    """Return the strongest gain and the median of the non-zero gains, both in dB.

    For speed, the median is taken over a subsample of at most 10⁵ gains.
    """
    sample = beta[beta > 0][:: 1 + np.count_nonzero(beta) // 10**5]
    return 10 * np.log10([beta.max(), np.median(sample)])


def is_plausible(
    strongest_db: float, median_db: float, floor_db: float = _MIN_BEST_GAIN_DB
) -> bool:
    """Return whether a real site could have these two levels, which `levels_db` computes.

    Args:
        floor_db: the level that the strongest gain must exceed.
    """
    return floor_db < strongest_db < _MAX_GAIN_DB and median_db <= _MAX_MEDIAN_GAIN_DB


def _no_link_mask(values: NDArray, is_listed: NDArray, source: Source) -> NDArray:
    """Return where the values equal one of the markers in `gains.no_link`.

    A marker that is a word matches NaN, because the table reader has turned such cells into NaN.
    """
    is_marked = np.zeros(values.shape, bool)
    for marker in source.no_link:
        value = text.parse_number(marker, ".")
        is_marked |= np.isclose(values, np.nan if value is None else value, 1e-6, 0, equal_nan=True)
    if count := np.count_nonzero(is_marked & is_listed):
        source.remarks.append(f"{count} entries match gains.no_link and are read as no link")
    elif source.no_link:
        source.warnings.append("gains.no_link has no effect, since no entry has that value.")
    return is_marked


def _check_best_links(values: NDArray, beta: NDArray, source: Source) -> None:
    """Warn of devices and APs whose best link seems to be a marker for no link.

    Some files give missing links a floor value, such as −250 dB. If that were read as a gain,
    max-min power control would sacrifice every other device's rate to a device that has no better
    link. Devices and APs without any link are only noted.
    """
    weakest = beta[beta > 0].min()
    at_floor = beta == weakest
    has_floor = np.count_nonzero(at_floor) > 1 and weakest < beta.max()
    for axis, noun in (1, "devices"), (2, "APs"):
        best_gain = beta.max(axis)
        best_at_floor = (best_gain == weakest) & (has_floor and beta.shape[axis] > 1)
        if count := np.count_nonzero(
            best_at_floor | ((best_gain > 0) & (best_gain < 10 ** (_MIN_BEST_GAIN_DB / 10)))
        ):
            marker = f"{values[at_floor][0]:g}"
            source.warnings.append(
                f"for {count} {noun} the best link is at or near the weakest in the file, "
                f"{marker}. If that marks a missing link, set gains.no_link={marker}."
            )
        if count := np.count_nonzero(best_gain == 0):
            source.remarks.append(f"{count} {noun} have no link at all")


def _resolve_unit(source: Source, keys: GainFile, description: str) -> str:
    """Return "linear", "dB" or "loss_dB", from `gains.unit` or else from the file's description.

    There is a warning if the description suggests some quantity other than a gain.
    """
    stated_unit = words.unit(description)
    description_words = words.normalise(description)
    read_as_gain = keys.sent_dbm is None and keys.scaling == "none"
    if read_as_gain and (stated_unit == "dBm" or _POWER_OR_SNR.search(description_words)):
        assumption = "its header mentions dBm, a received power or an SNR, but it is read as a gain"
        source.record_guess(
            "unit", assumption, "sent_dbm, the transmit power, or for an SNR with gains.scaling"
        )
    if keys.unit is not None:
        check_choice("gains.unit", keys.unit.replace("db", "dB"), ("linear", "dB", "loss_dB"))
        return keys.unit.replace("db", "dB")
    if stated_unit == "dBm" and keys.sent_dbm is not None:
        stated_unit = "dB"
    if stated_unit not in ("dB", "linear"):
        raise InputError(f"gains.unit is needed, since the file states no unit. {_UNIT_HELP}")
    unit = "loss_dB" if stated_unit == "dB" and "loss" in description_words else stated_unit
    # Unknown words beside numbers are a wide table's column names, so they raise no doubt.
    is_unknown_quantity = words.unrecognised(description) and not (
        words.VALUE_PATTERN.search(description_words) or words.stem(description)
    )
    if read_as_gain and is_unknown_quantity and "unit" not in source.settled:
        source.record_guess("unit", f"{description!r} is taken as a gain", f"unit={unit}")
    source.settle_by_labels("unit", f"its unit is {unit}, by its labels")
    return unit


def _to_linear(values: NDArray, unit: str) -> NDArray:
    """Convert values in that unit to linear gains, and refuse those that cannot be in it."""
    if unit == "linear":
        refuse_invalid(values < 0, "a negative gain", _UNIT_HELP)
        return values
    finite = values[np.isfinite(values)]
    if finite.size and finite.min() >= 0 and finite.max() < 1:
        raise InputError(f"it holds values from 0 to 1, which are not {unit}. {_UNIT_HELP}")
    with np.errstate(over="ignore"):
        return 10 ** (values / (10 if unit == "dB" else -10))
