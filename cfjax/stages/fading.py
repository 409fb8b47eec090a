"""The fading: how an AP's antennas are correlated."""

import dataclasses

import jax.numpy as jnp

from cfjax.interface.site import Site
from cfjax.network.correlation import local_scattering
from cfjax.network.geometry import angles
from cfjax.network.large_scale import rise
from cfjax.settings import Settings
from cfjax.stages.site import Files


def correlate(site: Site, files: Files, s: Settings) -> Site:
    """Return the site with each link's correlation matrix, if there are any."""
    if not s.correlated:
        return site
    if "correlations" in files:
        return dataclasses.replace(site, correlation=files["correlations"])
    assert site.ap_positions is not None
    assert site.device_positions is not None
    aps = files.get("ap_positions", site.ap_positions)  # a file may give heights too
    height = rise(aps, files.get("device_positions", site.device_positions), s.propagation)
    seen = angles(site.ap_positions, site.device_positions, height, s.side_m if s.wrap else None)
    spreads = jnp.deg2rad(s.fading.azimuth_spread_deg), jnp.deg2rad(s.fading.elevation_spread_deg)
    matrices = local_scattering(*seen, s.N, *spreads, s.fading.antenna_spacing)
    return dataclasses.replace(site, correlation=matrices)
