"""Rician fading, and Rayleigh fading as its special case without a line of sight.

    g_mk = √β_mk (e^(jψ_mk) ℓ_mk + CN(0, (1 − ‖ℓ_mk‖²/N) S_mk))

ℓ is the line-of-sight vector, and S the correlation matrix of the scattered part, of trace N. The
Rician factor κ satisfies ‖ℓ‖²/N = κ/(κ + 1). The phase ψ is uniform and independent in every draw,
or 0 if the phases are fixed.
"""

import math
from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
from jax.typing import DTypeLike
from jaxtyping import PRNGKeyArray

from cfjax.numerics import small_matrices
from cfjax.numerics.elementwise import abs_squared, at_least, safe_sqrt, to_complex_dtype
from cfjax.numerics.fusion import materialise
from cfjax.numerics.random import normal_rows, uniform_rows
from cfjax.numerics.random_streams import Stream
from cfjax.numerics.shapes import Count, Links, Matrices, Samples, Steering


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Rician:
    """The channel statistics of one network, in the same precision as its `Site`."""

    beta: Links
    correlation: Matrices | None  # S; None stands for the identity
    line_of_sight: Steering | None  # ℓ; None for Rayleigh fading
    antennas: int = field(metadata={"static": True})  # N
    phase: str = field(metadata={"static": True})  # `fading.phase`: known, unknown or fixed

    @property
    def scattered_gain(self) -> Links:
        """The gain of the scattered part, β/(κ + 1)."""
        if self.line_of_sight is None:
            return self.beta
        return self.beta * at_least(1 - abs_squared(self.line_of_sight).mean(2), 0)

    def mean(self) -> Steering:
        """Return the line-of-sight component h̄ = √β ℓ, without its random phase."""
        assert self.line_of_sight is not None
        return safe_sqrt(self.beta)[:, :, None] * self.line_of_sight

    def scattered_covariance(self) -> Matrices:
        """Return the covariance of the scattered part, R = S β/(κ + 1)."""
        S = jnp.eye(self.antennas, dtype=complex) if self.correlation is None else self.correlation
        return self.scattered_gain[:, :, None, None] * S

    def second_moment(self) -> Matrices:
        """Return E[g gᴴ] = R + h̄ h̄ᴴ."""
        R = self.scattered_covariance()
        return R if self.line_of_sight is None else R + small_matrices.outer(self.mean())

    def draw(self, key: PRNGKeyArray, count: int, first: Count, real_dtype: DTypeLike) -> Samples:
        """Return `count` draws of g, [count, M·N, K], starting with draw number `first`.

        A draw depends only on `key` and its number. `real_dtype` sets the precision of the result.
        """
        M, K = self.beta.shape
        N = self.antennas
        white = normal_rows(key, jnp.arange(M), (count, 2 * N * K), first).astype(real_dtype)
        z = white.reshape(M, count, 2, N, K).swapaxes(0, 1)
        amplitude = safe_sqrt(self.scattered_gain / 2)
        if self.correlation is None:
            scattered = amplitude.astype(real_dtype)[:, None, None] * z
        else:
            roots = amplitude[:, :, None, None] * small_matrices.square_root(self.correlation)
            link_matrices = small_matrices.per_link_form(roots).astype(real_dtype)
            scattered = materialise(small_matrices.multiply_per_link(link_matrices, materialise(z)))
        g = small_matrices.from_parts(scattered).reshape(count, M * N, K)
        return (
            g
            if self.line_of_sight is None
            else g + self.draw_line_of_sight(key, count, first, real_dtype)
        )

    def draw_line_of_sight(
        self, key: PRNGKeyArray, count: int, first: Count, real_dtype: DTypeLike
    ) -> Samples:
        """Return the line-of-sight part e^(jψ) h̄ of what `draw` gives for the same arguments."""
        M, K = self.beta.shape
        mean = self.mean().mT.astype(to_complex_dtype(real_dtype))
        if self.phase == "fixed":
            return jnp.broadcast_to(mean.reshape(-1, K), (count, M * self.antennas, K))
        turns = uniform_rows(
            Stream.LINE_OF_SIGHT_PHASES.subkey(key), jnp.arange(M), (count, K), first
        )
        phases = unit_phasors(turns.swapaxes(0, 1).astype(real_dtype))
        return (phases[:, :, None] * mean).reshape(count, -1, K)


def unit_phasors(turns: jax.Array) -> jax.Array:
    """Return e^(j2π turns) for `turns` in [0, 1], to within rounding error.

    A CPU does not vectorise sines. So this sums the Taylor series of e^(jx) at x = π (turns − ½),
    where |x| ≤ π/2, and returns −(e^(jx))².
    """
    x = materialise(math.pi * (turns - 0.5))
    cos = sin = jnp.ones_like(x)
    for n in range(20, 0, -2):
        cos = 1 - cos * x**2 * (1 / (n * (n - 1)))
        sin = 1 - sin * x**2 * (1 / (n * (n + 1)))
    sin *= x
    return jax.lax.complex(materialise(sin**2 - cos**2), materialise(-2 * sin * cos))
