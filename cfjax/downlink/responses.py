"""How the APs answer the devices' prices w and powers y, in each form of the downlink."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from cfjax.downlink import contaminated
from cfjax.downlink.beams import Beams, Layout
from cfjax.downlink.least_power import Problem, Response
from cfjax.numerics.elementwise import divide
from cfjax.numerics.shapes import Covariance, Links, Number, PerAp, PerDevice

_NEWTON_STEPS = 3


def conjugate(beta: Links, gamma: Links, rho_d: Number, covariance: Covariance | None) -> Problem:
    """Conjugate beamforming: (37) with a `covariance`, else (38)."""
    B = rho_d * beta
    if covariance is None:
        return _orthogonal(rho_d * gamma, B)

    def prices(w: PerDevice, demand: Beams, nu: PerAp) -> tuple[Beams, PerAp]:
        f = B @ w
        return f[None], jnp.maximum(jnp.sqrt(demand.sum(0)) - (1 + f), 0)

    layout = contaminated.conjugate_beams(gamma, rho_d, covariance)
    return _contaminated(rho_d * gamma, layout, prices, lambda x: (x**2).sum(0) @ B)


def any_precoder(gain: Links, variance: Float[Array, "M K K"], layout: Layout) -> Problem:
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

    return _contaminated(gain**2, layout, prices, lambda x: by_victim @ (x**2).ravel())


def _orthogonal(A: Links, B: Links) -> Problem:
    """Four matrix-vector products a step."""
    strength = A.sum(0)
    A = divide(A, strength)

    def respond(w: PerDevice, y: PerDevice, state: Any) -> tuple[Response, Any]:
        f, n = B @ w, jnp.sqrt(A @ y)
        d = jnp.maximum(1 + f, n)
        c, p = (1 / d) @ A, (n / d) ** 2
        return Response((d, y), p, c**2, 1 + p @ B, c, 0 * c, d - (1 + f), f, f), state

    return Problem(respond, (), strength, lambda powers: A * powers[1] / powers[0][:, None] ** 2)


def _contaminated(
    A: Links,
    layout: Layout,
    prices: Callable[[PerDevice, Beams, PerAp], tuple[Beams, PerAp]],
    scattered: Callable[[Beams], PerDevice],
) -> Problem:
    """`prices` gives F and ν, from w, each beam's y e² and the last ν."""
    strength = A.sum(0)
    a = layout.packed(jnp.sqrt(divide(A, strength)))

    def respond(w: PerDevice, y: PerDevice, state: tuple) -> tuple[Response, tuple]:
        z, slack, nu = state
        harm, nu = prices(w, layout.each(y) * jnp.maximum(slack, 0) ** 2, nu)
        inverse_d = 1 / (1 + harm + nu)
        z, slack, leaked = contaminated.steer(layout, a, w, inverse_d, z, slack)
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
    return Problem(respond, start, strength, lambda x: layout.unpacked(x**2))
