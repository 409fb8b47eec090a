"""The power rule that maximises total energy efficiency, in the uplink or the downlink.

Total energy efficiency, in Mbit/J, is the total data rate over the total power that
`cfjax.power.consumption` models. The solver is in `cfjax.power.general.efficiency`.

The argument `needs` lists the "facts" that a rule requires: statistical properties of the channel,
which the module `cfjax.network.fading.facts` defines.
"""

import jax.numpy as jnp
from jaxtyping import Array

from cfjax import metrics
from cfjax.network.fading.facts import ANY_FADING
from cfjax.numerics.elementwise import safe_divide
from cfjax.numerics.shapes import Clusters, Count, Number
from cfjax.power import consumption
from cfjax.power.consumption import AffineConsumption
from cfjax.power.downlink import heuristics
from cfjax.power.general import efficiency
from cfjax.power.general.results import Problem
from cfjax.power.rules.optimisers import as_eta, remaining_distortion
from cfjax.processing.data.answers import Outcome
from cfjax.processing.data.coefficients import LinkCoefficients
from cfjax.processing.data.networks import Network, Uplink, uplink_of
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
    """Find powers that locally maximise the total energy efficiency.

    Args:
        links: in the uplink, the links over which the processing forwards each device's data.
        least_rate: the minimum rate for each device, in bit/s/Hz, or None for no minimum.
    """
    result = efficiency.maximise(
        coefficients,
        affine_consumption(network, coefficients, links, radio, power_model),
        None
        if least_rate is None
        else metrics.sinr_for(jnp.asarray(least_rate, network.beta.dtype)),
        [full_power(network, coefficients)],
        tol,
        2000 if max_iterations is None else max_iterations,
        remaining_distortion(network, coefficients),
    )
    eta = as_eta(network, coefficients, result.power)
    return Outcome(eta, status=result.status, served=result.served)


def full_power(network: Network, coefficients: Problem) -> Array:
    """Return the powers of the `full_power` rule, as the fractions that the solvers work with."""
    if isinstance(coefficients, LinkCoefficients):
        return heuristics.uniform(network.gamma) * network.gamma
    ones = jnp.ones_like(coefficients.signal)
    return safe_divide(ones, coefficients.load(ones).max())


def affine_consumption(
    network: Network, coefficients: Problem, links: Clusters | None, radio: Radio, model: PowerModel
) -> AffineConsumption:
    """Return this network's total power consumption as an affine function of powers and rates.

    Args:
        links: the uplink's links that carry data. None stands for all links in the clusters.
    """
    model = consumption.with_hardware(model, uplink_of(network).impairments, radio)
    ones = jnp.ones_like(network.beta[0])
    M, K = network.clusters.shape
    fixed = jnp.asarray(M * (network.antennas * model.antenna_w + model.fronthaul_w))
    link_watts_per_rate = (
        1e-3
        * model.traffic_w_per_gbit_s
        * consumption.data_rate_mbit_s(ones, len(network.pilots), radio)
    )
    if isinstance(network, Uplink):
        assert network.max_power_mw is not None
        max_transmit_watts = 1e-3 * network.max_power_mw * ones
        links_per_device = (network.clusters if links is None else links).sum(0)
        terms = AffineConsumption(
            fixed + K * model.device_w,
            max_transmit_watts / model.device_efficiency,
            link_watts_per_rate * links_per_device,
        )
    else:
        amplifier_watts = 1e-3 * radio.downlink_mw / model.ap_efficiency
        terms = AffineConsumption(fixed, amplifier_watts * ones, link_watts_per_rate)
        ap_share = getattr(coefficients, "ap_share", None)
        if ap_share is not None:
            terms = AffineConsumption(
                fixed,
                amplifier_watts * ap_share.sum(0),
                link_watts_per_rate * (ap_share > 0).sum(0),
            )
    return AffineConsumption(*(jnp.asarray(term, ones.dtype) for term in terms))
