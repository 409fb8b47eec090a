"""The gradient of an iteration's answer, from the equations that hold at it.

Each function returns its answer unchanged. The loop that found it must have seen `data` through
`stop_gradient`, and the function that gives the equations must close over no array.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from cfjax.numerics import factorisations, jax_settings, loops
from cfjax.numerics.elementwise import divide, largest
from cfjax.numerics.shapes import PerDevice

Rows = Float[Array, "*rows n"]


class Balance(NamedTuple):
    """A max-min problem with one power a device, at some powers."""

    sinr: PerDevice
    level: PerDevice  # at the optimum, a common t times each device's weight
    load: Array  # shares of the limits; at the optimum the largest is 1


Model = Callable[[Any, PerDevice], Balance]


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def fixed_point(update: Callable[[Any, Rows], Rows], data: Any, h: Rows) -> Rows:
    """For h = update(data, h), in which no row depends on another: dh = (I − ∂_h)⁻¹ ∂_data."""
    return h


@fixed_point.defjvp
def _change_of_fixed_point(update: Callable, point: tuple, change: tuple) -> tuple[Rows, Rows]:
    data, h = point
    identity = jnp.eye(point[1].shape[-1], dtype=point[1].dtype)

    def column(unit: Array) -> Rows:  # in relative changes, since h spans many decades
        return divide(jax.jvp(lambda x: update(data, x), (h,), (unit * h,))[1], h)

    with jax_settings.usual():
        direct = divide(jax.jvp(lambda x: update(x, h), (data,), change[:1])[1], h)
        inverse = factorisations.inverse(identity - jax.vmap(column, out_axes=-1)(identity))
        return h, h * jnp.matvec(inverse, direct)


def balanced(model: Model, data: Any, power: PerDevice, sinr: PerDevice) -> tuple[Array, Array]:
    """For the max-min powers x and their SINRs: ln level_k = ln t + constant, and max(load) = 1.

    These K + 1 equations give dx and dt. That dt is the envelope theorem's.
    """
    # A run would otherwise keep all of `data`, some of which it need not even compute.
    return _balanced(model, data, power, sinr) if loops.are_differentiable() else (power, sinr)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _balanced(model: Model, data: Any, power: PerDevice, sinr: PerDevice) -> tuple[Array, Array]:
    return power, sinr


@_balanced.defjvp
def _change_of_balance(model: Model, point: tuple, change: tuple) -> tuple[tuple, tuple]:
    data, power, sinr = point
    active = power > 0

    def equations(data: Any, unknowns: Array) -> tuple[Array, PerDevice]:
        ln_power = unknowns[:-1]
        ln_t = unknowns[-1]
        at = model(data, power * jnp.exp(ln_power))
        equal = jnp.where(active, jnp.log(jnp.where(active, at.level, 1)) - ln_t, ln_power)
        return jnp.append(equal, jnp.where(active.any(), largest(at.load), ln_t)), at.sinr

    here = jnp.zeros(len(power) + 1, power.dtype)
    with jax_settings.usual(), loops.differentiable():
        by_unknowns, sinr_by_unknowns = jax.jacfwd(equations, 1)(data, here)
        by_data, sinr_by_data = jax.jvp(lambda x: equations(x, here), (data,), change[:1])[1]
        moved = -factorisations.inverse(by_unknowns) @ by_data
        return (power, sinr), (power * moved[:-1], sinr_by_data + sinr_by_unknowns @ moved)
