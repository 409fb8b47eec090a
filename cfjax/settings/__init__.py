"""The typed settings of a run, with one declaration for each config key.

A key is a field of its section's dataclass. Its validation, its label in figures and its row in the
manual are all derived from that declaration. A test checks that the defaults in `configs/` agree
with it.

- `declaration` defines `Key`, and the functions that declare keys and sections.
- `run` holds `Settings`, the top level of the config of `cfjax`, and `training` holds
  `TrainSettings`, that of `cfjax-train`.
- `physics`, `hardware`, `links`, `access`, `battery` and `inputs` hold the sections: the physical
  model, impairments and motion, the options of the schemes, grant-free access, batteries and files.
- `reporting` holds the sections that say when a run may stop, and what its table shows.
- `stored` lists all keys by their dotted names, and brings the config of a stored run up to date.
"""

from cfjax.settings.declaration import Key, Role, declared_keys
from cfjax.settings.inputs import ArrayFile, GainFile, PositionFile
from cfjax.settings.links import BOUNDS, DECODINGS, THROUGHPUTS
from cfjax.settings.physics import SHADOWING_KINDS, PowerModel, Propagation, Radio
from cfjax.settings.run import MAX_NETWORKS, Settings
from cfjax.settings.stored import (
    FUNCTION_KEYS,
    KEYS,
    OPEN_SECTIONS,
    OPERATIONAL_KEYS,
    collapse_function_keys,
    flatten,
    upgrade_config,
)
from cfjax.settings.training import FineTuneSettings, FitSettings, TrainSettings

__all__ = [
    "BOUNDS",
    "DECODINGS",
    "FUNCTION_KEYS",
    "KEYS",
    "MAX_NETWORKS",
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
    "collapse_function_keys",
    "declared_keys",
    "flatten",
    "upgrade_config",
]
