"""The SINR models that power control works on, behind one interface."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp

from cfjax import iteration
from cfjax.errors import check_choice
from cfjax.numerics.elementwise import squared
from cfjax.numerics.shapes import (
    Channels,
    Count,
    Flag,
    Links,
    Number,
    NumberPerDevice,
    PerDevice,
)
from cfjax.uplink.combining import mmse_gains
from cfjax.uplink.random_matrix import rm_gains, sinr_rm1


class Receiver(NamedTuple):
    """An SINR model, through h = SINR/η, which falls as any power rises."""

    # (η, goal) → h. The random-matrix model takes each SINR to be at its goal, as (28) does.
    gains: Callable[[PerDevice, PerDevice], PerDevice]
    alone: PerDevice  # h when nobody transmits: its upper bound
    sinr: Callable[[PerDevice], PerDevice]  # at given powers; NaN if it cannot be found
    uses_goal: bool = False
    weights_mse: bool = False  # rate weights scale SINR/(1+SINR), not SINR


class Stopping(NamedTuple):
    """Which iteration runs, and when it ends."""

    printed: bool
    tol: Number
    max_iterations: Count

    @property
    def options(self) -> dict:
        """Keyword arguments of `iteration.fixed_point`."""
        memory = 0 if self.printed else 4
        return {"tol": self.tol, "max_iterations": self.max_iterations, "memory": memory}


def stopping(
    method: str, tol: Number | None, max_iterations: Count | None, like: Links
) -> Stopping:
    """Fill in the defaults that suit the method and the precision of `like`."""
    check_choice("method", method, ("fast", "paper"))
    if max_iterations is None:
        max_iterations = 200_000 if method == "paper" else 2000
    tol = iteration.tolerance(tol, like.dtype, 1e-6, 2e-4)
    return Stopping(method == "paper", tol, max_iterations)


def weighted(rho_u: NumberPerDevice, power_weights: PerDevice | None) -> NumberPerDevice:
    """Return ρ'_k = ρ_u ν_k."""
    return rho_u if power_weights is None else rho_u * power_weights


def invalid(receiver: Receiver, *settings: PerDevice) -> Flag:
    """Whether a gain, weight or target is negative or not finite."""
    values = jnp.stack([receiver.alone, *settings])
    return ~jnp.all(jnp.isfinite(values) & (values >= 0))


def exact(g_hat: Channels, error: Links, rho_u: NumberPerDevice) -> Receiver:
    """MMSE combining, (12)."""
    gains = mmse_gains(g_hat, error, rho_u)
    alone = squared(g_hat * rho_u**0.5).sum(0)
    return Receiver(
        lambda eta, _: gains(eta), alone, lambda eta: eta * gains(eta), weights_mse=True
    )


def approximate(gamma: Links, error: Links, rho_u: NumberPerDevice) -> Receiver:
    """Random-matrix approximation 1, (13)."""
    alone = rho_u * (jnp.ones_like(gamma[:, 0]) @ gamma)

    def sinr(eta: PerDevice) -> PerDevice:
        result = sinr_rm1(gamma, error, eta, rho_u)
        return jnp.where(result.status == 0, result.sinr, jnp.nan)

    return Receiver(rm_gains(gamma, error, rho_u), alone, sinr, uses_goal=True)
