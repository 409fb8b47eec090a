"""The settings of a run. Each key is declared once, where its section is.

Its checks, its label and its row in the manual follow from that, and a test holds the defaults in
`configs/` to it.
"""

from cfjax.settings.declaration import Key, Role, declared
from cfjax.settings.inputs import ArrayFile, GainFile, PositionFile
from cfjax.settings.links import BOUNDS, DECODINGS, THROUGHPUTS
from cfjax.settings.physics import SHADOWING_KINDS, PowerModel, Propagation, Radio
from cfjax.settings.run import MOST_NETWORKS, Settings
from cfjax.settings.stored import (
    FUNCTION_KEYS,
    KEYS,
    OPEN_SECTIONS,
    OPERATIONAL_KEYS,
    flatten,
    with_later_keys,
    with_plain_names,
)
from cfjax.settings.training import FineTuneSettings, FitSettings, TrainSettings

__all__ = [
    "BOUNDS",
    "DECODINGS",
    "FUNCTION_KEYS",
    "KEYS",
    "MOST_NETWORKS",
    "OPEN_SECTIONS",
    "OPERATIONAL_KEYS",
    "SHADOWING_KINDS",
    "THROUGHPUTS",
    "ArrayFile",
    "FineTuneSettings",
    "FitSettings",
    "GainFile",
    "Key",
    "PositionFile",
    "PowerModel",
    "Propagation",
    "Radio",
    "Role",
    "Settings",
    "TrainSettings",
    "declared",
    "flatten",
    "with_later_keys",
    "with_plain_names",
]
