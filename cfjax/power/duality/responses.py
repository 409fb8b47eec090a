"""The APs' step of the minimum-power iteration, when there is coherent interference.

Given the dual variables w and the power variables y, `least_power` needs the APs' best response:
the amplitudes x_mj = √y_j e_mj / D_mj that minimise the Lagrangian, where D = 1 + F + ν. Each step
improves the multipliers ν and the dual vectors z from their previous values.
`cfjax.power.duality` defines the symbols.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from cfjax.numerics.elementwise import safe_divide
from cfjax.numerics.shapes import Links, PerAp, PerDevice
from cfjax.power.duality import max_min_duality
from cfjax.power.duality.beams import Beams, Layout
from cfjax.power.duality.least_power import Responder, Response

_NEWTON_STEPS = 3  # on the multipliers ν, per iteration


def general_responder(gain: Links, variance: Float[Array, "M K K"], layout: Layout) -> Responder:
    """Return the `Responder` for any precoding, where each beam has its own interference cost.

    `gain` and `variance` are the fields of `LinkCoefficients`, and `layout` holds its coherent
    gains.
    """
    # The variances V as a matrix, with a row per receiving device and a column per beam.
    variance_matrix = layout.pack(variance.swapaxes(0, 1)).reshape(gain.shape[1], -1)

    def costs_and_multipliers(w: PerDevice, demand: Beams, nu: PerAp) -> tuple[Beams, PerAp]:
        F = (w @ variance_matrix).reshape(demand.shape)
        for _ in range(_NEWTON_STEPS):
            # An AP's power is p = Σ demand/D². Newton's method is applied to 1/√p = 1, because
            # 1/√p is nearly linear in ν.
            D = 1 + F + nu
            beam_power = demand / D**2
            p = beam_power.sum(0)
            nu = jnp.maximum(nu + (jnp.sqrt(p) - 1) * safe_divide(p, (beam_power / D).sum(0)), 0)
        return F, nu

    return coherent_responder(
        gain**2, layout, costs_and_multipliers, lambda x: variance_matrix @ (x**2).ravel()
    )


def coherent_responder(
    A: Links,
    layout: Layout,
    costs_and_multipliers: Callable[[PerDevice, Beams, PerAp], tuple[Beams, PerAp]],
    noncoherent_interference: Callable[[Beams], PerDevice],
) -> Responder:
    """Return a `Responder` that accounts for the coherent interference gains in `layout`.

    Args:
        A: The squared mean gains a² of the desired signals, [M, K].
        costs_and_multipliers: Returns the interference costs F and the multipliers ν, given w, each
            beam's demand y e², and the previous ν. A beam's power is its demand divided by D².
        noncoherent_interference: Returns that power at each device, given the amplitudes.
    """
    total_gain = A.sum(0)
    a = layout.pack(jnp.sqrt(safe_divide(A, total_gain)))

    def respond(w: PerDevice, y: PerDevice, state: tuple) -> tuple[Response, tuple]:
        z, net_gain, nu = state
        F, nu = costs_and_multipliers(
            w, layout.expand_to_beams(y) * jnp.maximum(net_gain, 0) ** 2, nu
        )
        inverse_cost = 1 / (1 + F + nu)
        z, net_gain, z_squared_norm = max_min_duality.update_leakage_duals(
            layout, a, w, inverse_cost, z, net_gain
        )
        combiner = jnp.maximum(net_gain, 0) * inverse_cost
        # ν was computed before z changed, so it enforces the power limits only at convergence.
        # Until then, an AP that exceeds its limit is scaled down.
        backoff = jax.lax.rsqrt(jnp.maximum((layout.expand_to_beams(y) * combiner**2).sum(0), 1))
        x = layout.expand_to_beams(jnp.sqrt(y)) * combiner * backoff
        response = Response(
            powers=x,
            ap_power=(x**2).sum(0),
            gain=layout.sum_per_device(a * combiner * backoff) ** 2,
            interference=1
            + noncoherent_interference(x)
            + layout.sum_per_victim(layout.leakage(x) ** 2),
            noncoherent_term=layout.sum_per_device(net_gain * combiner),
            coherent_term=z_squared_norm,
            ap_multipliers=nu,
            min_interference_cost=F.min(0),
            max_interference_cost=F.max(0),
        )
        return response, (z, net_gain, nu)

    start = jnp.zeros_like(layout.leakage(a)), a, jnp.zeros_like(a[0])
    return Responder(respond, start, total_gain, lambda x: layout.unpack(x**2))
