"""The values of hardware impairments and speeds that a user passes to `Scenario.evaluate`.

They replace the scenario's own values for one call, so that JAX can differentiate by them.
"""

import dataclasses
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array

from cfjax.errors import InputError, check_choice
from cfjax.experiment.scenario.given_arrays import as_array
from cfjax.settings import KEYS, Settings
from cfjax.simulation.scheme import Caller

# The continuous keys, with the largest value that each may have.
_LARGEST = {
    "hardware.device_evm": 1.0,
    "hardware.ap_evm": 1.0,
    "hardware.fronthaul_mbit_s": jnp.inf,
    "hardware.phase_error_deg": 360.0,
    "motion.speed_kmh": jnp.inf,
}


def check_keys(sections: dict[str, Any], settings: Settings) -> dict[str, Array]:
    """Return the given values by their dotted keys, after checking their names and shapes."""
    effects = {}
    for section, values in sections.items():
        if not isinstance(values, dict | None):
            raise InputError(f"{section} must be a dict from the section's keys to their values.")
        for name, value in (values or {}).items():
            key = f"{section}.{name}"
            check_choice("the key", key, _LARGEST)
            if key not in settings.effects:
                raise InputError(
                    f"{key} is off in this scenario, or does not act on its link. Give the "
                    "Scenario a value above 0 for it."
                )
            effects[key] = jnp.asarray(as_array(key, value), float)
            if effects[key].shape not in ((), (settings.K,) * (section == "motion")):
                per_device = f", or one for each of the K={settings.K} devices" * (
                    section == "motion"
                )
                raise InputError(f"{key} must be one number{per_device}.")
    return effects


def check_values(effects: dict[str, Array], caller: Caller) -> None:
    """Record a fault for each value that is outside its key's range."""
    for key, value in effects.items():
        is_above_least = value > 0 if key == "hardware.fronthaul_mbit_s" else value >= 0
        is_valid = is_above_least & (value <= _LARGEST[key]) & jnp.isfinite(value)
        cure = f"It must be {KEYS[key].within.description}."  # type: ignore[union-attr]
        caller.refuse_if(~is_valid.all(), f"{key} is out of range", cure)


def applied_to(settings: Settings, effects: dict[str, Array]) -> Settings:
    """Return the settings with the given values in place of their own."""
    for key, value in effects.items():
        section, name = key.split(".")
        changed = dataclasses.replace(getattr(settings, section), **{name: value})
        settings = dataclasses.replace(settings, **{section: changed})
    return settings
