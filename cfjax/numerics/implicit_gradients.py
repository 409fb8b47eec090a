"""Implicit differentiation: the gradient of a solver's result, from the equations it satisfies.

The solver's iterations are never differentiated. `fixed_point` and `max_min_solution` take a
solution, return it unchanged, and attach its derivative with respect to the problem's `data`. The
solver must have received `data` through `stop_gradient`. The function that states the equations
must take all its arrays from `data`, and must not capture any in a closure.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from cfjax.numerics import factorisations, jax_settings, loops
from cfjax.numerics.elementwise import safe_divide, safe_max
from cfjax.numerics.shapes import PerDevice

Rows = Float[Array, "*rows n"]


class MaxMinTerms(NamedTuple):
    """The terms of a max-min problem with one power per device, evaluated at given powers."""

    sinr: PerDevice
    level: PerDevice  # what is equalised: at the optimum, a common t times each device's weight
    load: Array  # the fraction of each power limit that is used; at the optimum the largest is 1


Model = Callable[[Any, PerDevice], MaxMinTerms]  # takes the problem's data and the powers


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def fixed_point(update: Callable[[Any, Rows], Rows], data: Any, h: Rows) -> Rows:
    """Return the solution `h` of h = update(data, h), made differentiable with respect to `data`.

    The derivative is dh = (I − ∂update/∂h)⁻¹ (∂update/∂data) d(data). Each row of `h` must be a
    separate problem, which does not depend on the other rows.
    """
    return h


@fixed_point.defjvp
def _fixed_point_jvp(update: Callable, primals: tuple, tangents: tuple) -> tuple[Rows, Rows]:
    data, h = primals
    identity = jnp.eye(primals[1].shape[-1], dtype=primals[1].dtype)

    # All changes are relative, dh/h, because h spans many orders of magnitude.
    def jacobian_column(unit_vector: Array) -> Rows:
        return safe_divide(jax.jvp(lambda x: update(data, x), (h,), (unit_vector * h,))[1], h)

    with jax_settings.standard_options():
        direct_change = safe_divide(jax.jvp(lambda x: update(x, h), (data,), tangents[:1])[1], h)
        inverse = factorisations.inverse(
            identity - jax.vmap(jacobian_column, out_axes=-1)(identity)
        )
        return h, h * jnp.matvec(inverse, direct_change)


def max_min_solution(
    model: Model, data: Any, power: PerDevice, sinr: PerDevice
) -> tuple[Array, Array]:
    """Return the max-min powers and their SINRs, made differentiable with respect to `data`.

    At the optimum, ln level_k = ln t + constant for each device k, and max(load) = 1.
    Differentiating these K + 1 equations gives the changes of the K powers and of the common level
    t. The change of t agrees with the envelope theorem. A device whose power is 0 stays at 0.

    Args:
        model: returns the `MaxMinTerms` for `data` and any powers.
        data: the arrays that define the problem.
        power: the optimal powers, from the solver.
        sinr: the SINRs at those powers.
    """
    # Without this test, a run that takes no gradient would keep all of `data`, some of which it
    # need not even compute.
    return _balanced(model, data, power, sinr) if loops.are_differentiable() else (power, sinr)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _balanced(model: Model, data: Any, power: PerDevice, sinr: PerDevice) -> tuple[Array, Array]:
    return power, sinr


@_balanced.defjvp
def _balanced_jvp(model: Model, primals: tuple, tangents: tuple) -> tuple[tuple, tuple]:
    data, power, sinr = primals
    active = power > 0

    def equations(data: Any, unknowns: Array) -> tuple[Array, PerDevice]:
        """Return the K + 1 equations and the SINRs, given offsets in ln power and ln t."""
        ln_power = unknowns[:-1]
        ln_t = unknowns[-1]
        balance = model(data, power * jnp.exp(ln_power))
        level_equations = jnp.where(
            active, jnp.log(jnp.where(active, balance.level, 1)) - ln_t, ln_power
        )
        return jnp.append(
            level_equations, jnp.where(active.any(), safe_max(balance.load), ln_t)
        ), balance.sinr

    at_optimum = jnp.zeros(len(power) + 1, power.dtype)
    with jax_settings.standard_options(), loops.differentiable():
        jacobian, sinr_jacobian = jax.jacfwd(equations, 1)(data, at_optimum)
        direct_change, sinr_direct_change = jax.jvp(
            lambda x: equations(x, at_optimum), (data,), tangents[:1]
        )[1]
        d_unknowns = -factorisations.inverse(jacobian) @ direct_change
        return (power, sinr), (
            power * d_unknowns[:-1],
            sinr_direct_change + sinr_jacobian @ d_unknowns,
        )
