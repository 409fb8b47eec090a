"""How APs that use conjugate beamforming answer the devices' prices w and powers y."""

from typing import Any

import jax.numpy as jnp

from cfjax.numerics.elementwise import divide
from cfjax.numerics.shapes import Covariance, Links, Number, PerAp, PerDevice
from cfjax.power.downlink.contaminated import conjugate_beams
from cfjax.power.duality.beams import Beams
from cfjax.power.duality.least_power import Responder, Response
from cfjax.power.duality.responses import steered


def responder(beta: Links, gamma: Links, rho_d: Number, covariance: Covariance | None) -> Responder:
    """Conjugate beamforming: (37) with a `covariance`, else (38)."""
    B = rho_d * beta
    if covariance is None:
        return _orthogonal(rho_d * gamma, B)

    def prices(w: PerDevice, demand: Beams, nu: PerAp) -> tuple[Beams, PerAp]:
        f = B @ w
        return f[None], jnp.maximum(jnp.sqrt(demand.sum(0)) - (1 + f), 0)

    layout = conjugate_beams(gamma, rho_d, covariance)
    return steered(rho_d * gamma, layout, prices, lambda x: (x**2).sum(0) @ B)


def _orthogonal(A: Links, B: Links) -> Responder:
    """Four matrix-vector products a step."""
    strength = A.sum(0)
    A = divide(A, strength)

    def respond(w: PerDevice, y: PerDevice, state: Any) -> tuple[Response, Any]:
        f = B @ w
        n = jnp.sqrt(A @ y)
        d = jnp.maximum(1 + f, n)
        c = (1 / d) @ A
        p = (n / d) ** 2
        return Response((d, y), p, c**2, 1 + p @ B, c, 0 * c, d - (1 + f), f, f), state

    return Responder(respond, (), strength, lambda powers: A * powers[1] / powers[0][:, None] ** 2)
