"""Large-scale gains, in the engine's unit."""

import numpy as np
from numpy.typing import NDArray

from cfjax.errors import InputError, check_choice
from cfjax.files.site import links, words
from cfjax.files.site.source import Read, Source, refuse
from cfjax.settings import GainFile, Radio

# No radio link loses under 10 dB, nor half of a site's links under 30 dB, nor all over 200 dB.
_STRONGEST_DB, _TYPICAL_DB, _WEAKEST_DB = -10, -30, -200
# For gains said to be scaled, a best link this far below the noise means that they were not.
_HOPELESS_SNR_DB = -40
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
    unit, scaled = _unit(source, keys, description), keys.scaling != "none"
    if np.iscomplexobj(values):
        raise InputError("it holds complex numbers. Save the mean power gain, |g|², instead.")
    refuse(np.isnan(values), "NaN", "Write 0 (linear) or -inf (dB) for no link.")

    beta = _linear(values, unit) * factors[keys.scaling] * present
    if unit != "linear" and not scaled and (zeros := np.count_nonzero((values == 0) & present)):
        source.remarks.append(f"{zeros} entries of exactly 0 dB are read as no link")
        beta[values == 0] = 0
    if not beta.any():
        raise InputError(f"it holds no link at all. {_UNIT_HELP}")

    strongest, typical = 10 * np.log10([beta.max(), np.median(beta[beta > 0])])
    floor = _HOPELESS_SNR_DB - 10 * np.log10(radio.rho_d) if scaled else _WEAKEST_DB
    if not floor < strongest < _STRONGEST_DB or typical > _TYPICAL_DB:
        raise InputError(
            f"it cannot be in gains.unit={unit} with gains.scaling={keys.scaling}: its values "
            f"({values.min():.3g} to {values.max():.3g}) would make the strongest gain "
            f"{strongest:.0f} dB and the median {typical:.0f} dB. {_UNIT_HELP}"
        )
    return Read(beta, labels)


def _unit(source: Source, keys: GainFile, description: str) -> str:
    stated = words.unit(description)
    if stated == "dBm":
        source.warnings.append(
            "its header says dBm, which is a received power, but it is read as a gain. Unless 0 "
            "dBm was sent, subtract the transmit power first."
        )
    if keys.unit is not None:
        check_choice("gains.unit", keys.unit.replace("db", "dB"), ("linear", "dB", "loss_dB"))
        return keys.unit.replace("db", "dB")
    if stated not in ("dB", "linear"):
        raise InputError(f"gains.unit is needed, since the file states no unit. {_UNIT_HELP}")
    unit = "loss_dB" if stated == "dB" and "loss" in description.lower() else stated
    source.remarks.append(f"its unit is {unit}, by its labels")
    return unit


def _linear(values: NDArray, unit: str) -> NDArray:
    if unit == "linear":
        refuse(values < 0, "a negative gain", _UNIT_HELP)
        return values
    if values.min() >= 0 and values.max() < 1:
        raise InputError(f"it holds values from 0 to 1, which are not {unit}. {_UNIT_HELP}")
    with np.errstate(over="ignore"):
        return 10 ** (values / (10 if unit == "dB" else -10))
