"""Whether the user's functions are still those of a stored run.

A function can depend on anything, such as a file of weights. So it is judged by what it does: one
stored network is computed again.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from cfjax import console
from cfjax.experiment.engine.batching import Engine
from cfjax.experiment.setup.functions import Functions
from cfjax.files.checkpoints import RunFolder
from cfjax.files.results import Batch
from cfjax.simulation.job import Job

# Relative. Another processor or JAX moves a result by up to a fifth of this.
_ROUNDING = {"float64": 1e-4, "float32": 5e-3}
# A random choice among a few can repeat itself by chance.
_REPEATS = 3
_RESULTS = ("rate", "power", "link_power", "served", "total_power")


def check(
    store: RunFolder,
    functions: Functions,
    engine: Engine,
    another: Callable[[], Engine],
    warn: Callable[[str], None],
) -> None:
    """Refuse a folder that other functions filled. `another` engine traces them afresh."""

    def computed(by: Engine) -> Batch:
        return next(by.run(store.first, store.first + 1, console.note))[1]

    now = computed(engine)
    for fingerprints in store.fingerprints:
        if edited := functions.edited_since(fingerprints):
            raise store.different(f"the content of {edited[0]} has changed")

    changed = differing = _differing(engine.job, store.first_network(), now)
    for _ in range(_REPEATS):
        if changed:
            random = _differing(engine.job, now, computed(another()))
            changed = [scheme for scheme in changed if scheme not in random]
    if changed:
        raise store.different(
            f"{changed[0]} now gives other results for network {store.first}, so a function of "
            "yours has changed, or something that it uses"
        )
    for scheme in differing:
        warn(
            f"{scheme} gives other results each time that network {store.first} is computed, so "
            "cfjax cannot tell whether your function has changed since the stored run. If it has, "
            "add overwrite=true. To make it repeatable, seed its random numbers with network.key."
        )


def _differing(job: Job, first: Batch, second: Batch) -> list[str]:
    """The schemes that a user's function bears on, and whose results differ beyond rounding."""
    tolerance = _ROUNDING[job.settings.precision]
    names = [*_RESULTS, *(f"metrics/{name}" for name in job.settings.metrics)]

    def differs(scheme: str) -> bool:
        keys = {f"schemes/{scheme}/{name}" for name in names} & first.keys() & second.keys()
        return not all(_close(first[key], second[key], tolerance) for key in keys)

    return [
        variant.stored_name(scheme.name)
        for variant in job.variants
        for scheme in variant.schemes
        if variant.has_users_code(scheme) and differs(variant.stored_name(scheme.name))
    ]


def _close(first: NDArray, second: NDArray, tolerance: float) -> bool:
    if np.isnan(first).all():  # the release that simulated this network did not store it
        return True
    floor = 0.01 * tolerance * np.nanmax(np.abs(first))  # a solver's zeros are only small
    return np.allclose(first, second, rtol=tolerance, atol=floor, equal_nan=True)
