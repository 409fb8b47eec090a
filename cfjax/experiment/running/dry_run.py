"""What `dry_run=true` shows, so that a reading can be checked before any time is spent."""

import numpy as np
from numpy.typing import NDArray

from cfjax.experiment.engine.batching import Engine
from cfjax.settings import Settings

_CORNER = 4
_TITLES = {
    "gains": "gains in dB, a row an AP and a column a device",
    "ap_positions": "x, y and any height in m, a row an AP",
    "device_positions": "x, y and any height in m, a row a device",
    "pilots": "pilots, a row a symbol and a column a device",
    "correlations": "the matrix of the first AP and device",
    "line_of_sight": "the first AP's, a row a device and a column an antenna",
    "clusters": "a row an AP and a column a device",
}


def account(engine: Engine) -> str:
    """Return a corner of each file's first network, the sizes, and the memory that is needed."""
    s = engine.job.settings
    plan = engine.plan
    needs = engine.needs
    lines = [
        f"{_source(key, s)}.path, {_TITLES[key]}:\n{_corner(key, x[0])}"
        for key, x in engine.job.site.items()
    ]
    schemes = [v.stored_name(scheme.name) for v in engine.job.variants for scheme in v.schemes]
    return "\n".join(
        [
            *lines,
            f"Sizes: M={s.M} N={s.N} K={s.K} tau={s.tau} networks={s.networks} draws={s.draws}.",
            f"Schemes: {', '.join(schemes)}.",
            f"Memory: up to {_bytes(needs.working)} a network, with {plan.workers * plan.lanes} at "
            f"a time. The results take {_bytes(needs.output * s.networks)}.",
            "This was a dry run: nothing was compiled or stored.",
        ]
    )


def _source(key: str, s: Settings) -> str:
    return key if getattr(s, key).path else "channels"


def _corner(key: str, values: NDArray) -> str:
    values = values[(0,) * (values.ndim - 2)]
    with np.errstate(divide="ignore"):
        shown = 10 * np.log10(values) if key == "gains" else values * 1
    corner = np.array2string(
        shown[:_CORNER, :_CORNER], precision=2, suppress_small=True, prefix="  "
    )
    return f"  {corner}"


def _bytes(count: int) -> str:
    return f"{count / 1e9:.3g} GB" if count >= 1e9 else f"{count / 1e6:.3g} MB"
