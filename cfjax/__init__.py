"""Batched Monte Carlo simulation and certified power control for cell-free massive MIMO.

Equation and algorithm numbers are those of H. Yan, A. Ashikhmin and H. Yang, "A Scalable and
Energy Efficient IoT System Supported by Cell-Free Massive MIMO".
"""

import importlib
from typing import Any

from cfjax import forks  # noqa: F401  # it must be watching before the user forks
from cfjax.errors import InputError
from cfjax.status import Status

__all__ = ["Answer", "InputError", "Scenario", "Status", "__version__", "run", "train"]
__version__ = "0.3.0"

_HOMES = {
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
    """Import on first use, so that `import cfjax` needs neither JAX nor Hydra."""
    if name in _HOMES:
        return getattr(importlib.import_module(_HOMES[name]), name)
    if name in _PACKAGES:
        return importlib.import_module(f"cfjax.{name}")
    raise AttributeError(f"module 'cfjax' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, *_PACKAGES]
