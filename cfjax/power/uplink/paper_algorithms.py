"""Algorithms 1–4 as the paper prints them, with relative stopping rules: `method="paper"`.

Each returns (η, SINR) as its carry. A device of weight or target 0 stays silent.
"""

from collections.abc import Callable

import jax.numpy as jnp

from cfjax.numerics import iteration
from cfjax.numerics.elementwise import divide
from cfjax.numerics.iteration import FixedPoint
from cfjax.numerics.shapes import DeviceMask, Number, PerDevice, Scalar
from cfjax.power.uplink.sinr_models import Receiver, Stopping

# An iterate this far above full power has diverged.
_DIVERGED = 1e12


def algorithm_1(receiver: Receiver, u: PerDevice, stopping: Stopping) -> FixedPoint:
    """Repeat η = α u/d with α = min d/u, (24), where d = h/(1 + SINR) is (23)."""

    def step(d: PerDevice, _: tuple) -> tuple[PerDevice, tuple, Scalar]:
        eta = _over(_alpha_u(d, u), d)
        d, sinr = _d_values(receiver, eta)
        share = _alpha_u(d, u)
        return d, (eta, sinr), spread(sinr * (1 - share) / share, u > 0)

    return _iterate(step, _d_values(receiver, jnp.ones_like(u))[0], stopping)


def algorithm_2(receiver: Receiver, u: PerDevice, stopping: Stopping) -> FixedPoint:
    """Repeat (28) for h = ρ_u tr(Γ T)/M, with α = min h/u and η = α u/h."""

    def step(h: PerDevice, _: tuple) -> tuple[PerDevice, tuple, Scalar]:
        goal = _alpha_u(h, u)
        eta = _over(goal, h)
        h = receiver.gains(eta, goal).h
        return h, (eta, eta * h), spread(jnp.stack([eta * h, goal]) / _alpha_u(h, u), u > 0)

    return _iterate(step, receiver.sinr(jnp.ones_like(u)), stopping)


def algorithm_3(receiver: Receiver, goal: PerDevice, stopping: Stopping) -> FixedPoint:
    """Repeat η = α/d with α = goal/(1 + goal)."""

    def step(d: PerDevice, _: tuple) -> tuple[PerDevice, tuple, Scalar]:
        eta = _over(goal / (1 + goal), d)
        d, sinr = _d_values(receiver, eta)
        return d, (eta, sinr), _miss(eta, sinr, goal, stopping.tol)

    return _iterate(step, _d_values(receiver, jnp.ones_like(goal))[0], stopping)


def algorithm_4(receiver: Receiver, goal: PerDevice, stopping: Stopping) -> FixedPoint:
    """Repeat (28) with η = goal/h."""

    def step(h: PerDevice, _: tuple) -> tuple[PerDevice, tuple, Scalar]:
        eta = _over(goal, h)
        h = receiver.gains(eta, goal).h
        return h, (eta, eta * h), _miss(eta, eta * h, goal, stopping.tol)

    return _iterate(step, receiver.sinr(jnp.ones_like(goal)), stopping)


def spread(ratios: PerDevice, active: DeviceMask) -> Scalar:
    """Return how far the active devices' ratios are from all being equal."""
    ratios = jnp.where(active, ratios, 1)
    return jnp.abs(ratios.max() / ratios.min() - 1)


def _d_values(receiver: Receiver, eta: PerDevice) -> tuple[PerDevice, PerDevice]:
    h, sinr, _ = receiver.gains(eta, eta)
    return h / (1 + sinr), sinr


def _alpha_u(d: PerDevice, u: PerDevice) -> PerDevice:
    return jnp.where(u > 0, jnp.where(u > 0, d / u, jnp.inf).min() * u, 0)


def _over(wanted: PerDevice, gain: PerDevice) -> PerDevice:
    return jnp.where(wanted > 0, divide(wanted, gain), 0)


def _miss(eta: PerDevice, sinr: PerDevice, goal: PerDevice, tol: Number) -> Scalar:
    """The largest relative miss of a goal; 0 once the goals are seen to be out of reach."""
    miss = jnp.where(goal > 0, sinr / goal - 1, 0)
    # If all still need more power, the solution lies above η, so η > 1 proves infeasibility.
    hopeless = ((miss.max() <= tol) & (eta.max() > 1)) | (eta.max() > _DIVERGED)
    return jnp.where(hopeless, 0, jnp.abs(miss).max())


def _iterate(step: Callable, start: PerDevice, stopping: Stopping) -> FixedPoint:
    return iteration.fixed_point(step, start, (start, start), **stopping._asdict())
