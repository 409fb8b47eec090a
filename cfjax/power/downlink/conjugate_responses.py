"""The APs' step of the minimum-power iteration, for conjugate beamforming.

Given the dual variables w and the power variables y, `cfjax.power.duality.least_power` needs the
beams that minimise the Lagrangian. Under conjugate beamforming, all beams of AP m have the same
interference cost f_m = Σ_k ρ_d β_mk w_k. The AP's cost of power is then in closed form,
D_m = max(1 + f_m, √(Σ_k y_k e_mk²)), and link (m, k) gets the power y_k e_mk² / D_m².
`cfjax.power.duality` defines the symbols.
"""

from typing import Any

import jax.numpy as jnp

from cfjax.numerics.elementwise import safe_divide
from cfjax.numerics.shapes import Covariance, Links, Number, PerAp, PerDevice
from cfjax.power.downlink.contaminated import conjugate_layout
from cfjax.power.duality.beams import Beams
from cfjax.power.duality.least_power import Responder, Response
from cfjax.power.duality.responses import coherent_responder


def conjugate_responder(
    beta: Links, gamma: Links, rho_d: Number, covariance: Covariance | None
) -> Responder:
    """Return the `Responder` of a network that uses conjugate beamforming.

    With a `covariance`, the SINR includes pilot contamination, equation (37). Without one, it is
    the SINR with orthogonal pilots, equation (38).
    """
    B = rho_d * beta
    if covariance is None:
        return _orthogonal_responder(rho_d * gamma, B)

    def costs_and_multipliers(w: PerDevice, demand: Beams, nu: PerAp) -> tuple[Beams, PerAp]:
        f = B @ w
        return f[None], jnp.maximum(jnp.sqrt(demand.sum(0)) - (1 + f), 0)

    layout = conjugate_layout(gamma, rho_d, covariance)
    return coherent_responder(
        rho_d * gamma, layout, costs_and_multipliers, lambda x: (x**2).sum(0) @ B
    )


def _orthogonal_responder(A: Links, B: Links) -> Responder:
    """Return the `Responder` without coherent interference, for A = ρ_d γ and B = ρ_d β.

    A step costs four matrix-vector products. `Response.powers` is the pair (D, y).
    """
    total_gain = A.sum(0)
    A = safe_divide(A, total_gain)

    def respond(w: PerDevice, y: PerDevice, state: Any) -> tuple[Response, Any]:
        f = B @ w
        n = jnp.sqrt(A @ y)
        D = jnp.maximum(1 + f, n)
        c = (1 / D) @ A
        ap_power = (n / D) ** 2
        return Response(
            (D, y), ap_power, c**2, 1 + ap_power @ B, c, 0 * c, D - (1 + f), f, f
        ), state

    return Responder(
        respond, (), total_gain, lambda powers: A * powers[1] / powers[0][:, None] ** 2
    )
