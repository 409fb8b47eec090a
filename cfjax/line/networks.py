"""The first half of the line, which all schemes share.

site → fading → pilots → clusters → estimation
"""

import dataclasses

import jax

from cfjax.interface.networks import Network
from cfjax.interface.site import Site
from cfjax.line.job import Variant
from cfjax.numerics.shapes import Integer
from cfjax.stages import clusters, estimation, fading, pilots
from cfjax.stages.choices import Caller
from cfjax.stages.site import Files, Keys, draw_site


def numbered(
    variant: Variant, number: Integer, files: Files, caller: Caller
) -> tuple[Site, Network]:
    """Return that network of a run, and its site."""
    keys = Keys.of(variant.settings.seed, number)
    site, files = draw_site(keys, files, variant.settings)
    return on_site(variant, keys, site, files, caller)


def on_site(
    variant: Variant,
    keys: Keys,
    site: Site,
    files: Files,
    caller: Caller,
    orthogonal: bool = False,
) -> tuple[Site, Network]:
    """Run the stages after the site. `orthogonal` says that the pilots of `files` are."""
    s = variant.settings
    site = dataclasses.replace(fading.correlate(site, files, s), settings=variant.stated)
    # Pilots and clusters change in steps, and have no gradient.
    seen = jax.lax.stop_gradient(site)
    sent = files["pilots"] if "pilots" in files else pilots.choose(seen, variant.assignment, caller)
    seen = dataclasses.replace(seen, pilots=sent, key=keys.named("/clusters"))
    service = clusters.choose(seen, files, variant.clusters, caller)

    site = dataclasses.replace(site, pilots=sent)
    network = estimation.uplink(
        site,
        orthogonal=orthogonal or variant.assignment is not None,
        precision=s.precision,
        rho_u=estimation.data_power(s),
        fading_key=keys.fading,
        draws=s.draws,
        hold=s.link == "uplink",  # much of the downlink is in closed form, and needs no draws
        reduce_variance=bool(s.variance_reduction),
    )
    network = estimation.within(network, service)
    return site, network if s.link == "uplink" else estimation.downlink(network, site)
