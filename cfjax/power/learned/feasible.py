"""From any real numbers to powers within their limits, smoothly."""

import jax
import jax.numpy as jnp

from cfjax.numerics.elementwise import divide, largest
from cfjax.numerics.public_api import public
from cfjax.numerics.shapes import Links, PerAp, PerDevice


@public
def device_powers(output: PerDevice, ap_share: Links | None = None) -> PerDevice:
    """Return one power a device, η [K], that rises with its `output`, [K].

    In the uplink η = sigmoid(output). For a centralized precoder, pass `coefficients.ap_share`,
    [M, K]: then η = w / (1 + the busiest AP's `ap_share @ w`), with w = exp(output).
    """
    if ap_share is None:
        return jax.nn.sigmoid(output)
    sent = ap_share.any(0)
    output = jnp.where(sent, output, -jnp.inf)
    top = jax.lax.stop_gradient(output.max(initial=0))  # it cancels, and keeps exp in range
    w = jnp.exp(output - top)
    return divide(w, jnp.exp(-top) + largest(ap_share @ w))


@public
def link_powers(gamma: Links, output: Links, ap_output: PerAp | None = None) -> Links:
    """Return one power a link, η [M, K], with Σ_k η_mk γ_mk ≤ 1 and nothing where γ is 0.

    AP m shares its power in proportion to w_mk = exp(output_mk). It spends sigmoid(ap_output_m) of
    its maximum or, without `ap_output`, Σ_k w_mk / (1 + Σ_k w_mk).
    """
    output = jnp.where(gamma == 0, -jnp.inf, output)
    floor = 0 if ap_output is None else jnp.finfo(output.dtype).min
    top = jax.lax.stop_gradient(output.max(1, keepdims=True, initial=floor))
    w = jnp.exp(output - top)
    if ap_output is None:
        return divide(w / (jnp.exp(-top) + w.sum(1, keepdims=True)), gamma)
    return divide(w * divide(jax.nn.sigmoid(ap_output), w.sum(1))[:, None], gamma)
