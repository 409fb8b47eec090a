"""How the APs answer the devices' prices w and powers y, when beams leak coherently."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from cfjax.numerics.elementwise import divide
from cfjax.numerics.shapes import Links, PerAp, PerDevice
from cfjax.power.duality import max_min_duality
from cfjax.power.duality.beams import Beams, Layout
from cfjax.power.duality.least_power import Responder, Response

_NEWTON_STEPS = 3


def any_precoder(gain: Links, variance: Float[Array, "M K K"], layout: Layout) -> Responder:
    """The general form, in which each beam scatters in its own way."""
    by_victim = layout.packed(variance.swapaxes(0, 1)).reshape(gain.shape[1], -1)

    def prices(w: PerDevice, demand: Beams, nu: PerAp) -> tuple[Beams, PerAp]:
        harm = (w @ by_victim).reshape(demand.shape)
        for _ in range(_NEWTON_STEPS):
            # The AP spends q = Σ demand/D², and 1/√q is nearly linear in ν.
            d = 1 + harm + nu
            spent = demand / d**2
            q = spent.sum(0)
            nu = jnp.maximum(nu + (jnp.sqrt(q) - 1) * divide(q, (spent / d).sum(0)), 0)
        return harm, nu

    return steered(gain**2, layout, prices, lambda x: by_victim @ (x**2).ravel())


def steered(
    A: Links,
    layout: Layout,
    prices: Callable[[PerDevice, Beams, PerAp], tuple[Beams, PerAp]],
    scattered: Callable[[Beams], PerDevice],
) -> Responder:
    """`prices` gives F and ν, from w, each beam's y e² and the last ν."""
    strength = A.sum(0)
    a = layout.packed(jnp.sqrt(divide(A, strength)))

    def respond(w: PerDevice, y: PerDevice, state: tuple) -> tuple[Response, tuple]:
        z, slack, nu = state
        harm, nu = prices(w, layout.each(y) * jnp.maximum(slack, 0) ** 2, nu)
        inverse_d = 1 / (1 + harm + nu)
        z, slack, leaked = max_min_duality.steer(layout, a, w, inverse_d, z, slack)
        v = jnp.maximum(slack, 0) * inverse_d
        # ν was set before the beams were steered, so it holds an AP to its limit only at the end.
        limit = jax.lax.rsqrt(jnp.maximum((layout.each(y) * v**2).sum(0), 1))
        x = layout.each(jnp.sqrt(y)) * v * limit
        response = Response(
            powers=x,
            ap_power=(x**2).sum(0),
            gain=layout.total(a * v * limit) ** 2,
            interference=1 + scattered(x) + layout.by_victim(layout.gather(x) ** 2),
            scattered=layout.total(slack * v),
            leaked=leaked,
            surcharge=nu,
            least_harm=harm.min(0),
            most_harm=harm.max(0),
        )
        return response, (z, slack, nu)

    start = jnp.zeros_like(layout.gather(a)), a, jnp.zeros_like(a[0])
    return Responder(respond, start, strength, lambda x: layout.unpacked(x**2))
