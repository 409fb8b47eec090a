"""A grant-free site: all devices that may be active, and the K of them that are."""

import dataclasses

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int

from cfjax.numerics.random import uniform_rows
from cfjax.processing.data.site import Site
from cfjax.settings import Settings
from cfjax.simulation.scheme import Caller, Stage
from cfjax.simulation.stages import pilots
from cfjax.simulation.stages import site as sites
from cfjax.simulation.stages.site import Files, Keys

Places = Int[Array, "devices"]


def drawn(
    keys: Keys,
    files: Files,
    given: Files,
    s: Settings,
    stated: Settings,
    rules: dict[str, Stage],
    assignment: Stage | None,
    caller: Caller,
) -> tuple[Site, Places]:
    """Return the site of everyone, with their pilots, and the places of the active ones.

    In the paper's model, those are the same network's devices without `access.population`.
    """
    count = s.access.population
    assert count
    whole = dataclasses.replace(s, K=count)
    listed = sites.DEVICE_AXES.keys() & files.keys()
    site, files = sites.active(keys, files, whole, given)
    site = dataclasses.replace(
        site,
        settings=dataclasses.replace(stated, K=count),
        population_key=keys.run if listed and count > s.K else site.population_key,
    )
    if not s.gains_given:
        site = sites.placed(site, keys, files, whole, rules, caller, before_aps=s.K)
    sent = files["pilots"] if "pilots" in files else pilots.choose(site, assignment, caller)
    site = dataclasses.replace(site, pilots=sent)

    # Devices that are drawn at random are alike, so the first will do. Others may be in an order.
    if listed or assignment or "device_layout" in rules:
        return site, jnp.sort(jax.random.choice(keys.choice, count, (s.K,), replace=False))
    order = uniform_rows(keys.choice, jnp.arange(count), ()).argsort()
    return dataclasses.replace(part(site, order), devices=site.devices), order.argsort()[: s.K]


def part(site: Site, places: Places) -> Site:
    """Return the site of those devices alone."""

    def taken(array: Array | None, axis: int) -> Array | None:
        return array if array is None or not jnp.ndim(array) else jnp.take(array, places, axis)

    axes = {"beta": 1, "pilots": 1, "devices": 0, "device_positions": 0, "device_heights": 0}
    changes: dict = {name: taken(getattr(site, name), axis) for name, axis in axes.items()}
    return dataclasses.replace(site, **changes)
