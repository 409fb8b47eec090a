"""Reads the file at `clusters.path`, which says which APs serve which devices."""

import numpy as np

from cfjax.errors import InputError
from cfjax.files.site import links
from cfjax.files.site.source import SiteArray, Source, refuse_invalid


def read(source: Source) -> SiteArray:
    """Return a boolean mask, [network, ap, device], that is true where the AP serves the device."""
    (values, labels), *_ = links.read(source)
    remedy = "Write 1 where the AP serves the device, else 0."
    refuse_invalid((values != 0) & (values != 1), "a value that is neither 0 nor 1", remedy)
    if not values.any():
        raise InputError(f"it serves no device at all. {remedy}")
    if unserved := np.count_nonzero(~values.any(1)):
        source.remarks.append(f"{unserved} devices are served by no AP, so their rate is 0")
    return SiteArray(values == 1, labels)
