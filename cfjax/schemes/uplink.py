"""The built-in uplink schemes. `configs/catalog.yaml` names them and sets their options."""

import math
from typing import Any

import jax.numpy as jnp

from cfjax import estimation, uplink
from cfjax.errors import check_choice
from cfjax.numerics.shapes import Channels, Links, Pairs, PerDevice
from cfjax.schemes.interface import Outcome, Uplink

_RECEIVERS = ("mmse", "mr", "projection_mmse", "projection_mr", "rm1", "rm2")
_STATISTICAL_RECEIVERS = ("mr_bound", "local_mr", "local_mmse")


def fixed(network: Uplink, *, exponent: float = 0.0, receiver: str = "mmse") -> Outcome:
    """Full power, or fractional control with `exponent`, under the named receiver."""
    check_choice("receiver", receiver, _RECEIVERS + _STATISTICAL_RECEIVERS)
    eta = jnp.ones_like(network.beta[0])
    if exponent:
        eta = uplink.fractional(network.beta, exponent=exponent)
    if receiver == "mmse":
        return Outcome(eta)
    if receiver in _STATISTICAL_RECEIVERS:
        return Outcome(eta, _statistical(network, eta, receiver))
    if receiver in ("rm1", "rm2"):
        approximate = uplink.sinr_rm1 if receiver == "rm1" else uplink.sinr_rm2
        result = approximate(network.gamma, network.error, eta, network.rho_u)
        return Outcome(eta, result.sinr, result.status)

    projection = estimation.projection(network.beta, network.pilots, network.rho_p)

    def sinr(g_hat: Channels, projected: Channels) -> PerDevice:
        combiner = g_hat if receiver == "mr" else projected
        if receiver == "projection_mmse":
            combiner = uplink.combiner_mmse(projected, projection.error, eta, network.rho_u)
        return uplink.sinr_combiner(combiner, g_hat, network.error, eta, network.rho_u)

    return Outcome(eta, network.over_draws(sinr, network._g_hat_projection))


def max_min(network: Uplink, **options: Any) -> Outcome:
    """Algorithm 1, in every draw."""
    result = network.over_draws(
        lambda g: uplink.max_min(g, network.error, network.rho_u, **options)
    )
    return Outcome(result.eta, result.sinr, result.status, result.served, result.residual)


def max_min_rm(network: Uplink, **options: Any) -> Outcome:
    """Algorithm 2, once; its powers are judged by the exact SINR."""
    result = uplink.max_min_rm(network.gamma, network.error, network.rho_u, **options)
    return Outcome(result.eta, status=result.status, served=result.served)


def target(network: Uplink, *, rate: float, **options: Any) -> Outcome:
    """Algorithm 3 for `rate` in bit/s/Hz, in every draw."""
    result = network.over_draws(
        lambda g: uplink.target(g, network.error, network.rho_u, _sinr_for(rate), **options)
    )
    return Outcome(result.eta, result.sinr, result.status, result.served)


def target_rm(network: Uplink, *, rate: float, **options: Any) -> Outcome:
    """Algorithm 4 for `rate` in bit/s/Hz, once; its powers are judged by the exact SINR."""
    goal = _sinr_for(rate)
    result = uplink.target_rm(network.gamma, network.error, network.rho_u, goal, **options)
    return Outcome(result.eta, status=result.status, served=result.served)


def max_min_mr_bound(network: Uplink, **options: Any) -> Outcome:
    """Max-min control of MR under the use-and-then-forget bound."""
    summed = _summed_covariance(network)
    result = uplink.max_min_mr_bound(network.beta, network.gamma, network.rho_u, summed, **options)
    return Outcome(result.eta, result.sinr, result.status, result.served, result.residual)


def _sinr_for(rate: float) -> float:
    return math.expm1(rate * math.log(2))


def _summed_covariance(network: Uplink) -> Pairs:
    pilot_phase = network._pilot_phase
    return network.antennas * pilot_phase.summed_covariance(jnp.ones_like(pilot_phase.beta))


def _statistical(network: Uplink, eta: PerDevice, receiver: str) -> PerDevice:
    N, pilot_phase, rho_u = network.antennas, network._pilot_phase, network.rho_u
    if receiver == "mr_bound":
        summed = _summed_covariance(network)
        return uplink.sinr_mr_bound(network.beta, network.gamma, eta, rho_u, summed)
    if receiver == "local_mr":
        return uplink.sinr_local_mr(
            pilot_phase.beta, pilot_phase.covariance(), eta, rho_u, antennas=N
        )
    error: Links = network.error[::N]
    g_hat = network.g_hat.reshape(len(network.g_hat), len(error), N, len(eta))
    return uplink.sinr_local_mmse(g_hat, error, eta, rho_u)
