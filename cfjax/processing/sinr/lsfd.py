"""Large-scale fading decoding (LSFD): the centre weights the APs' outputs by statistics alone.

Plainly, in tests/reference: `user_centric.lsfd`.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Inexact

from cfjax.numerics import hermitian, loops
from cfjax.numerics.blocks import map_rows
from cfjax.numerics.elementwise import divide, root, squared
from cfjax.numerics.shapes import Channels, Links
from cfjax.processing.data.coefficients import Coefficients


class Moments(NamedTuple):
    """Of the gain √ρ_i v_mkᴴ g_mi with which device i reaches AP m's output for device k."""

    mean: Inexact[Array, "M K K"]  # [m, k, i]
    variance: Float[Array, "M K K"]
    noise: Links  # E‖v_mk‖²


def best_weights(moments: Moments, counted: Bool[Array, "K K"] | None = None) -> Channels:
    """Return a_k ∝ (diag λ_k + Σ_i u_ki u_kiᴴ)⁻¹ u_kk as columns, [M, K].

    u is `mean`, and λ_k the power that arrives with no mean gain; APs fade independently, which
    makes it diagonal. This is MMSE combining over the 'channels' u_ki, so it is a K×K inverse.
    With `counted`, device k's weights ignore each i for which `counted[k, i]` is false.
    """
    if counted is not None:
        moments = Moments(moments.mean * counted, moments.variance * counted, moments.noise)
    spread = root(moments.variance.sum(2) + moments.noise)
    channels = divide(moments.mean, spread[:, :, None])

    @loops.recomputed
    def one(device: tuple[Array, Channels]) -> Array:
        k, whitened = device
        inverse, *_ = hermitian.shifted_inverse(hermitian.gram(whitened))
        return whitened @ hermitian.unpack(inverse)[:, k]

    weights = map_rows(one, (jnp.arange(spread.shape[1]), channels.swapaxes(0, 1)))
    return divide(weights.T, spread)


def coefficients(moments: Moments, weights: Channels) -> Coefficients:
    """Return the hardening bound when the centre forms Σ_m conj(weights_mk) v_mkᴴ y_m."""
    # The scale of the weights is free; this one keeps their squares within float32.
    weights = divide(weights, jax.lax.stop_gradient(jnp.abs(weights) * root(moments.noise)).max(0))
    coherent = squared((weights.conj()[:, :, None] * moments.mean).sum(0))
    own = jnp.eye(len(coherent), dtype=bool)
    scattered = (squared(weights)[:, :, None] * moments.variance).sum(0)
    noise = (squared(weights) * moments.noise).sum(0)
    interference = divide(jnp.where(own, 0, coherent) + scattered, noise[:, None])
    return Coefficients(divide(jnp.diagonal(coherent), noise), interference)
