"""The power rule with the most Mbit/J under the total power model, in either direction."""

import jax.numpy as jnp
from jaxtyping import Array

from cfjax import metrics
from cfjax.network.fading.facts import ANY_FADING
from cfjax.numerics.elementwise import divide
from cfjax.numerics.shapes import Clusters, Count, Number
from cfjax.power import consumption
from cfjax.power.consumption import Tariff
from cfjax.power.downlink import heuristics
from cfjax.power.general import efficiency
from cfjax.power.general.results import Problem
from cfjax.power.rules.optimisers import as_eta
from cfjax.processing.data.answers import Outcome
from cfjax.processing.data.coefficients import LinkCoefficients
from cfjax.processing.data.networks import Network, Uplink
from cfjax.processing.data.traits import rule
from cfjax.settings import PowerModel, Radio


@rule(needs=ANY_FADING, fits_coefficients=True, takes_links=True)
def energy_efficiency(
    network: Network,
    coefficients: Problem,
    *,
    links: Clusters | None = None,
    least_rate: Number | None,
    radio: Radio,
    power_model: PowerModel,
    tol: Number | None = None,
    max_iterations: Count | None,
) -> Outcome:
    """A local optimum of the Mbit/J, with `least_rate` in bit/s/Hz for each device.

    `links` are those over which an uplink's processing forwards data.
    """
    result = efficiency.maximise(
        coefficients,
        tariff(network, coefficients, links, radio, power_model),
        None
        if least_rate is None
        else metrics.sinr_for(jnp.asarray(least_rate, network.beta.dtype)),
        [full_power(network, coefficients)],
        tol,
        2000 if max_iterations is None else max_iterations,
    )
    eta = as_eta(network, coefficients, result.power)
    return Outcome(eta, status=result.status, served=result.served)


def full_power(network: Network, coefficients: Problem) -> Array:
    """Return the shares of the maximum that the rule `full_power` gives."""
    if isinstance(coefficients, LinkCoefficients):
        return heuristics.uniform(network.gamma) * network.gamma
    ones = jnp.ones_like(coefficients.signal)
    return divide(ones, coefficients.load(ones).max())


def tariff(
    network: Network, coefficients: Problem, links: Clusters | None, radio: Radio, model: PowerModel
) -> Tariff:
    """Return what `consumption` bills this network."""
    ones = jnp.ones_like(network.beta[0])
    M, K = network.clusters.shape
    fixed = jnp.asarray(M * (network.antennas * model.antenna_w + model.fronthaul_w))
    a_link = (
        1e-3 * model.traffic_w_per_gbit_s * consumption.data_mbits(ones, len(network.pilots), radio)
    )
    if isinstance(network, Uplink):
        assert network.max_power_mw is not None
        sent_watts = 1e-3 * network.max_power_mw * ones
        used = (network.clusters if links is None else links).sum(0)
        found = Tariff(
            fixed + K * model.device_w, sent_watts / model.device_efficiency, a_link * used
        )
    else:
        amplifier = 1e-3 * radio.downlink_mw / model.ap_efficiency
        found = Tariff(fixed, amplifier * ones, a_link)
        if (share := getattr(coefficients, "ap_share", None)) is not None:
            found = Tariff(fixed, amplifier * share.sum(0), a_link * (share > 0).sum(0))
    return Tariff(*(jnp.asarray(x, ones.dtype) for x in found))
