"""Differentiable maps from unconstrained real numbers to powers that meet the power constraints.

They serve as the last layer of a learned power rule, which can then be trained without constraints.
"""

import jax
import jax.numpy as jnp

from cfjax.numerics.elementwise import safe_divide, safe_max
from cfjax.numerics.public_api import public
from cfjax.numerics.shapes import Links, PerAp, PerDevice


@public
def device_powers(output: PerDevice, ap_share: Links | None = None) -> PerDevice:
    """Return one feasible power per device, η, [K], which rises with that device's `output`.

    In the uplink, η = sigmoid(output). For a centralized precoder,
    η = w / (1 + max_m Σ_k ap_share_mk w_k), with w = exp(output).

    Args:
        output: any real numbers, [K].
        ap_share: `coefficients.ap_share`, [M, K], for a centralized precoder; None in the uplink.
    """
    if ap_share is None:
        return jax.nn.sigmoid(output)
    served = ap_share.any(0)
    output = jnp.where(served, output, -jnp.inf)
    # The shift cancels in the ratio, and keeps the exponentials from overflowing.
    shift = jax.lax.stop_gradient(output.max(initial=0))
    w = jnp.exp(output - shift)
    return safe_divide(w, jnp.exp(-shift) + safe_max(ap_share @ w))


@public
def link_powers(gamma: Links, output: Links, ap_output: PerAp | None = None) -> Links:
    """Return one feasible power per link, η, [M, K], so that Σ_k η_mk γ_mk ≤ 1 at every AP.

    Args:
        gamma: the variances of the channel estimates, [M, K]. A link with γ = 0 gets no power.
        output: any real numbers, [M, K]. AP m divides its power in proportion to
            w_mk = exp(output_mk).
        ap_output: any real numbers, [M]. AP m uses the fraction sigmoid(ap_output_m) of its maximum
            power. If this is left out, the fraction is Σ_k w_mk / (1 + Σ_k w_mk).
    """
    output = jnp.where(gamma == 0, -jnp.inf, output)
    least_shift = 0 if ap_output is None else jnp.finfo(output.dtype).min
    shift = jax.lax.stop_gradient(output.max(1, keepdims=True, initial=least_shift))
    w = jnp.exp(output - shift)
    if ap_output is None:
        return safe_divide(w / (jnp.exp(-shift) + w.sum(1, keepdims=True)), gamma)
    return safe_divide(w * safe_divide(jax.nn.sigmoid(ap_output), w.sum(1))[:, None], gamma)
