"""From each draw's SINRs to the mean rates: plainly, or with a control variate."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Float

from cfjax.network.fading.facts import Fact
from cfjax.numerics.elementwise import at_least, divide
from cfjax.numerics.shapes import PerDevice
from cfjax.processing.data.answers import Rates
from cfjax.processing.data.draws import Draw, Draws
from cfjax.processing.data.networks import Uplink
from cfjax.processing.sinr import control_variate

Folds = Float[Array, "folds K"]

# More draws than this are summed into as many folds, so that memory does not grow with them.
_FOLDS = 64
# Fewer draws too often need a negative weight, and a slope fitted to so few has no finite variance.
_FEWEST = 4


def mean_rates(draws: Draws, sinr: Callable[[Draw], PerDevice]) -> Rates:
    """Average the rate of `sinr(draw)` over the draws."""

    def one(draw: Draw) -> tuple[Any, Any]:
        rates = Rates.of(sinr(draw))
        return (rates.rate, rates.served, draws.in_its_half(draw, rates.rate)), rates.status

    (rate, served, halves), status = draws.mean_and_max(one)
    return Rates(rate, served, status, halves=halves)


def uplink_rates(network: Uplink, eta: Array, sinr: Callable[[Draw], PerDevice]) -> Rates:
    """As `mean_rates`, with the control variate if the run asks for it and `eta` is fixed."""
    draws = network.draws
    wanted = draws.reduce_variance and Fact.RAYLEIGH in network.facts  # else its mean is unknown
    if not wanted or eta.ndim > 1 or draws.count < _FEWEST:
        return mean_rates(draws, sinr)
    control = _control(network, network.rho_u * eta)
    folds = min(draws.count, _FOLDS)

    def one(draw: Draw) -> tuple[Any, Any]:
        rates = Rates.of(sinr(draw))
        own = (jnp.arange(folds) == draw.number % folds)[:, None]
        pair = (jnp.where(own, x, 0) for x in (rates.rate, control.of(draw.g_hat)))
        return (*pair, rates.served), rates.status

    (rates, controls, served), status = draws.mean_and_max(one)
    sizes = (draws.count - 1 - jnp.arange(folds)) // folds + 1
    share = (sizes / draws.count).astype(rates.dtype)[:, None]
    rate, error = controlled(rates / share, divide(controls / share, control.mean), share)
    return Rates(rate, served, status, halves=jnp.stack([rate + error, rate - error]))


def controlled(
    rates: Folds, y: Folds, share: Float[Array, "folds 1"]
) -> tuple[PerDevice, PerDevice]:
    """Return the mean rate, and a number that is distributed about as its error.

    `rates` and `y` are each fold's means, `share` its share of the draws. y's true mean is 1.

        rate = Σ_f share_f (rates_f − c_f (y_f − 1))

    c_f comes from the other folds, which keeps this unbiased. It blends their slope of the rate
    against y with their ratio of the two, which is steadier in a small sample.

    Both are linear in the rates, so the result is Σ_f w_f rates_f, with weights that depend on y
    alone. A weight that would be negative, which is rare, is set to 0. So no rate is negative, and
    a combiner that is below another in every draw stays below it.
    """
    n = len(y)
    trust = 1 - _FEWEST / n
    excess = share * (y - 1)
    centred = y - y.mean(0)
    squares = (centred**2).sum(0)

    # Σ_f excess_f c_f, as a weight on each fold's rate.
    a = divide(excess, at_least(squares - centred**2 * n / (n - 1), 0))
    by_slope = centred * a.sum(0) + ((a * centred).sum(0) - n * a * centred) / (n - 1)
    b = divide(excess, y.sum(0) - y)
    by_ratio = b.sum(0) - b
    weights = at_least(share - trust * by_slope - (1 - trust) * by_ratio, 0)
    total = (weights * y).sum(0)  # 1, unless a weight was raised; 0 for a device without power
    weights = jnp.where(total > 0, divide(weights, total), share)
    rate = (weights * rates).sum(0)

    c = trust * divide((centred * rates).sum(0), squares) + (1 - trust) * rate
    left = weights * (rates - rate - c * (y - 1) * (total > 0))
    return rate, left[::2].sum(0) - left[1::2].sum(0)


def _control(network: Uplink, power: PerDevice) -> control_variate.Control:
    if network.correlated:
        covariances = network.estimate_covariance, network.error_covariance
        return control_variate.of_correlated(*covariances, power, network.clusters)
    served = jnp.repeat(network.clusters, network.antennas, axis=0)
    return control_variate.of_white(network.gamma, network.error, power, served)
