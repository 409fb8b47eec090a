"""The first stage under grant-free access, which draws the population of devices.

All `access.population` devices get positions, gains and pilots, through the `site` and `pilots`
stages. K of them are active. The later stages see only those, except for the modules `detection`
and `grant_free`, which model a receiver that does not know who is active.
"""

import dataclasses

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int

from cfjax.numerics.random import uniform_rows
from cfjax.processing.data.site import Site
from cfjax.settings import Settings
from cfjax.simulation.scheme import Caller, Stage
from cfjax.simulation.stages import fading, pilot_power, pilots
from cfjax.simulation.stages import site as sites
from cfjax.simulation.stages.site import InputArrays, NetworkKeys

# The indices of some devices in the population.
DeviceIndices = Int[Array, "devices"]


def draw_population(
    keys: NetworkKeys,
    files: InputArrays,
    overrides: InputArrays,
    settings: Settings,
    plain_settings: Settings,
    site_stages: dict[str, Stage],
    assignment: Stage | None,
    caller: Caller,
) -> tuple[Site, DeviceIndices]:
    """Draw the positions, gains and pilots of the population, and choose the K active devices.

    With the paper's layout, shadowing and pilots, the active devices are the same K devices that
    this network has in a run without `access.population`.

    Args:
        keys: the network's random keys.
        files: this network's arrays from the user's files.
        overrides: arrays to use instead of those that would be drawn or read from a file.
        settings: the run's settings.
        plain_settings: a copy of them that is not traced, for users' functions to read.
        site_stages: the user's functions for the layouts, propagation and pilot powers, by config
            key.
        assignment: the rule that assigns orthogonal pilots, or None for random pilots.
        caller: calls those functions.

    Returns:
        The site of the whole population, and the indices of the active devices in it, [K].
    """
    population = settings.access.population
    assert population
    population_settings = dataclasses.replace(settings, K=population)
    device_files = sites.DEVICE_AXES.keys() & files.keys()
    site, files = sites.select_devices(keys, files, population_settings, overrides)
    site = dataclasses.replace(
        site,
        settings=dataclasses.replace(plain_settings, K=population),
        population_key=(
            keys.run if device_files and population > settings.K else site.population_key
        ),
    )
    if not settings.gains_given:
        site = sites.draw_site(
            site,
            keys,
            files,
            population_settings,
            site_stages,
            caller,
            devices_before_aps=settings.K,
        )
    site = fading.add_correlation_and_los(site, keys, files, population_settings)
    pilot_matrix = (
        files["pilots"] if "pilots" in files else pilots.choose_pilots(site, assignment, caller)
    )
    site = dataclasses.replace(site, pilots=pilot_matrix)
    if stage := site_stages.get("pilots.power"):
        shares = pilot_power.from_user_function(site, keys, stage, caller)
        site = dataclasses.replace(site, pilot_power=shares)

    # Devices from a file, a pilot assignment or a user's layout may be in a systematic order, so
    # the active ones are a random subset.
    if device_files or assignment or "device_layout" in site_stages:
        return site, jnp.sort(
            jax.random.choice(keys.device_choice, population, (settings.K,), replace=False)
        )
    # Randomly drawn devices are statistically alike, so the first K are the active ones. All are
    # then shuffled and renumbered, so that a detector learns nothing from their order.
    order = uniform_rows(keys.device_choice, jnp.arange(population), ()).argsort()
    return (
        dataclasses.replace(take_devices(site, order), devices=site.devices),
        order.argsort()[: settings.K],
    )


def take_devices(site: Site, indices: DeviceIndices) -> Site:
    """Return the site with only the devices at `indices`, in that order."""

    def select(array: Array | None, axis: int) -> Array | None:
        return array if array is None or not jnp.ndim(array) else jnp.take(array, indices, axis)

    axes = dict.fromkeys(["devices", "device_positions", "device_heights", "pilot_power"], 0)
    axes |= dict.fromkeys(["beta", "pilots", "correlation", "line_of_sight"], 1)
    changes: dict = {name: select(getattr(site, name), axis) for name, axis in axes.items()}
    return dataclasses.replace(site, **changes)
