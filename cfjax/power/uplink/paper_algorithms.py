"""The iterations of Algorithms 1–4 as the paper prints them, which `method="paper"` selects.

Only the stopping rules differ from the paper's: they are relative here. Throughout, h = SINR/η and
u is the vector of rate weights. Each algorithm returns a `FixedPoint` whose `carry` is (η, SINR). A
device whose weight or target is 0 stays silent.
"""

from collections.abc import Callable

import jax.numpy as jnp

from cfjax.numerics import iteration
from cfjax.numerics.elementwise import safe_divide
from cfjax.numerics.iteration import FixedPoint
from cfjax.numerics.shapes import DeviceMask, Number, PerDevice, Scalar
from cfjax.power.uplink.sinr_models import SinrModel, Stopping

# An iterate this far above full power has diverged.
_DIVERGED_POWER = 1e12


def algorithm_1(model: SinrModel, u: PerDevice, stopping: Stopping) -> FixedPoint:
    """Run max-min control on the exact SINR, by the update of equation (24).

    Each step sets η = α u/d with α = min d/u, where d = h/(1 + SINR) as in equation (23).
    """

    def step(d: PerDevice, _: tuple) -> tuple[PerDevice, tuple, Scalar]:
        eta = _power_for(_scaled_weights(d, u), d)
        d, sinr = _d_values(model, eta)
        alpha_u = _scaled_weights(d, u)
        return d, (eta, sinr), relative_spread(sinr * (1 - alpha_u) / alpha_u, u > 0)

    return _iterate(step, _d_values(model, jnp.ones_like(u))[0], stopping)


def algorithm_2(model: SinrModel, u: PerDevice, stopping: Stopping) -> FixedPoint:
    """Run max-min control on the random-matrix SINR, by the update of T in equation (28).

    Each step sets η = α u/h with α = min h/u, where h_k = ρ_u tr(Γ_k T)/M.
    """

    def step(h: PerDevice, _: tuple) -> tuple[PerDevice, tuple, Scalar]:
        targets = _scaled_weights(h, u)
        eta = _power_for(targets, h)
        h = model.gains(eta, targets).h
        return (
            h,
            (eta, eta * h),
            relative_spread(jnp.stack([eta * h, targets]) / _scaled_weights(h, u), u > 0),
        )

    return _iterate(step, model.sinr(jnp.ones_like(u)), stopping)


def algorithm_3(model: SinrModel, targets: PerDevice, stopping: Stopping) -> FixedPoint:
    """Run target control on the exact SINR.

    Each step sets η = α/d with α = target/(1 + target), where d = h/(1 + SINR).
    """

    def step(d: PerDevice, _: tuple) -> tuple[PerDevice, tuple, Scalar]:
        eta = _power_for(targets / (1 + targets), d)
        d, sinr = _d_values(model, eta)
        return d, (eta, sinr), _target_residual(eta, sinr, targets, stopping.tol)

    return _iterate(step, _d_values(model, jnp.ones_like(targets))[0], stopping)


def algorithm_4(model: SinrModel, targets: PerDevice, stopping: Stopping) -> FixedPoint:
    """Run target control on the random-matrix SINR.

    Each step sets η = target/h, and updates h through the matrix T of equation (28).
    """

    def step(h: PerDevice, _: tuple) -> tuple[PerDevice, tuple, Scalar]:
        eta = _power_for(targets, h)
        h = model.gains(eta, targets).h
        return h, (eta, eta * h), _target_residual(eta, eta * h, targets, stopping.tol)

    return _iterate(step, model.sinr(jnp.ones_like(targets)), stopping)


def relative_spread(ratios: PerDevice, active: DeviceMask) -> Scalar:
    """Return max/min − 1 of the active devices' ratios, where an inactive device counts as 1."""
    ratios = jnp.where(active, ratios, 1)
    return jnp.abs(ratios.max() / ratios.min() - 1)


def _d_values(model: SinrModel, eta: PerDevice) -> tuple[PerDevice, PerDevice]:
    """Return the paper's d = h/(1 + SINR), equation (23), and the SINRs at the powers `eta`."""
    h, sinr, _ = model.gains(eta, eta)
    return h / (1 + sinr), sinr


def _scaled_weights(d: PerDevice, u: PerDevice) -> PerDevice:
    """Return α u with α = min d/u, where the minimum is over the devices of positive weight."""
    return jnp.where(u > 0, jnp.where(u > 0, d / u, jnp.inf).min() * u, 0)


def _power_for(target: PerDevice, gain: PerDevice) -> PerDevice:
    """Return the power target/gain, or 0 for a device whose target is 0."""
    return jnp.where(target > 0, safe_divide(target, gain), 0)


def _target_residual(eta: PerDevice, sinr: PerDevice, targets: PerDevice, tol: Number) -> Scalar:
    """Return the largest relative error of an SINR, or 0 to stop if the targets are infeasible."""
    relative_error = jnp.where(targets > 0, sinr / targets - 1, 0)
    # If no SINR exceeds its target, the solution lies above η, so η > 1 proves infeasibility.
    infeasible = ((relative_error.max() <= tol) & (eta.max() > 1)) | (eta.max() > _DIVERGED_POWER)
    return jnp.where(infeasible, 0, jnp.abs(relative_error).max())


def _iterate(step: Callable, start: PerDevice, stopping: Stopping) -> FixedPoint:
    return iteration.fixed_point(step, start, (start, start), **stopping._asdict())
