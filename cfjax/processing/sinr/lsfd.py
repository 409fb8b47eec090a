"""Large-scale fading decoding (LSFD), the second layer of distributed uplink combining.

AP m applies its local combiner v_mk, and the central unit estimates device k's symbol as

    Σ_m conj(a_mk) v_mkᴴ y_m,

with weights a_mk that depend only on channel statistics. This module computes the optimal weights,
and the hardening (use-and-then-forget) bound for any weights.

Reference implementation in tests/reference: `user_centric.lsfd`.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Inexact

from cfjax.numerics import hermitian, loops
from cfjax.numerics.blocks import map_rows
from cfjax.numerics.elementwise import abs_squared, safe_divide, safe_sqrt
from cfjax.numerics.shapes import Channels, Links, PerAp
from cfjax.processing.data.coefficients import Coefficients


class Moments(NamedTuple):
    """The moments of √ρ_i v_mkᴴ g_mi, the gain from device i to AP m's output for device k."""

    mean: Inexact[Array, "M K K"]  # [m, k, i]
    variance: Float[Array, "M K K"]  # [m, k, i]
    noise: Links  # E‖v_mk‖², the noise power in that output

    def with_link_loss(self, loss: PerAp | None) -> "Moments":
        """Return the moments after the share `loss` of each squared mean has become variance.

        `loss` has one entry per AP, or is None for ideal links. The moments may have a leading
        axis.
        """
        if loss is None:
            return self
        variance = self.variance + loss[:, None, None] * abs_squared(self.mean)
        return Moments(self.mean * safe_sqrt(1 - loss)[:, None, None], variance, self.noise)


def optimal_weights(moments: Moments, counted: Bool[Array, "K K"] | None = None) -> Channels:
    """Return the optimal LSFD weights a_k ∝ (diag λ_k + Σ_i u_ki u_kiᴴ)⁻¹ u_kk as columns, [M, K].

    u_ki is the vector of mean gains over the APs. λ_k is the power at each AP that has no mean
    gain: the variances plus the noise. Its matrix is diagonal because the APs fade independently.
    The formula is MMSE combining with u_ki in place of the channels, so it needs only a K×K
    inverse.

    Args:
        counted: if given, device k's weights ignore each device i for which `counted[k, i]` is
            false.
    """
    if counted is not None:
        moments = Moments(moments.mean * counted, moments.variance * counted, moments.noise)
    root_lambda = safe_sqrt(moments.variance.sum(2) + moments.noise)
    channels = safe_divide(moments.mean, root_lambda[:, :, None])

    @loops.checkpointed
    def weights_for_device(device: tuple[Array, Channels]) -> Array:
        k, whitened = device
        inverse, *_ = hermitian.shifted_inverse(hermitian.gram(whitened))
        return whitened @ hermitian.unpack(inverse)[:, k]

    weights = map_rows(
        weights_for_device, (jnp.arange(root_lambda.shape[1]), channels.swapaxes(0, 1))
    )
    return safe_divide(weights.T, root_lambda)


def coefficients(moments: Moments, weights: Channels) -> Coefficients:
    """Return the hardening bound's SINR coefficients for the LSFD `weights` a_mk, [M, K]."""
    # The bound does not depend on the weights' scale. This one keeps their squares within float32.
    weights = safe_divide(
        weights, jax.lax.stop_gradient(jnp.abs(weights) * safe_sqrt(moments.noise)).max(0)
    )
    coherent = abs_squared((weights.conj()[:, :, None] * moments.mean).sum(0))
    diagonal = jnp.eye(len(coherent), dtype=bool)
    noncoherent = (abs_squared(weights)[:, :, None] * moments.variance).sum(0)
    noise = (abs_squared(weights) * moments.noise).sum(0)
    interference = safe_divide(jnp.where(diagonal, 0, coherent) + noncoherent, noise[:, None])
    return Coefficients(safe_divide(jnp.diagonal(coherent), noise), interference)
