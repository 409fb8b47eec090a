"""The arrays of a user's site, checked and in the engine's units and axis order."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from cfjax.errors import InputError, check_choice
from cfjax.files.arrays import read_array
from cfjax.settings import ArrayFile, GainFile, Radio

Notify = Callable[[str], None]

# No radio link loses under 10 dB, nor half of a site's links under 30 dB, nor all over 200 dB.
_STRONGEST_DB, _TYPICAL_DB, _WEAKEST_DB = -10, -30, -200
# For gains said to be scaled, a best link this far below the noise means that they were not.
_HOPELESS_SNR_DB = -40
# A matrix may miss being Hermitian and semidefinite by this much: it was saved with few digits.
_ROUNDED = 1e-4
_UNIT_HELP = (
    "Set gains.unit to linear, dB or loss_dB (path loss as positive dB). If the values were "
    "divided by the noise or multiplied by power over noise, set gains.scaling too."
)


def read_gains(source: GainFile, radio: Radio, notify: Notify) -> NDArray:
    """Return linear β, [network, ap, device]."""
    factors = {
        "none": 1.0,
        "per_noise_mw": radio.noise_mw,
        "per_noise_w": radio.noise_mw * 1e-3,
        "uplink_snr": 1 / radio.rho_u,
        "pilot_snr": 1 / radio.rho_p,
        "downlink_snr": 1 / radio.rho_d,
    }
    if source.unit is None:
        raise InputError(f"gains.unit is needed with gains.path. {_UNIT_HELP}")
    unit = source.unit.replace("db", "dB")
    check_choice("gains.unit", unit, ("linear", "dB", "loss_dB"))
    check_choice("gains.scaling", source.scaling, factors)
    values = _arrange(read_array(source, "gains"), source, "gains", ("ap", "device"))
    where, scaled = f"gains.path={source.path}", source.scaling != "none"
    if np.iscomplexobj(values):
        raise InputError(f"{where} holds complex numbers. Save the mean power gain, |g|², instead.")
    _refuse(np.isnan(values), f"{where} holds NaN", "Write 0 (linear) or -inf (dB) for no link.")

    if unit == "linear":
        _refuse(values < 0, f"{where} holds a negative gain", _UNIT_HELP)
        beta = values * factors[source.scaling]
    else:
        if values.min() >= 0 and values.max() < 1:
            raise InputError(
                f"{where} holds values from 0 to 1, which are not {unit}. {_UNIT_HELP}"
            )
        with np.errstate(over="ignore"):
            beta = 10 ** (values / (10 if unit == "dB" else -10)) * factors[source.scaling]
        if not scaled and (zeros := np.count_nonzero(values == 0)):
            notify(f"{where}: {zeros} entries of exactly 0 dB are read as no link.")
            beta[values == 0] = 0
    if not beta.any():
        raise InputError(f"{where} holds no link at all. {_UNIT_HELP}")

    strongest, typical = 10 * np.log10([beta.max(), np.median(beta[beta > 0])])
    floor = _HOPELESS_SNR_DB - 10 * np.log10(radio.rho_d) if scaled else _WEAKEST_DB
    if not floor < strongest < _STRONGEST_DB or typical > _TYPICAL_DB:
        raise InputError(
            f"{where} cannot be in gains.unit={unit} with gains.scaling={source.scaling}: its "
            f"values ({values.min():.3g} to {values.max():.3g}) would make the strongest gain "
            f"{strongest:.0f} dB and the median {typical:.0f} dB. {_UNIT_HELP}"
        )
    return beta


def read_positions(source: ArrayFile, key: str) -> NDArray:
    """Return x and y in metres, [network, point, 2]."""
    values, point = read_array(source, key), key.removesuffix("_positions")
    where = f"{key}.path={source.path}"
    if np.iscomplexobj(values):
        if source.axes is None and values.ndim == 2 and 1 in values.shape:
            values = values.ravel()
        elif source.axes is None and values.ndim == 2:
            raise InputError(
                f"{where} holds a complex matrix {list(values.shape)}. Set {key}.axes to "
                f"[network,{point}] or [{point},network]."
            )
        values = _arrange(values, source, key, (point,))
        values = np.stack([values.real, values.imag], axis=-1)
    else:
        if source.axes is None and values.ndim == 2 and len(values) == 2 and values.shape[1] > 3:
            values = values.T
        values = _arrange(values, source, key, (point, "coordinate"))
    if values.shape[2] != 2:
        raise InputError(
            f"{where} has {values.shape[2]} coordinates a point. Keep only x and y (heights are "
            f"propagation keys), or give the order with {key}.axes."
        )
    _refuse(~np.isfinite(values), f"{where} holds NaN or infinity", "Correct that position.")
    if 0 < np.ptp(values, axis=1).max() < 2 and values.shape[1] > 2:
        raise InputError(
            f"{where} spans under 2 m, so it seems to be in km or degrees. Use metres."
        )
    return values


def read_pilots(source: ArrayFile) -> NDArray:
    """Return pilots with unit columns, [network, symbol, device]."""
    values = _arrange(read_array(source, "pilots"), source, "pilots", ("symbol", "device"))
    where, lengths = f"pilots.path={source.path}", np.linalg.norm(values, axis=1, keepdims=True)
    _refuse(~np.isfinite(values), f"{where} holds NaN or infinity", "Correct that pilot.")
    if not lengths.min() > 0.99 * lengths.max():
        raise InputError(
            f"{where}: the pilots' lengths range from {lengths.min():.3g} to {lengths.max():.3g}. "
            "Scale all to one length or, if each row is a pilot, set pilots.axes=[device,symbol]."
        )
    return (values / lengths).astype(complex)


def read_correlations(source: ArrayFile) -> NDArray:
    """Return matrices of trace N, or of zeros, [network, ap, device, antenna, antenna]."""
    axes = ("ap", "device", "antenna", "antenna")
    values = _arrange(read_array(source, "correlations"), source, "correlations", axes) + 0j
    where, N = f"correlations.path={source.path}", values.shape[-1]
    order = (
        "If MATLAB shows it as N×N×APs×devices, set correlations.axes=[antenna,antenna,ap,device]."
    )
    if values.shape[-2] != N:
        raise InputError(f"{where} holds {values.shape[-2]}×{N} matrices, not square ones. {order}")
    _refuse(~np.isfinite(values), f"{where} holds NaN or infinity", "Correct that matrix.")
    size = np.abs(values).max((3, 4), keepdims=True)
    values = values / np.where(size > 0, size, 1)
    skew = np.abs(values - values.conj().mT).max((3, 4))
    _refuse(
        skew > _ROUNDED, f"{where} holds a matrix that is not Hermitian", f"Correct it. {order}"
    )
    powers, directions = np.linalg.eigh((values + values.conj().mT) / 2)
    fault = f"{where} holds a matrix that is not positive semidefinite"
    _refuse(powers[..., 0] < -_ROUNDED * N, fault, "Correct it, or save it with more digits.")
    powers = np.maximum(powers, 0)
    powers *= N / np.maximum(powers.sum(-1, keepdims=True), 1e-300)
    return np.ascontiguousarray((directions * powers[..., None, :]) @ directions.conj().mT)


def read_clusters(source: ArrayFile, notify: Notify) -> NDArray:
    """Return the mask, [network, ap, device]."""
    values = _arrange(read_array(source, "clusters"), source, "clusters", ("ap", "device"))
    where, cure = f"clusters.path={source.path}", "Write 1 where the AP serves the device, else 0."
    _refuse((values != 0) & (values != 1), f"{where} holds a value that is neither 0 nor 1", cure)
    if not values.any():
        raise InputError(f"{where} serves no device at all. {cure}")
    if unserved := np.count_nonzero(~values.any(1)):
        notify(f"{where}: {unserved} devices are served by no AP, so their rate is 0.")
    return values == 1


def _arrange(values: NDArray, source: ArrayFile, key: str, axes: tuple[str, ...]) -> NDArray:
    """Return the array as [network, *axes]."""
    order = ["network", *axes]
    given = source.axes or (order if values.ndim > len(axes) else order[1:])
    if sorted(given) not in (sorted(order), sorted(axes)):
        raise InputError(
            f"{key}.axes=[{','.join(given)}] must list {', '.join(axes)} and perhaps network, "
            "in the file's order."
        )
    if given[-1] == "network" and values.ndim == len(axes):
        given = given[:-1]  # MATLAB drops a last axis of length 1
    if values.ndim != len(given) or values.size == 0:
        raise InputError(
            f"{key}.path={source.path} has shape {list(values.shape)}, which does not fit the axes "
            f"[{','.join(given)}]. Correct the array, {key}.axes or {key}.variable."
        )
    if "network" not in given:
        values, given = values[None], ["network", *given]
    # An axis named twice keeps its order: rows, then columns.
    places = sorted(range(len(given)), key=lambda i: order.index(given[i]))
    return np.ascontiguousarray(values.transpose(places))


def _refuse(faults: NDArray, what: str, cure: str) -> None:
    if faults.any():
        place = [int(i) for i in np.unravel_index(faults.argmax(), faults.shape)]
        raise InputError(f"{what} at index {place[len(faults) == 1 :]}, counted from 0. {cure}")
