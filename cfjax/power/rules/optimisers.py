"""Power rules that see a processing only through its coefficients, in either direction."""

from typing import Any

import jax
from jaxtyping import Array

from cfjax.errors import InputError
from cfjax.network.fading.facts import ANY_FADING
from cfjax.numerics import implicit_gradients
from cfjax.numerics.elementwise import divide
from cfjax.numerics.implicit_gradients import Balance
from cfjax.numerics.shapes import PerDevice
from cfjax.power.general import solvers
from cfjax.power.general.results import SWITCHED_OFF, Problem
from cfjax.processing.data.answers import Outcome
from cfjax.processing.data.coefficients import Coefficients, LinkCoefficients
from cfjax.processing.data.networks import Network
from cfjax.processing.data.traits import GradientKind, rule


@rule(needs=ANY_FADING, fits_coefficients=True, gradient=GradientKind.MAX_MIN)
def max_min(
    network: Network, coefficients: Problem, *, method: str = "fast", drop: int = 0, **options: Any
) -> Outcome:
    """The largest least SINR, with its certified gap."""
    if drop or method != "fast":
        raise InputError(
            "uplink.drop and downlink.method=paper belong to the paper's schemes, such as max_min "
            "alone. Leave that key out, or run this pairing separately."
        )
    result = solvers.max_min(jax.lax.stop_gradient(coefficients), **_given(options))
    shares = result.power
    if isinstance(coefficients, Coefficients):
        shares, _ = implicit_gradients.balanced(equal_sinrs, coefficients, shares, result.sinr)
    return Outcome(as_eta(network, coefficients, shares), status=result.status, gap=result.gap)


def equal_sinrs(coefficients: Coefficients, shares: PerDevice) -> Balance:
    """What max-min balances, on a hardening bound."""
    sinr = coefficients.sinr(shares)
    return Balance(sinr, sinr, coefficients.load(shares))


@rule(needs=ANY_FADING, fits_coefficients=True)
def sum_rate(network: Network, coefficients: Problem, **options: Any) -> Outcome:
    """A local optimum of the weighted sum rate. A device that it turns off is not served."""
    result = solvers.sum_rate(coefficients, **_given(options))
    served = result.sinr > SWITCHED_OFF * result.sinr.max()
    return Outcome(as_eta(network, coefficients, result.power), status=result.status, served=served)


@rule(needs=ANY_FADING, fits_coefficients=True)
def proportional_fair(network: Network, coefficients: Problem, **options: Any) -> Outcome:
    """The largest weighted sum of the logarithms of the rates."""
    result = solvers.proportional_fair(coefficients, **_given(options))
    return Outcome(as_eta(network, coefficients, result.power), status=result.status)


def _given(options: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def as_eta(network: Network, coefficients: Problem, shares: Array) -> Array:
    """Return a solver's shares of the maximum as a scheme's η."""
    return divide(shares, network.gamma) if isinstance(coefficients, LinkCoefficients) else shares
