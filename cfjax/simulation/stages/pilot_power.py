"""The pilot power stage, which follows the choice of pilots and clusters.

By default every device sends its pilot at `radio.pilot_mw`. The key `pilots.power` can instead give
each device a share of that maximum. The estimators take one pilot SNR per device, so no later stage
needs to know how the shares were chosen.
"""

import dataclasses

import jax.numpy as jnp

from cfjax import metrics
from cfjax.numerics.shapes import Integer, PerDevice
from cfjax.power.uplink import pilot_power
from cfjax.processing.data.site import Site
from cfjax.settings import Settings
from cfjax.simulation.return_checks import ExpectedArray
from cfjax.simulation.scheme import Caller, Stage
from cfjax.simulation.stages.clusters import Clustering
from cfjax.simulation.stages.site import NetworkKeys


def from_user_function(site: Site, keys: NetworkKeys, stage: Stage, caller: Caller) -> PerDevice:
    """Return the pilot powers that a user's function of the site gives, as shares from 0 to 1."""
    expected = ExpectedArray("each device's pilot power", [site.devices.shape], float)
    site = dataclasses.replace(site, key=keys.for_name("/pilots.power"))
    shares = jnp.asarray(caller.call(stage, expected, site))
    caller.refuse_if(
        ~((shares >= 0) & (shares <= 1)).all(),
        f"{stage.title} returned NaN, or a number outside 0 to 1,",
        "Return each device's share of radio.pilot_mw.",
    )
    return shares


def for_least_energy(
    site: Site, clustering: Clustering | None, orthogonal: bool, settings: Settings
) -> tuple[PerDevice, Integer]:
    """Return the pilot powers that reach `uplink.target_rate` with the least energy, and a status.

    Only the gains β are used, so any correlation or line of sight is ignored.
    """
    assert site.pilots is not None
    radio, uplink = settings.radio, settings.uplink

    def weighted(value: float, weights: list[float] | None) -> PerDevice:
        return value * (jnp.ones(settings.K) if weights is None else jnp.asarray(weights, float))

    problem = pilot_power.Problem(
        snr=radio.rho_p * site.beta,
        weights=settings.N * jnp.ones_like(site.beta) * (clustering[0] if clustering else 1),
        pilots=site.pilots,
        data_symbols=jnp.asarray(radio.coherence_symbols - settings.tau, float),
        max_data_power=weighted(radio.uplink_mw / radio.pilot_mw, uplink.power_weights),
        target_sinr=weighted(metrics.sinr_for(uplink.target_rate), uplink.rate_weights),
    )
    result = pilot_power.least_energy(problem, orthogonal)
    return result.pilot, result.status
