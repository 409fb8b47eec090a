"""Ergodic rates: the mean of log₂(1 + SINR) over a network's fading draws.

`mean_rates` takes the sample mean. `uplink_rates` can reduce its variance with a control variate: a
quantity y that is strongly correlated with the rate, and is scaled so that its true mean is 1. It
then averages rate − c (y − 1), with c fitted by cross-validation over folds of the draws.
`cfjax.processing.sinr.control_variate` defines the quantity.

Terms used here, with the modules that explain them:

- Halves: the first and second half of the fading draws, whose difference measures the sampling
  error (`cfjax.processing.data.draws`).
- Facts: the statistical properties of a channel that a formula may rely on
  (`cfjax.network.fading.facts`).
"""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Float

from cfjax.network.fading.facts import Fact
from cfjax.numerics.elementwise import at_least, safe_divide
from cfjax.numerics.shapes import PerDevice
from cfjax.processing.data.answers import Rates
from cfjax.processing.data.draws import Draw, Draws
from cfjax.processing.data.impairments import under_ceiling
from cfjax.processing.data.networks import Uplink
from cfjax.processing.sinr import control_variate

Folds = Float[Array, "folds K"]

# Each draw is its own fold up to this number. Further draws are added to the same folds, so that
# memory does not grow with the number of draws.
_MAX_FOLDS = 64
# The control variate needs this many draws. With fewer, a fold's weight is too often negative, and
# the fitted slope has no finite variance.
_MIN_DRAWS = 4


def mean_rates(draws: Draws, sinr: Callable[[Draw], PerDevice]) -> Rates:
    """Return the sample mean of log₂(1 + `sinr(draw)`), over all draws and over each half."""

    def draw_terms(draw: Draw) -> tuple[Any, Any]:
        rates = Rates.from_sinr(sinr(draw))
        return (rates.rate, rates.served, draws.weight_by_half(draw, rates.rate)), rates.status

    (rate, served, halves), status = draws.mean_and_max(draw_terms)
    return Rates(rate, served, status, halves=halves)


def uplink_rates(network: Uplink, eta: Array, ideal_sinr: Callable[[Draw], PerDevice]) -> Rates:
    """Return the ergodic uplink rates, using the control variate where it applies.

    It applies if the run asks for variance reduction, the fading is Rayleigh, the powers are the
    same in all draws, and there are enough draws. Otherwise this is `mean_rates`.

    Args:
        eta: the powers, [K] or [draws, K].
        ideal_sinr: returns the SINRs of one draw at those powers, for devices without distortion.
    """

    def sinr(draw: Draw) -> PerDevice:
        return under_ceiling(ideal_sinr(draw), network.impairments.device_distortion)

    draws = network.draws
    # The mean of the control variate is known only under Rayleigh fading.
    use_control = draws.reduce_variance and Fact.RAYLEIGH in network.facts
    if not use_control or eta.ndim > 1 or draws.count < _MIN_DRAWS:
        return mean_rates(draws, sinr)
    control = _control_variate(network, network.rho_u * eta)
    folds = min(draws.count, _MAX_FOLDS)

    def draw_terms(draw: Draw) -> tuple[Any, Any]:
        rates = Rates.from_sinr(sinr(draw))
        in_fold = (jnp.arange(folds) == draw.number % folds)[:, None]
        rate_and_control = (
            jnp.where(in_fold, value, 0) for value in (rates.rate, control.evaluate(draw.g_hat))
        )
        return (*rate_and_control, rates.served), rates.status

    (rates, controls, served), status = draws.mean_and_max(draw_terms)
    fold_sizes = (draws.count - 1 - jnp.arange(folds)) // folds + 1
    share = (fold_sizes / draws.count).astype(rates.dtype)[:, None]
    rate, error = control_variate_mean(
        rates / share, safe_divide(controls / share, control.mean), share
    )
    return Rates(rate, served, status, halves=jnp.stack([rate + error, rate - error]))


def control_variate_mean(
    rates: Folds, y: Folds, share: Float[Array, "folds 1"]
) -> tuple[PerDevice, PerDevice]:
    """Return the control-variate estimate of the mean rate, and a measure of its error.

        rate = Σ_f share_f (rates_f − c_f (y_f − 1))

    The coefficient c_f is fitted on the folds other than f, which keeps the estimate unbiased. It
    blends their regression slope of the rate against y with their ratio of the rate to y, which
    varies less in a small sample.

    Slope and ratio are both linear in the rates, so the estimate is Σ_f w_f rates_f, with weights
    that depend only on y. A weight that would be negative, which is rare, is set to 0. So no rate
    is negative, and a combiner that is worse than another in every draw is also worse on average.

    Args:
        rates: each fold's mean rate.
        y: each fold's mean of the control variate, scaled so that its true mean is 1.
        share: the fraction of the draws that each fold holds.

    Returns:
        The mean rate, [K], and a random number, [K], that has about the distribution of its error.
    """
    n = len(y)
    slope_weight = 1 - _MIN_DRAWS / n
    excess = share * (y - 1)
    centred = y - y.mean(0)
    sum_squares = (centred**2).sum(0)

    # Write the correction Σ_f excess_f c_f as a weight on each fold's rate.
    slope_scale = safe_divide(excess, at_least(sum_squares - centred**2 * n / (n - 1), 0))
    slope_term = centred * slope_scale.sum(0) + (
        (slope_scale * centred).sum(0) - n * slope_scale * centred
    ) / (n - 1)
    ratio_scale = safe_divide(excess, y.sum(0) - y)
    ratio_term = ratio_scale.sum(0) - ratio_scale
    weights = at_least(share - slope_weight * slope_term - (1 - slope_weight) * ratio_term, 0)
    # This sum is 1 unless a negative weight was set to 0. It is 0 for a device without power.
    normaliser = (weights * y).sum(0)
    weights = jnp.where(normaliser > 0, safe_divide(weights, normaliser), share)
    rate = (weights * rates).sum(0)

    c = (
        slope_weight * safe_divide((centred * rates).sum(0), sum_squares)
        + (1 - slope_weight) * rate
    )
    residuals = weights * (rates - rate - c * (y - 1) * (normaliser > 0))
    return rate, residuals[::2].sum(0) - residuals[1::2].sum(0)


def _control_variate(network: Uplink, power: PerDevice) -> control_variate.ControlVariate:
    distortion = network.impairments.device_distortion
    if network.correlated:
        covariances = network.estimate_covariance, network.error_covariance
        return control_variate.for_correlated_antennas(
            *covariances, power, network.clusters, distortion
        )
    served = jnp.repeat(network.clusters, network.antennas, axis=0)
    return control_variate.for_independent_antennas(
        network.gamma, network.error, power, served, distortion
    )
