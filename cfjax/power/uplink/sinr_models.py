"""The SINR models that power control works on, behind one interface."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp

from cfjax.errors import check_choice
from cfjax.numerics import iteration
from cfjax.numerics.shapes import (
    Channels,
    Clusters,
    Count,
    Flag,
    Links,
    Matrices,
    Number,
    NumberPerDevice,
    Parts,
    PerDevice,
)
from cfjax.processing.sinr import clustered
from cfjax.processing.sinr.approximations import rm_gains, sinr_rm1
from cfjax.processing.sinr.centralized_combining import Trend, mmse_gains


class Gains(NamedTuple):
    """A receiver at some powers."""

    h: PerDevice
    # The SINRs that went into h. The random-matrix model takes each to be at its goal, as (28)
    # does, so an iteration must settle those too.
    assumed: PerDevice
    trend: Trend | None = None


class Receiver(NamedTuple):
    """An SINR model, through h = SINR/η, which falls as any power rises."""

    gains: Callable[[PerDevice, PerDevice], Gains]  # from η and the goals
    alone: PerDevice  # h when nobody transmits: its upper bound
    sinr: Callable[[PerDevice], PerDevice]  # at given powers; NaN if it cannot be found
    roughly: Callable[[PerDevice], PerDevice] | None = None  # a cheap estimate of h, to start from


class Stopping(NamedTuple):
    """When an iteration ends."""

    tol: Number
    max_iterations: Count


def stopping(
    method: str, tol: Number | None, max_iterations: Count | None, like: Links
) -> Stopping:
    """Fill in the defaults that suit the method and the precision of `like`."""
    check_choice("method", method, ("fast", "paper"))
    if max_iterations is None:
        max_iterations = 200_000 if method == "paper" else 2000
    return Stopping(iteration.tolerance(tol, like.dtype, 1e-6, 2e-4), max_iterations)


def weighted(rho_u: NumberPerDevice, power_weights: PerDevice | None) -> NumberPerDevice:
    """Return ρ'_k = ρ_u ν_k."""
    return rho_u if power_weights is None else rho_u * power_weights


def invalid(receiver: Receiver, *settings: PerDevice) -> Flag:
    """Whether a gain, weight or target is negative or not finite."""
    values = jnp.stack([receiver.alone, *settings])
    return ~jnp.all(jnp.isfinite(values) & (values >= 0))


def explicit(gains: Callable[[PerDevice], PerDevice], alone: PerDevice) -> Receiver:
    """A receiver whose h is a plain function of the powers."""

    def with_sinr(eta: PerDevice, _: PerDevice) -> Gains:
        h = gains(eta)
        return Gains(h, eta * h)

    return Receiver(with_sinr, alone, lambda eta: eta * gains(eta))


def exact(g_hat: Channels, error: Links, rho_u: NumberPerDevice) -> Receiver:
    """MMSE combining, (12)."""
    gains, alone, roughly = mmse_gains(g_hat, error, rho_u)

    def with_trend(eta: PerDevice, _: PerDevice) -> Gains:
        h, trend = gains(eta)
        return Gains(h, eta * h, trend)

    return Receiver(with_trend, alone, lambda eta: eta * gains(eta)[0], roughly)


def exact_in_clusters(
    g_hat: Parts, errors: Matrices, clusters: Clusters | None, rho_u: NumberPerDevice
) -> Receiver:
    """MMSE combining over each device's cluster, under any correlation."""
    heard = ((g_hat * rho_u**0.5) ** 2).sum((1, 2))
    alone = (heard if clusters is None else heard * clusters).sum(0)
    return explicit(lambda eta: clustered.mmse_gains(errors, clusters, rho_u, eta)(g_hat), alone)


def approximate(gamma: Links, error: Links, rho_u: NumberPerDevice) -> Receiver:
    """Random-matrix approximation 1, (13)."""
    gains = rm_gains(gamma, error, rho_u)
    alone = rho_u * (jnp.ones_like(gamma[:, 0]) @ gamma)

    def sinr(eta: PerDevice) -> PerDevice:
        result = sinr_rm1(gamma, error, eta, rho_u)
        return jnp.where(result.status == 0, result.sinr, jnp.nan)

    return Receiver(lambda eta, goal: Gains(gains(eta, goal), goal), alone, sinr)
