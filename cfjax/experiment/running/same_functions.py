"""Checks, before a stored run resumes, that the user's functions have not changed.

A fingerprint of the code is not enough, because a function can depend on anything, such as a file
of weights. So the functions are also tested by their behaviour: the first stored network is
computed again, and the results are compared with the stored ones.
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

# Another processor or another version of JAX changes a result by up to a fifth of this.
_RELATIVE_TOLERANCE = {"float64": 1e-4, "float32": 5e-3}
# How often a network is recomputed to find out whether a function is random. Once is not enough,
# because a random choice among a few alternatives can repeat by chance.
_REPEATS = 3
_COMPARED_DATASETS = ("rate", "power", "link_power", "served", "total_power")


def check(
    run_folder: RunFolder,
    functions: Functions,
    engine: Engine,
    new_engine: Callable[[], Engine],
    warn: Callable[[str], None],
) -> None:
    """Refuse a folder whose results were computed with other versions of the user's functions.

    A scheme whose results differ each time that they are computed cannot be verified, so it only
    gets a warning.

    Args:
        new_engine: builds another engine. That traces the functions again, and so reveals random
            numbers that they draw while being traced.
    """

    def compute_first_network(engine: Engine) -> Batch:
        return next(engine.run(run_folder.first, run_folder.first + 1, console.note))[1]

    recomputed = compute_first_network(engine)
    for fingerprints in run_folder.fingerprints:
        if edited := functions.edited_since(fingerprints):
            raise run_folder.different_run_error(f"the content of {edited[0]} has changed")

    changed = differing = _differing_schemes(
        engine.job, run_folder.read_first_network(), recomputed
    )
    for _ in range(_REPEATS):
        if changed:
            unrepeatable = _differing_schemes(
                engine.job, recomputed, compute_first_network(new_engine())
            )
            changed = [scheme for scheme in changed if scheme not in unrepeatable]
    if changed:
        raise run_folder.different_run_error(
            f"{changed[0]} now gives other results for network {run_folder.first}, so a function "
            "of yours has changed, or something that it uses"
        )
    for scheme in differing:
        warn(
            f"{scheme} gives other results each time that network {run_folder.first} is computed, "
            "so cfjax cannot tell whether your function has changed since the stored run. If it "
            "has, add overwrite=true. To make it repeatable, seed its random numbers with "
            "network.key."
        )


def _differing_schemes(job: Job, reference: Batch, recomputed: Batch) -> list[str]:
    """Return the schemes that depend on a user's code, and whose results differ beyond rounding."""
    tolerance = _RELATIVE_TOLERANCE[job.settings.precision]
    datasets = [*_COMPARED_DATASETS, *(f"metrics/{name}" for name in job.settings.metrics)]

    def differs(scheme: str) -> bool:
        paths = (
            {f"schemes/{scheme}/{name}" for name in datasets} & reference.keys() & recomputed.keys()
        )
        return not all(_agree(reference[path], recomputed[path], tolerance) for path in paths)

    return [
        variant.stored_name(scheme.name)
        for variant in job.variants
        for scheme in variant.schemes
        if variant.depends_on_user_code(scheme) and differs(variant.stored_name(scheme.name))
    ]


def _agree(reference: NDArray, recomputed: NDArray, tolerance: float) -> bool:
    """Return whether two versions of a dataset are equal within a relative tolerance."""
    if np.isnan(reference).all():  # The release that simulated this network lacked the dataset.
        return True
    # Where the exact answer is zero, a solver returns small numbers, which need not agree closely.
    absolute_tolerance = 0.01 * tolerance * np.nanmax(np.abs(reference))
    return np.allclose(
        reference, recomputed, rtol=tolerance, atol=absolute_tolerance, equal_nan=True
    )
