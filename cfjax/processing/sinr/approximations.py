"""Random-matrix approximations of the MMSE SINR, from large-scale fading alone.

Plainly, in tests/reference: `uplink.sinr_rm1`, `uplink.sinr_rm2`.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from cfjax.numerics import implicit_gradients, iteration
from cfjax.numerics.implicit_gradients import Rows
from cfjax.numerics.public_api import public
from cfjax.numerics.shapes import Count, Integer, Links, Number, NumberPerDevice, PerDevice, Scalar


class _Model(NamedTuple):
    gamma: Links
    error: Links
    eta: PerDevice
    rho_u: NumberPerDevice


def rm_gains(
    gamma: Links, error: Links, rho_u: NumberPerDevice
) -> Callable[[PerDevice, PerDevice], PerDevice]:
    """Return the function (η, e) → ρ_u tr(Γ_k T) / M, with the diagonal T of (14)."""

    def gains(eta: PerDevice, e: PerDevice) -> PerDevice:
        power = rho_u * eta
        return rho_u * (1 / (1 + gamma @ (power / (1 + e)) + error @ power) @ gamma)

    return gains


class Approximation(NamedTuple):
    """A random-matrix SINR, [K], with the relative change of its last step."""

    sinr: PerDevice
    status: Integer
    iterations: Integer
    residual: Scalar


@public
def sinr_rm1(
    gamma: Links,
    error: Links,
    eta: PerDevice,
    rho_u: NumberPerDevice,
    *,
    tol: Number | None = None,
    max_iterations: Count = 1000,
) -> Approximation:
    """Return approximation 1, (13)–(16): SINR_k = e_k = ρ_u η_k tr(Γ_k T) / M, [K], linear.

    `gamma` and `error` are [M, K]. `tol` defaults to 1e-11 in float64 and 1e-5 in float32.
    """
    start = rm_gains(gamma, error, rho_u)(eta, jnp.full_like(eta, jnp.inf))
    h, *ending = _settle(_of_all, _Model(gamma, error, eta, rho_u), start, tol, max_iterations)
    return Approximation(eta * h, *ending)


@public
def sinr_rm2(
    gamma: Links,
    error: Links,
    eta: PerDevice,
    rho_u: NumberPerDevice,
    *,
    tol: Number | None = None,
    max_iterations: Count = 1000,
) -> Approximation:
    """Return approximation 2, (17)–(20): as `sinr_rm1`, with device k left out of its own T_k."""
    start = jnp.tile((1 / (1 + error @ (rho_u * eta))) @ (rho_u * gamma), (len(eta), 1))
    h, *ending = _settle(_of_others, _Model(gamma, error, eta, rho_u), start, tol, max_iterations)
    return Approximation(eta * jnp.diagonal(h), *ending)


def _of_all(model: _Model, h: PerDevice) -> PerDevice:
    """One step of (13) and (14), on h = e/η."""
    return rm_gains(model.gamma, model.error, model.rho_u)(model.eta, model.eta * h)


def _of_others(model: _Model, h: Float[Array, "K K"]) -> Float[Array, "K K"]:
    """Row k is the same step without device k."""
    gamma, error, eta, rho_u = model
    signal = rho_u * gamma
    noise = 1 + error @ (rho_u * eta)
    others = eta * (1 - jnp.eye(len(eta), dtype=eta.dtype))
    return (1 / (noise + (others / (1 + eta * h)) @ signal.T)) @ signal


def _settle(
    update: Callable[[_Model, Rows], Rows],
    model: _Model,
    start: Rows,
    tol: Number | None,
    max_iterations: Count,
) -> tuple[Array, Array, Array, Array]:
    """Solve h = update(model, h), in logarithms relative to `start`, which bounds h from above."""
    constant, start = jax.lax.stop_gradient((model, start))
    absent = start == 0

    def step(x: iteration.Point, _: Rows) -> tuple[iteration.Point, Rows, Scalar]:
        h = update(constant, start * jnp.exp(x.reshape(start.shape)))
        image = jnp.where(absent, 0, jnp.log(h / start)).ravel()
        return image, h, jnp.abs(image - x).max()

    end = iteration.fixed_point(
        step,
        jnp.zeros(start.size, start.dtype),
        start,
        tol=iteration.tolerance(tol, start.dtype, 1e-11, 1e-5),
        max_iterations=max_iterations,
        memory=5,
    )
    h = implicit_gradients.fixed_point(update, model, end.carry)
    return h, end.status, end.iterations, end.residual
