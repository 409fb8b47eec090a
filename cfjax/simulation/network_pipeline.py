"""The first half of the pipeline, which builds the network that all schemes share.

    site → channel → pilots → clusters and groups → pilot powers → estimation → detection

The site holds the positions and the large-scale gains β, and the channel models the small-scale
fading on top of them. Detection runs only under grant-free access, where the receiver does not know
which devices are active. The result is an `Uplink` or a `Downlink`, which `scheme_pipeline` takes.

"Facts" are the statistical properties of a channel that a formula may rely on; see the module
`cfjax.network.fading.facts`.
"""

import dataclasses
from typing import cast

import jax
import jax.numpy as jnp
from jaxtyping import Array

from cfjax.network.fading import facts
from cfjax.numerics.shapes import Integer
from cfjax.processing.data.networks import Network
from cfjax.processing.data.site import Site
from cfjax.simulation.job import Variant
from cfjax.simulation.scheme import Caller
from cfjax.simulation.stages import (
    clusters,
    detection,
    estimation,
    fading,
    groups,
    pilot_power,
    pilots,
    population,
)
from cfjax.simulation.stages import site as sites
from cfjax.simulation.stages.site import InputArrays, NetworkKeys


def build_numbered_network(
    variant: Variant, number: Integer, files: InputArrays, caller: Caller
) -> tuple[Site, Network]:
    """Build network `number` of a run, with the random keys that the run's seed gives it.

    The other arguments and the result are those of `build_network`.
    """
    return build_network(
        variant, NetworkKeys.from_seed(variant.settings.seed, number), files, caller, {}
    )


def build_network(
    variant: Variant,
    keys: NetworkKeys,
    files: InputArrays,
    caller: Caller,
    overrides: InputArrays,
    orthogonal: bool = False,
) -> tuple[Site, Network]:
    """Draw one network, and set up its channel estimation.

    Args:
        variant: the settings, and the functions that the stages call.
        keys: the network's random keys.
        files: this network's arrays from the user's files.
        caller: calls the stages' functions, and collects the faults in what they return.
        overrides: arrays that the user passed to a `Scenario`. Each one is used instead of the
            array that would be drawn or read from a file.
        orthogonal: set it if the pilots in `overrides` are columns of the identity matrix.

    Returns:
        The site, and the network as the schemes see it. Under grant-free access, both describe the
        K active devices, and the network's `access` field holds the whole population.
    """
    settings = variant.settings
    is_grant_free = bool(settings.access.population)
    group_members = files.get("groups")
    if is_grant_free:
        # All devices get positions and pilots. The later stages see only the active ones.
        population_site, active = population.draw_population(
            keys,
            files,
            overrides,
            settings,
            variant.plain_settings,
            variant.site_stages,
            variant.assignment,
            caller,
        )
        site = dataclasses.replace(
            population.take_devices(population_site, active), settings=variant.plain_settings
        )
        files = {"pilots": cast(Array, site.pilots)}
    else:
        site, files = sites.select_devices(keys, files, settings, overrides)
        site = dataclasses.replace(site, settings=variant.plain_settings)
        if not settings.gains_given:
            site = sites.draw_site(site, keys, files, settings, variant.site_stages, caller)
        site = fading.add_correlation_and_los(site, keys, files, settings)
    channel = fading.build_channel(site, keys, settings, variant.channel, caller)

    # Pilots, clusters and groups are discrete choices, so no gradient flows through them.
    constant_site = jax.lax.stop_gradient(site)
    if (pilot_matrix := files.get("pilots")) is None:
        pilot_matrix = pilots.choose_pilots(constant_site, variant.assignment, caller)
    constant_site = dataclasses.replace(
        constant_site, pilots=pilot_matrix, key=keys.for_name("/clusters")
    )
    clustering = clusters.choose_clusters(constant_site, files, variant.clusters, caller)
    constant_site = dataclasses.replace(constant_site, key=keys.for_name("/groups"))
    group_rule = variant.site_stages.get("groups.kind")
    grouping = groups.choose_groups(constant_site, group_members, group_rule, settings, caller)
    site = dataclasses.replace(site, pilots=pilot_matrix)
    orthogonal = orthogonal or variant.assignment is not None

    pilot_status = None
    if is_grant_free:
        shares = site.pilot_power  # chosen for the whole population
    elif "pilot_power" in overrides:
        shares = overrides["pilot_power"]
    elif stage := variant.site_stages.get("pilots.power"):
        shares = pilot_power.from_user_function(site, keys, stage, caller)
    elif settings.pilots.power == "least_energy":
        shares, pilot_status = pilot_power.for_least_energy(site, clustering, orthogonal, settings)
    else:
        shares = None
    site = dataclasses.replace(site, pilot_power=shares)

    # A grant-free receiver knows only the gains, so it is built for i.i.d. Rayleigh fading.
    assumed_site, assumed_channel = site, channel
    if settings.receiver_is_mismatched:
        assumed_site = dataclasses.replace(site, correlation=None, line_of_sight=None)
        assumed_channel = fading.build_channel(assumed_site, keys, settings, None, caller)

    # The last three arguments below enable shortcuts that never form the received pilot signal.
    # A detector needs that signal in every draw.
    allow_shortcuts = not is_grant_free
    keeps_estimator = variant.estimator is None and not settings.impaired
    uplink = estimation.build_uplink(
        assumed_site,
        assumed_channel,
        facts.satisfied_by(settings, "mmse"),
        precision=settings.precision,
        fading_key=keys.fading,
        draws=settings.draws,
        orthogonal=allow_shortcuts and orthogonal,
        # Much of the downlink is in closed form, so drawing its estimates in advance would not pay.
        cache_draws=allow_shortcuts and settings.link == "uplink" and keeps_estimator,
        reduce_variance=allow_shortcuts and bool(settings.variance_reduction),
    )
    uplink = dataclasses.replace(
        uplink,
        channel=channel,
        grouping=grouping,
        spare_symbols=jnp.asarray(settings.radio.coherence_symbols - settings.tau),
        pilot_status=pilot_status,
        distinct_pilots="pilots" not in files and pilots.are_distinct(site, variant.assignment),
    )
    uplink = estimation.with_clusters(estimation.with_data_powers(uplink, settings), clustering)
    if is_grant_free:
        population_site = dataclasses.replace(population_site, key=keys.for_name("/detector"))
        uplink = detection.detect_devices(
            uplink, population_site, active, variant.detector, settings, caller
        )
    network = uplink if settings.link == "uplink" else estimation.build_downlink(uplink, site)
    if variant.estimator:
        network = estimation.with_estimator_function(
            network, variant.estimator, facts.satisfied_by(settings), settings, caller
        )
    return site, network
