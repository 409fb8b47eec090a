"""Sum rate and proportional fairness with one power a device, by an interior-point method.

The APs' limits couple all powers, which first-order steps handle slowly. K is small, so Newton's
method is cheap. It works in relative changes of the powers, in which ln SINR is concave.

Plainly, in tests/reference: `power.uplink_wmmse`, `power.centralized_wmmse`.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from cfjax.numerics import factorisations, iteration
from cfjax.numerics.elementwise import divide
from cfjax.numerics.public_api import public
from cfjax.numerics.shapes import Count, DeviceMask, Links, Number, PerDevice, Scalar
from cfjax.power.general.results import Stationary, wanted_and_heard
from cfjax.power.general.utilities import Objective, Utility, finished, of_sinrs, tolerance
from cfjax.processing.data.coefficients import Coefficients

Square = Float[Array, "K K"]
PerLimit = Float[Array, "limits"]

_START = 0.9  # of the tightest limit
_FIRST_BARRIER = 1e-2  # its whole weight, over the objective's scale
_LENGTHS = 10  # steps tried at once, each a third of the one before


class _State(NamedTuple):
    slack: PerLimit  # 1 − load. It is carried, since subtracting would lose it near a limit
    price: PerLimit
    barrier: Scalar  # μ in objective + μ Σ ln slack
    best: PerDevice  # an iterate replaces the answer only if it is better
    value: Scalar


@public
def maximise(
    signal: PerDevice,
    interference: Square,
    ap_share: Links | None,
    weights: PerDevice | None,
    objective: str,
    tol: Number | None,
    max_iterations: Count,
) -> Stationary:
    """Start from equal powers, and follow the barrier's maximum as its weight falls."""
    given = Coefficients(signal, interference, ap_share)
    tol = tolerance(tol, signal)
    weights = jnp.ones_like(signal) if weights is None else weights
    active = wanted_and_heard(given, weights)
    utility = of_sinrs(objective, (weights * active).astype(float))
    end = climb(given, utility, equal_powers(given, active), tol, max_iterations)
    power, value = end.carry
    return finished(given, weights, power, value, end)


def equal_powers(problem: Coefficients, active: DeviceMask) -> PerDevice:
    """Return the same power for each active device, as high as the limits allow."""
    power = active.astype(float)
    return divide(power, problem.load(power).max())


def climb(
    given: Coefficients, objective: Objective, start: PerDevice, tol: Number, max_iterations: Count
) -> iteration.FixedPoint:
    """Return the end of the iteration, with the powers and the objective as its carry.

    `start` is feasible. A device that is silent there stays so.
    """
    # Newton's matrix is ill-conditioned near the limits, so float64 is used where JAX allows it.
    problem, start = jax.tree.map(lambda x: x.astype(float), (given, start))
    limits = jnp.eye(len(start)) if problem.ap_share is None else problem.ap_share
    active = start > 0

    def utility(power: PerDevice) -> Utility:
        return objective(problem.sinr(power), power)

    def filled(power: PerDevice) -> PerDevice:
        """Raising all powers alike raises every SINR, which is a gain if power is free."""
        return divide(power, (limits @ power).max()) if first.price is None else power

    def step(power: PerDevice, state: _State) -> tuple[PerDevice, _State, Scalar]:
        slack, price, barrier = state[:3]
        now = utility(power)
        loads = limits * power
        shares = problem.interference * power
        shares /= 1 + shares.sum(1, keepdims=True)
        gradient = now.slope - now.slope @ shares - (barrier / slack) @ loads
        walls = jnp.diag(price @ loads) + (loads.T * (price / slack)) @ loads
        if now.price is not None:
            gradient = gradient - now.price * power
            walls = walls + jnp.diag(now.price * power)
        change = _newton(now, shares, walls, gradient, active)
        promise = gradient @ change
        used = loads @ change

        longest = 1 / jnp.maximum(
            jnp.maximum((used / slack).max() / 0.995, -change.min() / 0.95), 1
        )
        lengths = longest * 3.0 ** -jnp.arange(_LENGTHS)
        gains = jax.vmap(lambda t: utility(power * (1 + t * change)).value)(lengths) - now.value
        gains += barrier * jnp.log1p(-lengths[:, None] * used / slack).sum(1)
        enough = gains >= 1e-4 * lengths * promise - 8 * jnp.finfo(gains.dtype).eps * now.scale
        length = lengths[jnp.where(enough.any(), enough.argmax(), -1)]

        power = power * (1 + length * change)
        gap = price @ slack
        price = jnp.maximum((barrier + price * length * used) / slack, price / 20)
        slack -= length * used
        centred = promise < len(slack) * barrier
        lower = jnp.maximum(barrier / 8, tol * now.scale / (4 * len(slack)))
        value = utility(filled(power)).value
        best = iteration.select(value > state.value, (filled(power), value), state[3:])
        state = _State(slack, price, jnp.where(centred, lower, barrier), *best)
        return power, state, jnp.where(active.any(), (jnp.abs(promise) + gap) / now.scale, 0)

    first = utility(start)
    slack = 1 - _START * limits @ start
    barrier = _FIRST_BARRIER * first.scale / len(slack)
    state = _State(slack, barrier / slack, barrier, start, first.value)
    end = iteration.fixed_point(step, _START * start, state, tol=tol, max_iterations=max_iterations)
    return end._replace(carry=(end.carry.best, end.carry.value))


def _newton(
    now: Utility, shares: Square, walls: Square, gradient: PerDevice, active: DeviceMask
) -> PerDevice:
    """Return Newton's step. `shares[k, i]` is device i's part of k's interference and noise.

    The sum rate is convex in ln SINR. Where that makes the matrix indefinite, it is left out.
    """
    identity = jnp.eye(len(gradient))
    slopes = identity - shares  # of each ln SINR
    concave = walls + jnp.diag(now.slope @ shares) - (shares.T * now.slope) @ shares
    bends = jnp.stack([now.bend, jnp.minimum(now.bend, 0)])
    matrices = concave - (slopes.T * bends[:, None]) @ slopes
    scale = jnp.where(active, divide(1, jnp.sqrt(jnp.diagonal(matrices[1]))), 0)
    ridge = jnp.where(scale > 0, 16 * jnp.finfo(scale.dtype).eps, 1) * identity
    scaled = matrices * scale * scale[:, None] + ridge
    exact, safe = factorisations.cholesky((scaled + scaled.mT) / 2)
    factor = jnp.where(jnp.isfinite(exact).all(), exact, safe)
    return scale * jax.scipy.linalg.cho_solve((factor, True), scale * gradient)
