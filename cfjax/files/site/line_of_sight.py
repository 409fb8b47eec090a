"""Each link's line of sight, relative to its gain."""

import numpy as np

from cfjax.errors import InputError
from cfjax.files.formats.contents import Labelled
from cfjax.files.site.axes import arranged
from cfjax.files.site.source import Read, Source, refuse

_ROUNDED = 1e-4  # of a share, which may have been saved with few digits
_FAINTEST = 1e-4
_UNIT = "Save h̄/√β, whose mean power over the antennas is the link's share κ/(κ + 1)."


def read(source: Source) -> Read:
    """Return ℓ, [network, ap, device, antenna]."""
    if not isinstance(content := source.load(), Labelled):
        raise InputError("a table cannot hold three axes. Save the array as .npy or .mat.")
    if content.values.ndim == 2 and content.matlab:  # it drops a last axis of length 1
        content = content._replace(values=content.values[:, :, None])
    values, labels = arranged(content, source, ("ap", "device", "antenna"))
    refuse(~np.isfinite(values), "NaN or infinity", "Write 0 where there is no line of sight.")
    share = (np.abs(values) ** 2).mean(3)
    refuse(share > 1 + _ROUNDED, "more than the link's whole power", _UNIT)
    if 0 < share.max() < _FAINTEST:
        raise InputError(f"its strongest line of sight is {share.max():.2g} of its link. {_UNIT}")
    if values.any() and not np.iscomplexobj(values) and np.isin(values, (-1, 0, 1)).all():
        source.warnings.append(
            "it holds only 0 and ±1, which look like line-of-sight states. They are read as h̄/√β, "
            f"so a link with ±1 has no fading at all. {_UNIT}"
        )
    return Read(values / np.sqrt(np.maximum(share, 1))[..., None] + 0j, labels)
