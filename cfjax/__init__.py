"""Batched Monte Carlo simulation and certified power control for cell-free massive MIMO.

Equation and algorithm numbers are those of "the paper": H. Yan, A. Ashikhmin and H. Yang, "A
Scalable and Energy Efficient IoT System Supported by Cell-Free Massive MIMO".

Entry points:
    run: simulate many random networks, and return the results.
    Scenario: draw and evaluate one network at a time, also under `jit`, `vmap` and `grad`.
    train: learn the weights of a power control rule.

Public modules:
    network: positions, large-scale fading and pilots.
    estimation: channel estimation.
    uplink, downlink: the SINRs and power control algorithms of the paper.
    power: power control from SINR coefficients.
    access: activity detection and packet errors under grant-free access.
    metrics: rate, throughput and energy efficiency.
    schemes: the types for writing your own stages, and the built-in power rules.
    learning: helpers for learned power control.
    files, report: reading results and models, and making tables and figures.

The other packages are internal. `settings` defines the config keys, `processing` holds combining
and precoding, `simulation` joins the stages into the pipeline, `experiment` runs the pipeline in
batches, and `numerics` holds the numerical tools that they share.
"""

import importlib
from typing import Any

from cfjax import forks  # noqa: F401  # its fork hooks must be installed before the user forks
from cfjax.errors import InputError
from cfjax.status import Status

__all__ = ["Answer", "InputError", "Scenario", "Status", "__version__", "run", "train"]
__version__ = "0.4.0"

_DEFINING_MODULES = {
    "Answer": "cfjax.processing.data.answers",
    "Scenario": "cfjax.experiment.scenario.scenario",
    "run": "cfjax.experiment.running.run_function",
    "train": "cfjax.experiment.training.train_function",
}
_PACKAGES = [
    "access",
    "downlink",
    "estimation",
    "files",
    "learning",
    "metrics",
    "network",
    "power",
    "report",
    "schemes",
    "uplink",
]


def __getattr__(name: str) -> Any:
    """Import a public name on first use, so that `import cfjax` loads neither JAX nor Hydra."""
    if name in _DEFINING_MODULES:
        item = getattr(importlib.import_module(_DEFINING_MODULES[name]), name)
        importlib.import_module("cfjax.numerics.signatures").shorten_signatures([item])
        return globals().setdefault(name, item)
    if name in _PACKAGES:
        return importlib.import_module(f"cfjax.{name}")
    raise AttributeError(f"module 'cfjax' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, *_PACKAGES]
