"""Reads the file at `correlations.path`, which gives each link's spatial correlation matrix R.

R is N×N, Hermitian and positive semidefinite. It is scaled to trace N, so that a link with the
large-scale gain β has the channel covariance βR.
"""

import numpy as np

from cfjax.errors import InputError
from cfjax.files.formats.contents import LabelledArray
from cfjax.files.site.axes import arrange_axes
from cfjax.files.site.source import SiteArray, Source, refuse_invalid

# A matrix saved with few digits is not exactly Hermitian or semidefinite. This is the error allowed
# in each entry, relative to the matrix's largest entry.
_ROUNDING_TOLERANCE = 1e-4
_AXES_HELP = (
    "If MATLAB shows it as N×N×APs×devices, set correlations.axes=[antenna,antenna,ap,device]."
)


def read(source: Source) -> SiteArray:
    """Return the correlation matrices, [network, ap, device, antenna, antenna].

    Rounding errors are repaired by taking the Hermitian part and setting negative eigenvalues to 0.
    Each matrix then has trace N, except that a matrix of zeros stays zero.
    """
    content = source.load()
    if not isinstance(content, LabelledArray):
        raise InputError("a table cannot hold four axes. Save the matrices as .npy or .mat.")
    values, labels = arrange_axes(content, source, ("ap", "device", "antenna", "antenna"))
    values, N = values + 0j, values.shape[-1]
    if values.ndim != 5 or values.shape[-2] != N:
        raise InputError(f"it holds {values.shape[-2]}×{N} matrices, not square ones. {_AXES_HELP}")
    refuse_invalid(~np.isfinite(values), "NaN or infinity", "Correct that matrix.")
    largest_entry = np.abs(values).max((3, 4), keepdims=True)
    values = values / np.where(largest_entry > 0, largest_entry, 1)
    asymmetry = np.abs(values - values.conj().mT).max((3, 4))
    refuse_invalid(
        asymmetry > _ROUNDING_TOLERANCE,
        "a matrix that is not Hermitian",
        f"Correct it. {_AXES_HELP}",
    )
    eigenvalues, eigenvectors = np.linalg.eigh((values + values.conj().mT) / 2)
    fault = "a matrix that is not positive semidefinite"
    refuse_invalid(
        eigenvalues[..., 0] < -_ROUNDING_TOLERANCE * N,
        fault,
        "Correct it, or save it with more digits.",
    )
    eigenvalues = np.maximum(eigenvalues, 0)
    eigenvalues *= N / np.maximum(eigenvalues.sum(-1, keepdims=True), 1e-300)
    return SiteArray((eigenvectors * eigenvalues[..., None, :]) @ eigenvectors.conj().mT, labels)
