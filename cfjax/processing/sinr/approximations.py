"""Random-matrix (RM) approximations of the uplink MMSE SINR, which need only large-scale fading.

Approximation 1, equations (13)–(16), is the solution e of the fixed-point equations

    SINR_k = e_k = ρ_u η_k tr(Γ_k T) / M,    T = M (ρ_u Σ_j η_j Γ_j / (1 + e_j) + D)⁻¹.

Γ_k is the diagonal matrix of device k's estimate variances γ_mk, and D is the diagonal covariance
of noise and estimation errors. Approximation 2, equations (17)–(20), leaves device k out of the sum
in its own matrix T_k.

Reference implementation in tests/reference: `uplink.sinr_rm1`, `uplink.sinr_rm2`.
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


class _Parameters(NamedTuple):
    """The inputs of a fixed-point step, with respect to which its solution is differentiated."""

    gamma: Links
    error: Links
    eta: PerDevice
    rho_u: NumberPerDevice


def rm_gains(
    gamma: Links, error: Links, rho_u: NumberPerDevice
) -> Callable[[PerDevice, PerDevice], PerDevice]:
    """Return the function (η, e) → ρ_u tr(Γ_k T) / M, which is SINR/η under approximation 1.

    T is the diagonal matrix of equation (14), at the power coefficients η and the assumed SINRs e.
    """

    def gains(eta: PerDevice, e: PerDevice) -> PerDevice:
        power = rho_u * eta
        return rho_u * (1 / (1 + gamma @ (power / (1 + e)) + error @ power) @ gamma)

    return gains


class Approximation(NamedTuple):
    """A random-matrix approximation of the SINRs, and how its fixed-point iteration ended."""

    sinr: PerDevice  # [K], on a linear scale
    status: Integer  # a `cfjax.Status`
    iterations: Integer
    residual: Scalar  # the relative change in the last iteration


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
    """Return random-matrix approximation 1 of the MMSE SINR, equations (13)–(16).

    It solves SINR_k = e_k = ρ_u η_k tr(Γ_k T) / M by fixed-point iteration, where Γ_k is the
    diagonal matrix of device k's γ, and T depends on e.

    Args:
        gamma: the variances of the channel estimates, [M, K].
        error: the variances of the estimation errors, [M, K].
        eta: the power coefficients, [K], from 0 to 1.
        rho_u: the maximum data power over the noise power; one number, or one per device.
        tol: the relative change at which to stop; by default 1e-11 in float64 and 1e-5 in float32.
    """
    start = rm_gains(gamma, error, rho_u)(eta, jnp.full_like(eta, jnp.inf))
    h, *convergence = _solve_fixed_point(
        _rm1_step, _Parameters(gamma, error, eta, rho_u), start, tol, max_iterations
    )
    return Approximation(eta * h, *convergence)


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
    """Return random-matrix approximation 2 of the MMSE SINR, equations (17)–(20).

    It differs from `sinr_rm1` in that device k is left out of its own matrix T_k. The arguments are
    the same.
    """
    start = jnp.tile((1 / (1 + error @ (rho_u * eta))) @ (rho_u * gamma), (len(eta), 1))
    h, *convergence = _solve_fixed_point(
        _rm2_step, _Parameters(gamma, error, eta, rho_u), start, tol, max_iterations
    )
    return Approximation(eta * jnp.diagonal(h), *convergence)


def _rm1_step(parameters: _Parameters, h: PerDevice) -> PerDevice:
    """Take one fixed-point step of approximation 1, equations (13) and (14), on h = e/η."""
    return rm_gains(parameters.gamma, parameters.error, parameters.rho_u)(
        parameters.eta, parameters.eta * h
    )


def _rm2_step(parameters: _Parameters, h: Float[Array, "K K"]) -> Float[Array, "K K"]:
    """Take one step of approximation 2: row k is the step of approximation 1 without device k."""
    gamma, error, eta, rho_u = parameters
    signal = rho_u * gamma
    noise = 1 + error @ (rho_u * eta)
    interferer_eta = eta * (1 - jnp.eye(len(eta), dtype=eta.dtype))
    return (1 / (noise + (interferer_eta / (1 + eta * h)) @ signal.T)) @ signal


def _solve_fixed_point(
    update: Callable[[_Parameters, Rows], Rows],
    parameters: _Parameters,
    start: Rows,
    tol: Number | None,
    max_iterations: Count,
) -> tuple[Array, Array, Array, Array]:
    """Solve h = update(parameters, h), and return h, the status, the iterations and the residual.

    The iteration runs on ln(h / start), where `start` is an upper bound on h. The gradient comes
    from implicit differentiation at the solution, and not from the iteration.
    """
    constant_parameters, start = jax.lax.stop_gradient((parameters, start))
    is_zero = start == 0

    def step(log_h: iteration.Point, _: Rows) -> tuple[iteration.Point, Rows, Scalar]:
        h = update(constant_parameters, start * jnp.exp(log_h.reshape(start.shape)))
        next_log_h = jnp.where(is_zero, 0, jnp.log(h / start)).ravel()
        return next_log_h, h, jnp.abs(next_log_h - log_h).max()

    solution = iteration.fixed_point(
        step,
        jnp.zeros(start.size, start.dtype),
        start,
        tol=iteration.tolerance(tol, start.dtype, 1e-11, 1e-5),
        max_iterations=max_iterations,
        memory=5,
    )
    h = implicit_gradients.fixed_point(update, parameters, solution.carry)
    return h, solution.status, solution.iterations, solution.residual
