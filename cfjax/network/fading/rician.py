"""Rician fading, and Rayleigh fading as its case without a line of sight.

    g_mk = √β_mk (e^(jψ_mk) ℓ_mk + CN(0, (1 − ‖ℓ_mk‖²/N) S_mk))

ℓ is the line of sight and S the scattering's correlation, of trace N. The Rician factor κ has
‖ℓ‖²/N = κ/(κ + 1). ψ is uniform and new in every draw, or 0 if the phases are fixed.
"""

import math
from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
from jax.typing import DTypeLike
from jaxtyping import PRNGKeyArray

from cfjax.numerics import small_matrices
from cfjax.numerics.elementwise import at_least, complex_of, root, squared
from cfjax.numerics.fusion import stored
from cfjax.numerics.random import normal_rows, uniform_rows
from cfjax.numerics.random_streams import Stream
from cfjax.numerics.shapes import Count, Links, Matrices, Samples, Steering


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Rician:
    """One network's channel, in the site's precision."""

    beta: Links
    correlation: Matrices | None  # S; None is the identity
    line_of_sight: Steering | None  # ℓ
    antennas: int = field(metadata={"static": True})
    phase: str = field(metadata={"static": True})  # as `fading.phase`

    @property
    def scattered_gain(self) -> Links:
        """β/(κ + 1)."""
        if self.line_of_sight is None:
            return self.beta
        return self.beta * at_least(1 - squared(self.line_of_sight).mean(2), 0)

    def mean(self) -> Steering:
        """Return h̄ = √β ℓ."""
        assert self.line_of_sight is not None
        return root(self.beta)[:, :, None] * self.line_of_sight

    def scattered_covariance(self) -> Matrices:
        """Return R."""
        shape = (
            jnp.eye(self.antennas, dtype=complex) if self.correlation is None else self.correlation
        )
        return self.scattered_gain[:, :, None, None] * shape

    def second_moment(self) -> Matrices:
        """Return E[g gᴴ] = R + h̄ h̄ᴴ."""
        R = self.scattered_covariance()
        return R if self.line_of_sight is None else R + small_matrices.outer(self.mean())

    def draw(self, key: PRNGKeyArray, count: int, first: Count, real: DTypeLike) -> Samples:
        """Return draws `first` to `first + count`, each [M·N, K]."""
        M, K = self.beta.shape
        N = self.antennas
        white = normal_rows(key, jnp.arange(M), (count, 2 * N * K), first).astype(real)
        z = white.reshape(M, count, 2, N, K).swapaxes(0, 1)
        amplitude = root(self.scattered_gain / 2)
        if self.correlation is None:
            scattered = amplitude.astype(real)[:, None, None] * z
        else:
            roots = amplitude[:, :, None, None] * small_matrices.square_root(self.correlation)
            form = small_matrices.device_form(roots).astype(real)
            scattered = stored(small_matrices.by_device(form, stored(z)))
        g = small_matrices.joined(scattered).reshape(count, M * N, K)
        return g if self.line_of_sight is None else g + self.draw_sight(key, count, first, real)

    def draw_sight(self, key: PRNGKeyArray, count: int, first: Count, real: DTypeLike) -> Samples:
        """Return e^(jψ) h̄ of the same draws."""
        M, K = self.beta.shape
        mean = self.mean().mT.astype(complex_of(real))
        if self.phase == "fixed":
            return jnp.broadcast_to(mean.reshape(-1, K), (count, M * self.antennas, K))
        turns = uniform_rows(Stream.LINE_OF_SIGHT_PHASES.of(key), jnp.arange(M), (count, K), first)
        phases = unit_phasors(turns.swapaxes(0, 1).astype(real))
        return (phases[:, :, None] * mean).reshape(count, -1, K)


def unit_phasors(turns: jax.Array) -> jax.Array:
    """Return e^(j2π turns) for turns in [0, 1], to rounding.

    A CPU takes sines one at a time, so this is the series of e^(jx) for |x| ≤ π/2, squared.
    """
    x = stored(math.pi * (turns - 0.5))
    cos = sin = jnp.ones_like(x)
    for n in range(20, 0, -2):
        cos = 1 - cos * x**2 * (1 / (n * (n - 1)))
        sin = 1 - sin * x**2 * (1 / (n * (n + 1)))
    sin *= x
    return jax.lax.complex(stored(sin**2 - cos**2), stored(-2 * sin * cos))
