"""The first half of the line, which all schemes share.

site → channel → pilots → clusters → estimation → detection
"""

import dataclasses

import jax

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
    """Return that network of a run, and its site."""
    return made(variant, Keys.of(variant.settings.seed, number), files, caller, {})


def made(
    variant: Variant,
    keys: Keys,
    files: Files,
    caller: Caller,
    given: Files,
    orthogonal: bool = False,
) -> tuple[Site, Network]:
    """Run the stages, but for those whose arrays are `given`. `orthogonal` says that pilots are."""
    s = variant.settings
    if s.access.population:
        return _grant_free(variant, keys, files, caller, given)
    site, files = sites.active(keys, files, s, given)
    site = dataclasses.replace(site, settings=variant.stated)
    if not s.gains_given:
        site = sites.placed(site, keys, files, s, variant.site_rules, caller)
    site = fading.described(site, keys, files, s)
    channel = fading.channel(site, keys, s, variant.channel, caller)

    # Pilots and clusters change in steps, and have no gradient.
    seen = jax.lax.stop_gradient(site)
    sent = files["pilots"] if "pilots" in files else pilots.choose(seen, variant.assignment, caller)
    seen = dataclasses.replace(seen, pilots=sent, key=keys.named("/clusters"))
    service = clusters.choose(seen, files, variant.clusters, caller)

    site = dataclasses.replace(site, pilots=sent)
    uplink = estimation.uplink(
        site,
        channel,
        facts.of(s, "mmse"),
        orthogonal=orthogonal or variant.assignment is not None,
        precision=s.precision,
        rho_u=estimation.data_power(s),
        fading_key=keys.fading,
        draws=s.draws,
        # Much of the downlink is in closed form, and needs no draws.
        hold=s.link == "uplink" and variant.estimator is None,
        reduce_variance=bool(s.variance_reduction),
    )
    uplink = estimation.within(uplink, service)
    network = uplink if s.link == "uplink" else estimation.downlink(uplink, site)
    if variant.estimator:
        network = estimation.by_rule(network, variant.estimator, facts.of(s), s, caller)
    return site, network


def _grant_free(
    variant: Variant, keys: Keys, files: Files, caller: Caller, given: Files
) -> tuple[Site, Network]:
    """Return the network of the active devices, with whom its receiver detects."""
    s, rules = variant.settings, (variant.site_rules, variant.assignment)
    everyone, active = population.drawn(keys, files, given, s, variant.stated, *rules, caller)
    site = dataclasses.replace(population.part(everyone, active), settings=variant.stated)
    network = estimation.uplink(
        site,
        fading.channel(site, keys, s, None, caller),
        facts.of(s),
        orthogonal=False,  # their shortcut draws no pilot signal
        precision=s.precision,
        rho_u=s.radio.rho_u,
        fading_key=keys.fading,
        draws=s.draws,
    )
    everyone = dataclasses.replace(everyone, key=keys.named("/detector"))
    return site, detection.detected(network, everyone, active, variant.detector, s, caller)
