"""The first half of the pipeline, which builds the network that all schemes share.

site → channel → pilots → clusters → estimation → detection
"""

import dataclasses
from typing import cast

import jax
from jaxtyping import Array

from cfjax.network.fading import facts
from cfjax.numerics.shapes import Integer
from cfjax.processing.data.networks import Network
from cfjax.processing.data.site import Site
from cfjax.simulation.job import Variant
from cfjax.simulation.scheme import Caller
from cfjax.simulation.stages import clusters, detection, estimation, fading, pilots, population
from cfjax.simulation.stages import site as sites
from cfjax.simulation.stages.site import Files, Keys


def numbered(
    variant: Variant, number: Integer, files: Files, caller: Caller
) -> tuple[Site, Network]:
    """Return the site and the network that have that number in a run."""
    return made(variant, Keys.of(variant.settings.seed, number), files, caller, {})


def made(
    variant: Variant,
    keys: Keys,
    files: Files,
    caller: Caller,
    given: Files,
    orthogonal: bool = False,
) -> tuple[Site, Network]:
    """Draw one network, and return its site and what the schemes see of it.

    Args:
        variant: the settings, and the functions that fill the stages.
        keys: the network's random keys.
        files: this network's arrays from the user's files.
        caller: calls the stages' functions, and collects their faults.
        given: arrays that replace the stages which would draw them.
        orthogonal: set it if the given pilots are columns of the identity matrix.
    """
    s = variant.settings
    is_grant_free = bool(s.access.population)
    if is_grant_free:
        # All devices get their places and pilots. The later stages see only the active ones.
        everyone, active = population.drawn(
            keys, files, given, s, variant.stated, variant.site_rules, variant.assignment, caller
        )
        site = dataclasses.replace(population.part(everyone, active), settings=variant.stated)
        files = {"pilots": cast(Array, site.pilots)}
    else:
        site, files = sites.active(keys, files, s, given)
        site = dataclasses.replace(site, settings=variant.stated)
        if not s.gains_given:
            site = sites.placed(site, keys, files, s, variant.site_rules, caller)
    site = fading.described(site, keys, files, s)
    channel = fading.channel(site, keys, s, variant.channel, caller)

    # Pilots and clusters change in steps, so they have no gradient.
    constant_site = jax.lax.stop_gradient(site)
    if (pilot_matrix := files.get("pilots")) is None:
        pilot_matrix = pilots.choose(constant_site, variant.assignment, caller)
    constant_site = dataclasses.replace(
        constant_site, pilots=pilot_matrix, key=keys.named("/clusters")
    )
    service = clusters.choose(constant_site, files, variant.clusters, caller)
    site = dataclasses.replace(site, pilots=pilot_matrix)

    # A detector needs each draw's received pilots, which these three shortcuts never form.
    shortcuts = not is_grant_free
    uplink = estimation.uplink(
        site,
        channel,
        facts.of(s, "mmse"),
        precision=s.precision,
        fading_key=keys.fading,
        draws=s.draws,
        orthogonal=shortcuts and (orthogonal or variant.assignment is not None),
        # Much of the downlink is in closed form, and needs no draws.
        hold=shortcuts and s.link == "uplink" and variant.estimator is None,
        reduce_variance=shortcuts and bool(s.variance_reduction),
    )
    uplink = estimation.within(estimation.with_data_powers(uplink, s), service)
    if is_grant_free:
        everyone = dataclasses.replace(everyone, key=keys.named("/detector"))
        uplink = detection.detected(uplink, everyone, active, variant.detector, s, caller)
    network = uplink if s.link == "uplink" else estimation.downlink(uplink, site)
    if variant.estimator:
        network = estimation.by_rule(network, variant.estimator, facts.of(s), s, caller)
    return site, network
