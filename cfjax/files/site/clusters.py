"""Which APs serve which devices."""

import numpy as np

from cfjax.errors import InputError
from cfjax.files.site import links
from cfjax.files.site.source import Read, Source, refuse


def read(source: Source) -> Read:
    """Return the mask, [network, ap, device]."""
    (values, labels), *_ = links.read(source)
    cure = "Write 1 where the AP serves the device, else 0."
    refuse((values != 0) & (values != 1), "a value that is neither 0 nor 1", cure)
    if not values.any():
        raise InputError(f"it serves no device at all. {cure}")
    if unserved := np.count_nonzero(~values.any(1)):
        source.remarks.append(f"{unserved} devices are served by no AP, so their rate is 0")
    return Read(values == 1, labels)
