"""The built-in uplink power rules. `configs/` names them and sets their options."""

import math
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp

from cfjax import uplink
from cfjax.errors import check_choice
from cfjax.interface.answers import Outcome
from cfjax.interface.markers import every_draw
from cfjax.interface.networks import Uplink
from cfjax.numerics.shapes import Channels, Number, PerDevice
from cfjax.processing import centralized, distributed, random_matrix
from cfjax.uplink import frozen_receiver
from cfjax.uplink.coefficients import Coefficients


def full_power(network: Uplink) -> Outcome:
    """Every device at its maximum."""
    return Outcome(jnp.ones_like(network.beta[0]))


def fractional(network: Uplink, *, exponent: Number) -> Outcome:
    """η_k ∝ (Σ_m β_mk)^(−exponent). Exponent 0 is full power, even for a device nobody hears."""
    return Outcome(jnp.where(exponent == 0, 1, uplink.fractional(network.beta, exponent=exponent)))


@every_draw
def max_min(network: Uplink, **options: Any) -> Callable[[Channels], Outcome]:
    """Algorithm 1, in every draw."""

    def control(g_hat: Channels) -> Outcome:
        result = uplink.max_min(g_hat, network.error, network.rho_u, **options)
        return Outcome(result.eta, result.sinr, result.status, result.served, result.residual)

    return control


def max_min_rm(network: Uplink, **options: Any) -> Outcome:
    """Algorithm 2, once a network."""
    result = uplink.max_min_rm(network.gamma, network.error, network.rho_u, **options)
    return Outcome(result.eta, status=result.status, served=result.served)


@every_draw
def target(network: Uplink, *, rate: Number, **options: Any) -> Callable[[Channels], Outcome]:
    """Algorithm 3 for `rate` in bit/s/Hz, in every draw."""

    def control(g_hat: Channels) -> Outcome:
        result = uplink.target(g_hat, network.error, network.rho_u, _sinr_for(rate), **options)
        return Outcome(result.eta, result.sinr, result.status, result.served)

    return control


def target_rm(network: Uplink, *, rate: Number, **options: Any) -> Outcome:
    """Algorithm 4 for `rate` in bit/s/Hz, once a network."""
    goal = _sinr_for(rate)
    result = uplink.target_rm(network.gamma, network.error, network.rho_u, goal, **options)
    return Outcome(result.eta, status=result.status, served=result.served)


def max_min_hardening(network: Uplink, coefficients: Coefficients, **options: Any) -> Outcome:
    """Max-min on the hardening bound, once a network, with the receiver frozen at full power."""
    result = frozen_receiver.max_min(*coefficients, **options)
    return Outcome(result.eta, status=result.status, served=result.served, gap=result.residual)


def target_hardening(
    network: Uplink, coefficients: Coefficients, *, rate: Number, **options: Any
) -> Outcome:
    """The least powers that give `rate` in bit/s/Hz on the hardening bound, once a network."""
    result = frozen_receiver.target(*coefficients, _sinr_for(rate), **options)
    return Outcome(result.eta, status=result.status, served=result.served)


def max_min_mr_bound(network: Uplink, **options: Any) -> Outcome:
    """`mr_bound+max_min`, as a scheme that brings its own SINR."""
    coefficients = centralized.mr_coefficients(network)
    outcome = max_min_hardening(network, coefficients, **options)
    return outcome._replace(sinr=coefficients.sinr(jnp.asarray(outcome.eta)))


def fixed(network: Uplink, *, exponent: Number = 0.0, receiver: str = "mmse") -> Outcome:
    """`RECEIVER+fractional`, as a scheme that brings its own SINR: that of the mean rate.

    The command reads a catalog entry with this target as that pairing, and does not call it.
    """
    modules = centralized, distributed, random_matrix
    factories = {name: getattr(module, name) for module in modules for name in module.__all__}
    check_choice("receiver", receiver, factories)
    eta: PerDevice = jnp.asarray(fractional(network, exponent=exponent).eta)
    rates = factories[receiver]().judge(network, eta)
    return Outcome(eta, _sinr_for(rates.rate), rates.status)


def _sinr_for(rate: Number | PerDevice) -> PerDevice:
    return jnp.expm1(rate * math.log(2))
