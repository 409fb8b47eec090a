"""The choice of the networks on which `cfjax.train` trains a rule.

A scenario identifies each network by its number. Training never takes a number that a run of the
same scenario would evaluate, so the run's results are out of sample. Random networks get numbers
beyond the reach of any run. Networks from input files are the rows that the run leaves out.
"""

import numpy as np
from numpy.typing import NDArray

from cfjax.errors import InputError
from cfjax.settings import MAX_NETWORKS, Settings

# Training uses this many numbers, starting at MAX_NETWORKS, which no run reaches.
_RESERVED_NUMBER_COUNT = 2**30


def spare_rows(settings: Settings, file_network_count: int | None) -> NDArray | None:
    """Return the numbers of the input files' networks that the scenario's run does not evaluate.

    `file_network_count` is None if the networks do not come from files, and so is the result.

    Raises:
        InputError: if the run evaluates all of them.
    """
    if file_network_count is None:
        return None
    unused_rows = np.setdiff1d(
        np.arange(file_network_count), settings.first_network + np.arange(settings.networks)
    )
    if not len(unused_rows):
        raise InputError(
            f"The scenario's files have {file_network_count} networks, and its run would evaluate "
            "them all, so none is left to train on. Give the scenario fewer networks, as in "
            f"networks={max(file_network_count // 5, 1)}. Training then uses the rest."
        )
    return unused_rows


def choose_networks(
    scenario_rows: list[NDArray | None], seed: int, step: int, batch_size: int
) -> NDArray:
    """Return the numbers of one step's networks, [scenarios, batch_size].

    They do not depend on earlier steps, so a resumed training sees the same networks.

    Args:
        scenario_rows: each scenario's `spare_rows`, which are sampled with replacement. A scenario
            with None takes new networks in every step, numbered on from a seeded random start.
    """
    start = (
        np.random.default_rng(seed).integers(_RESERVED_NUMBER_COUNT)
        + step * len(scenario_rows) * batch_size
    )
    new_numbers = (
        MAX_NETWORKS
        + (start + np.arange(len(scenario_rows) * batch_size).reshape(-1, batch_size))
        % _RESERVED_NUMBER_COUNT
    )
    rng = np.random.default_rng([seed, step])
    batches = [
        new_batch if rows is None else rng.choice(rows, batch_size)
        for new_batch, rows in zip(new_numbers, scenario_rows, strict=True)
    ]
    return np.array(batches, np.uint32)
