"""Heuristic power rules for centralized precoders, which have one power per device.

η_k is device k's total power, as a fraction of one AP's maximum. AP m transmits the fraction
`coefficients.ap_share[m, k]` of it, so the per-AP power constraint is Σ_k ap_share_mk η_k ≤ 1.

The argument `needs` lists the "facts" that a rule requires: statistical properties of the channel,
which the module `cfjax.network.fading.facts` defines.
"""

import jax.numpy as jnp

from cfjax.network.fading.facts import ANY_FADING
from cfjax.numerics.elementwise import at_least, normalise_by_max, safe_divide, safe_max, safe_power
from cfjax.numerics.shapes import Links, Number, PerAp, PerDevice
from cfjax.processing.data.answers import Outcome
from cfjax.processing.data.coefficients import Coefficients
from cfjax.processing.data.networks import Downlink
from cfjax.processing.data.traits import GradientKind, rule


@rule(needs=ANY_FADING, gradient=GradientKind.DIRECT)
def full_power(network: Downlink, coefficients: Coefficients) -> Outcome:
    """Give all devices the same power, as high as the most loaded AP allows."""
    ap_share = _ap_share(coefficients)
    return Outcome(safe_divide(jnp.ones_like(ap_share[0]), safe_max(ap_share.sum(1))))


@rule(needs=ANY_FADING, gradient=GradientKind.DIRECT)
def equal(network: Downlink, coefficients: Coefficients) -> Outcome:
    """Give each device the power 1/τ, or less if that would overload one of its APs."""
    load = at_least(_ap_share(coefficients).sum(1), len(network.pilots))
    return Outcome(safe_divide(1, _largest_load(network, load)))


@rule(needs=ANY_FADING, gradient=GradientKind.DIRECT)
def fractional(
    network: Downlink, coefficients: Coefficients, *, exponent: Number, share_exponent: Number
) -> Outcome:
    """Allocate power by the scalable fractional rule for centralized precoding.

        η_k = Λ_k^υ ω_k^(−κ) / max_(m serves k) Σ_(m serves i) Λ_i^υ ω_i^(1−κ)

    Λ_k is the sum of β_mk over device k's cluster, and ω_k is its largest `ap_share`.

    Args:
        exponent: υ. A negative value favours the devices with weak channels.
        share_exponent: κ.
    """
    total_gain = (network.beta * network.clusters).sum(0)
    peak_share = safe_max(_ap_share(coefficients))
    weight = safe_power(normalise_by_max(total_gain), exponent) * safe_power(
        peak_share, -share_exponent
    )
    return Outcome(
        safe_divide(weight, _largest_load(network, network.clusters @ (weight * peak_share)))
    )


def _ap_share(coefficients: Coefficients) -> Links:
    assert coefficients.ap_share is not None
    return coefficients.ap_share


def _largest_load(network: Downlink, load: PerAp) -> PerDevice:
    """Return the largest load among the APs that serve each device."""
    return safe_max(jnp.where(network.clusters, load[:, None], 0))
