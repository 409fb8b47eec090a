"""Random-matrix approximations of the MMSE SINR, from large-scale fading alone."""

from collections.abc import Callable

import jax.numpy as jnp
from jaxtyping import Array, Float

from cfjax import iteration
from cfjax.numerics.contract import public
from cfjax.numerics.shapes import Count, Links, Number, NumberPerDevice, PerDevice, Scalar
from cfjax.uplink.results import Approximation

Gains = Float[Array, "*shape"]


def rm_gains(
    gamma: Links, error: Links, rho_u: NumberPerDevice
) -> Callable[[PerDevice, PerDevice], PerDevice]:
    """Return the function (η, e) → ρ_u tr(Γ_k T) / M, with the diagonal T of (14)."""

    def gains(eta: PerDevice, e: PerDevice) -> PerDevice:
        power = rho_u * eta
        return rho_u * (1 / (1 + gamma @ (power / (1 + e)) + error @ power) @ gamma)

    return gains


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
    gains = rm_gains(gamma, error, rho_u)
    start = gains(eta, jnp.full_like(eta, jnp.inf))
    h, *ending = _settle(lambda h: gains(eta, eta * h), start, tol, max_iterations)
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
    signal, noise = rho_u * gamma, 1 + error @ (rho_u * eta)
    others = eta * (1 - jnp.eye(len(eta), dtype=eta.dtype))

    def gains(h: Float[Array, "K K"]) -> Float[Array, "K K"]:
        # Row k is the fixed point that leaves out device k.
        return (1 / (noise + (others / (1 + eta * h)) @ signal.T)) @ signal

    start = jnp.broadcast_to((1 / noise) @ signal, others.shape)
    h, *ending = _settle(gains, start, tol, max_iterations)
    return Approximation(eta * jnp.diagonal(h), *ending)


def _settle(
    update: Callable[[Gains], Gains], start: Gains, tol: Number | None, max_iterations: Count
) -> tuple[Array, Array, Array, Array]:
    """Solve h = update(h), in logarithms relative to `start`, which bounds h from above."""
    absent = start == 0

    def step(x: iteration.Point, _: Gains) -> tuple[iteration.Point, Gains, Scalar]:
        h = update(start * jnp.exp(x.reshape(start.shape)))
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
    return end.carry, end.status, end.iterations, end.residual
