"""Each link's spatial correlation matrix."""

import numpy as np

from cfjax.errors import InputError
from cfjax.files.formats.contents import Labelled
from cfjax.files.site.axes import arranged
from cfjax.files.site.source import Read, Source, refuse

# A matrix may miss being Hermitian and semidefinite by this much: it was saved with few digits.
_ROUNDED = 1e-4
_ORDER = "If MATLAB shows it as N×N×APs×devices, set correlations.axes=[antenna,antenna,ap,device]."


def read(source: Source) -> Read:
    """Return matrices of trace N, or of zeros, [network, ap, device, antenna, antenna]."""
    if not isinstance(content := source.load(), Labelled):
        raise InputError("a table cannot hold four axes. Save the matrices as .npy or .mat.")
    values, labels = arranged(content, source, ("ap", "device", "antenna", "antenna"))
    values, N = values + 0j, values.shape[-1]
    if values.ndim != 5 or values.shape[-2] != N:
        raise InputError(f"it holds {values.shape[-2]}×{N} matrices, not square ones. {_ORDER}")
    refuse(~np.isfinite(values), "NaN or infinity", "Correct that matrix.")
    size = np.abs(values).max((3, 4), keepdims=True)
    values = values / np.where(size > 0, size, 1)
    skew = np.abs(values - values.conj().mT).max((3, 4))
    refuse(skew > _ROUNDED, "a matrix that is not Hermitian", f"Correct it. {_ORDER}")
    powers, directions = np.linalg.eigh((values + values.conj().mT) / 2)
    fault = "a matrix that is not positive semidefinite"
    refuse(powers[..., 0] < -_ROUNDED * N, fault, "Correct it, or save it with more digits.")
    powers = np.maximum(powers, 0)
    powers *= N / np.maximum(powers.sum(-1, keepdims=True), 1e-300)
    return Read((directions * powers[..., None, :]) @ directions.conj().mT, labels)
