"""Power rules for centralized precoders: one power a device, as a share of one AP's maximum.

AP m carries `coefficients.ap_share[m, k]` of device k's power.
"""

import jax.numpy as jnp

from cfjax.network.fading.facts import ANY_FADING
from cfjax.numerics.elementwise import at_least, divide, largest, raised, relative
from cfjax.numerics.shapes import Links, Number, PerAp, PerDevice
from cfjax.processing.data.answers import Outcome
from cfjax.processing.data.coefficients import Coefficients
from cfjax.processing.data.networks import Downlink
from cfjax.processing.data.traits import GradientKind, rule


@rule(needs=ANY_FADING, gradient=GradientKind.DIRECT)
def full_power(network: Downlink, coefficients: Coefficients) -> Outcome:
    """The same power for all, as high as the busiest AP allows."""
    share = _share(coefficients)
    return Outcome(divide(jnp.ones_like(share[0]), largest(share.sum(1))))


@rule(needs=ANY_FADING, gradient=GradientKind.DIRECT)
def equal(network: Downlink, coefficients: Coefficients) -> Outcome:
    """1/τ each, or less for the devices of an AP that this would overload."""
    load = at_least(_share(coefficients).sum(1), len(network.pilots))
    return Outcome(divide(1, _busiest(network, load)))


@rule(needs=ANY_FADING, gradient=GradientKind.DIRECT)
def fractional(
    network: Downlink, coefficients: Coefficients, *, exponent: Number, share_exponent: Number
) -> Outcome:
    """η_k = Λ_k^υ ω_k^(−κ) / max_(m serves k) Σ_(m serves i) Λ_i^υ ω_i^(1−κ).

    Λ_k is Σ β_mk over k's cluster, ω_k its largest `ap_share`, υ `exponent` and κ `share_exponent`.
    """
    total = (network.beta * network.clusters).sum(0)
    peak = largest(_share(coefficients))
    weight = raised(relative(total), exponent) * raised(peak, -share_exponent)
    return Outcome(divide(weight, _busiest(network, network.clusters @ (weight * peak))))


def _share(coefficients: Coefficients) -> Links:
    assert coefficients.ap_share is not None
    return coefficients.ap_share


def _busiest(network: Downlink, load: PerAp) -> PerDevice:
    """The largest load among each device's APs."""
    return largest(jnp.where(network.clusters, load[:, None], 0))
