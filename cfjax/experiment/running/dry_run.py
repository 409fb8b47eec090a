"""Writes the summary that `dry_run=true` prints in place of running the job.

It lets the user check how the input files were read, and how much memory the run needs, before any
time is spent on compiling or simulating.
"""

import numpy as np
from numpy.typing import NDArray

from cfjax.experiment.engine.batching import Engine
from cfjax.settings import Settings

_PREVIEW_SIZE = 4  # the number of rows and of columns that are shown of each array
_CAPTIONS = {
    "gains": "gains in dB, one row per AP and one column per device",
    "ap_positions": "x, y and any height in m, one row per AP",
    "device_positions": "x, y and any height in m, one row per device",
    "pilots": "pilots, one row per symbol and one column per device",
    "correlations": "the matrix of the first AP and device",
    "line_of_sight": "the first AP's links, one row per device and one column per antenna",
    "groups": "each group's APs, counted from 0, one row per group",
    "clusters": "one row per AP and one column per device",
}


def summary(engine: Engine) -> str:
    """Return a preview of each input array, and the run's sizes, schemes and memory needs."""
    settings = engine.job.settings
    plan = engine.plan
    needs = engine.needs
    previews = [
        f"{_source_section(key, settings)}.path, {_CAPTIONS[key]}:\n{_preview(key, array[0])}"
        for key, array in engine.job.site.items()
    ]
    schemes = [
        variant.stored_name(scheme.name)
        for variant in engine.job.variants
        for scheme in variant.schemes
    ]
    return "\n".join(
        [
            *previews,
            f"Sizes: M={settings.M} N={settings.N} K={settings.K} tau={settings.tau} "
            f"networks={settings.networks} draws={settings.draws}.",
            f"Schemes: {', '.join(schemes)}.",
            f"Memory: up to {_format_bytes(needs.peak_bytes)} per network, with "
            f"{plan.workers * plan.lanes} at a time. The results take "
            f"{_format_bytes(needs.output_bytes * settings.networks)}.",
            "This was a dry run: nothing was compiled or stored.",
        ]
    )


def _source_section(key: str, settings: Settings) -> str:
    """Return the section whose file gave an array: its own, or else that of the channel draws."""
    return key if getattr(settings, key).path else "channels"


def _preview(key: str, values: NDArray) -> str:
    """Format the top left corner of the first matrix in one network's array."""
    values = values[(0,) * (values.ndim - 2)]
    with np.errstate(divide="ignore"):
        # Multiplying by 1 shows booleans as 0 and 1.
        displayed = 10 * np.log10(values) if key == "gains" else values * 1
    corner = np.array2string(
        displayed[:_PREVIEW_SIZE, :_PREVIEW_SIZE], precision=2, suppress_small=True, prefix="  "
    )
    return f"  {corner}"


def _format_bytes(count: int) -> str:
    return f"{count / 1e9:.3g} GB" if count >= 1e9 else f"{count / 1e6:.3g} MB"
