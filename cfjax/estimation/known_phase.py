"""MMSE estimation of Rician channels whose line-of-sight components are known, including phase.

The receiver subtracts the line-of-sight components e^(jψ) h̄ from the received pilots, and
estimates the scattered component, of covariance R, as a Rayleigh channel:

    ĝ_mk = e^(jψ_mk) h̄_mk + (the Rayleigh estimate for R)

The estimation error is therefore that of the Rayleigh estimator, and is independent of the
estimates.

Reference implementation in tests/reference: `rician.send_pilots`, `rician.of_mr`.
"""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from cfjax.estimation.correlated import CorrelatedAntennas
from cfjax.estimation.estimator import Estimator
from cfjax.estimation.statistics import DrawnEstimates, Statistics
from cfjax.estimation.uncorrelated import IndependentAntennas
from cfjax.network.fading.rician import Rician
from cfjax.numerics import small_matrices
from cfjax.numerics.elementwise import abs_squared
from cfjax.numerics.shapes import Count, Covariance, Matrices, Pilots, Samples, Steering


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class KnownPhase(Estimator):
    """The MMSE estimator of one network under Rician fading with a known line of sight."""

    channel: Rician
    scattered: IndependentAntennas | CorrelatedAntennas  # estimates the scattered component

    @property
    def pilots(self) -> Pilots:
        """The pilot matrix Ψ, [τ, K]."""
        return self.scattered.pilots

    @property
    def antennas(self) -> int:
        """The number of antennas at each AP, N."""
        return self.scattered.antennas

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of one draw's estimates, (M·N, K)."""
        return self.scattered.shape

    @property
    def quick_to_draw(self) -> bool:
        """Whether generating draws one at a time is as cheap as generating many together."""
        return self.scattered.quick_to_draw

    def statistics(self) -> Statistics:
        """Return E|ĝ|² and the error variance, with one row per antenna."""
        return self._add_line_of_sight_power(self.scattered.statistics())

    def estimate_covariance(self) -> Matrices:
        """Return E[ĝĝᴴ] = B + h̄h̄ᴴ, where B is the covariance of the Rayleigh estimate."""
        return self.scattered.estimate_covariance() + small_matrices.outer(self._line_of_sight())

    def error_covariance(self) -> Matrices:
        """Return the error covariance C, which is that of the Rayleigh estimate."""
        return self.scattered.error_covariance()

    def covariance(self) -> Covariance:
        """Return the correlation between devices' estimates, E[ĝ_mjᴴ ĝ_mk], as [m, k, j]."""
        return self.scattered.covariance() + self._line_of_sight_products()

    def line_of_sight_correction(self) -> Float[Array, "M K K"]:
        """Return by how much the line of sight lowers the variance of ĝ_mkᴴ g_mi, as [m, k, i]."""
        return abs_squared(self._line_of_sight_products())

    def draw(self, key: PRNGKeyArray, count: int, first: Count = 0) -> DrawnEstimates:
        """Return the estimates of `count` draws from number `first` on, [count, M·N, K]."""
        scattered = self.scattered.draw(key, count, first)
        line_of_sight = self.channel.draw_line_of_sight(key, count, first, self.pilots.real.dtype)
        return DrawnEstimates(
            self._add_line_of_sight_power(scattered.statistics),
            scattered.g_hat + line_of_sight,
            None,
        )

    def draw_errors(self, key: PRNGKeyArray, count: int, first: Count = 0) -> Samples:
        """Return errors g − ĝ from a separate pilot simulation, independent of any estimate."""
        return self.scattered.draw_errors(key, count, first)

    def _line_of_sight(self) -> Steering:
        """Return h̄, [M, K, N], in the precision of the estimates."""
        return self.channel.mean().astype(self.pilots.dtype)

    def _line_of_sight_products(self) -> Covariance:
        """Return the mean inner products of the line-of-sight components, as [m, k, j].

        With fixed phases they are h̄_jᴴ h̄_k. With random phases, those for j ≠ k average to 0.
        """
        products = self._line_of_sight() @ self._line_of_sight().conj().mT
        diagonal = jnp.eye(products.shape[1], dtype=bool)
        return products if self.channel.phase == "fixed" else jnp.where(diagonal, products, 0)

    def _add_line_of_sight_power(self, statistics: Statistics) -> Statistics:
        line_of_sight_power = abs_squared(self._line_of_sight()).mT.reshape(self.shape)
        return statistics._replace(gamma=statistics.gamma + line_of_sight_power)
