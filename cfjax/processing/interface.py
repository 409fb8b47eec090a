"""What every processing provides."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from cfjax.interface.answers import Rates
from cfjax.interface.draws import Draw
from cfjax.interface.networks import Uplink
from cfjax.numerics.shapes import PerDevice
from cfjax.uplink.coefficients import Coefficients


class Processing(NamedTuple):
    """A receiver or a precoder. It has at least one of the two functions."""

    # (network, η) → Rates, by its own bound. None if that is the hardening bound.
    rates: Callable[[Any, Array], Rates] | None
    # network → the hardening bound as data, at full power. All that a power rule sees of it.
    coefficients: Callable[[Any], Coefficients] | None
    follows_fading: bool = False  # it can judge powers that change from draw to draw

    def judge(self, network: Any, eta: Array) -> Rates:
        """Return the rates at `eta`, with the receiver designed for those powers."""
        if self.rates:
            return self.rates(network, eta)
        assert self.coefficients
        quieter = dataclasses.replace(network, rho_u=network.rho_u * eta)
        return Rates.of(self.coefficients(quieter).sinr(jnp.ones_like(eta)))


def mean_rates(network: Uplink, eta: Array, sinr: Callable[[Draw, PerDevice], PerDevice]) -> Rates:
    """Average the rate of `sinr(draw, η)` over the draws. `eta` is [K] or [draws, K]."""

    def one(draw: Draw) -> tuple[Any, Any]:
        rates = Rates.of(sinr(draw, eta if eta.ndim == 1 else eta[draw.number]))
        return (rates.rate, rates.served), rates.status

    (rate, served), status = network.draws.mean_and_max(one)
    return Rates(rate, served, status)
