"""Reads the file at `line_of_sight.path`, which gives each link's line-of-sight component.

In Rician fading, a link with the large-scale gain β has a line-of-sight component h̄. The file
holds ℓ = h̄/√β. The mean of |ℓ|² over the antennas is the line of sight's share of the link's
power, κ/(κ + 1), where κ is the Rician factor.
"""

import numpy as np

from cfjax.errors import InputError
from cfjax.files.formats.contents import LabelledArray
from cfjax.files.site.axes import arrange_axes
from cfjax.files.site.source import SiteArray, Source, refuse_invalid

# A share may exceed 1 by this much, because the file may have been saved with few digits.
_ROUNDING_TOLERANCE = 1e-4
# If the largest share is below this, the values were probably not divided by √β.
_MIN_LARGEST_SHARE = 1e-4
_UNIT_HELP = "Save h̄/√β, whose mean power over the antennas is the link's share κ/(κ + 1)."


def read(source: Source) -> SiteArray:
    """Return the complex vectors ℓ = h̄/√β, [network, ap, device, antenna].

    A vector whose share exceeds 1 through rounding is scaled down to a share of 1.
    """
    content = source.load()
    if not isinstance(content, LabelledArray):
        raise InputError("a table cannot hold three axes. Save the array as .npy or .mat.")
    if content.values.ndim == 2 and content.matlab:  # MATLAB drops a last axis of length 1.
        content = content._replace(values=content.values[:, :, None])
    values, labels = arrange_axes(content, source, ("ap", "device", "antenna"))
    refuse_invalid(
        ~np.isfinite(values), "NaN or infinity", "Write 0 where there is no line of sight."
    )
    share = (np.abs(values) ** 2).mean(3)
    refuse_invalid(share > 1 + _ROUNDING_TOLERANCE, "more than the link's whole power", _UNIT_HELP)
    if 0 < share.max() < _MIN_LARGEST_SHARE:
        raise InputError(
            f"its strongest line of sight carries only {share.max():.2g} of its link's power. "
            f"{_UNIT_HELP}"
        )
    if values.any() and not np.iscomplexobj(values) and np.isin(values, (-1, 0, 1)).all():
        source.warnings.append(
            "it holds only 0 and ±1, which look like line-of-sight states. They are read as h̄/√β, "
            f"so a link with ±1 has no fading at all. {_UNIT_HELP}"
        )
    return SiteArray(values / np.sqrt(np.maximum(share, 1))[..., None] + 0j, labels)
