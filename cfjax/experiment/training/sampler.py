"""Which networks a rule is trained on: never one that a run with its scenario would judge."""

import numpy as np
from numpy.typing import NDArray

from cfjax.errors import InputError
from cfjax.settings import MAX_NETWORKS, Settings

_FRESH = 2**30  # numbers from MOST_NETWORKS on, which no run reaches


def spare_rows(s: Settings, rows: int | None) -> NDArray | None:
    """Return those of a file's `rows` networks that its run leaves out; None without a file."""
    if rows is None:
        return None
    spare = np.setdiff1d(np.arange(rows), s.first_network + np.arange(s.networks))
    if not len(spare):
        raise InputError(
            f"The scenario's files have {rows} networks, and its run would judge them all, so none "
            f"is left to train on. Give it fewer, as in networks={max(rows // 5, 1)}: training "
            "then takes the rest."
        )
    return spare


def numbers(spare: list[NDArray | None], seed: int, step: int, batch: int) -> NDArray:
    """Return a step's networks, [scenarios, batch]. They depend on no earlier step."""
    start = np.random.default_rng(seed).integers(_FRESH) + step * len(spare) * batch
    fresh = MAX_NETWORKS + (start + np.arange(len(spare) * batch).reshape(-1, batch)) % _FRESH
    sampler = np.random.default_rng([seed, step])
    chosen = [
        new if rows is None else sampler.choice(rows, batch)
        for new, rows in zip(fresh, spare, strict=True)
    ]
    return np.array(chosen, np.uint32)
