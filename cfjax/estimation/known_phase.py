"""MMSE estimation of Rician channels whose lines of sight are known, phases included.

The receiver subtracts them from the pilots, and estimates the scattered part as if it were alone:

    ĝ_mk = e^(jψ_mk) h̄_mk + (the Rayleigh estimate for R)

So the error is the Rayleigh one, and independent of the estimates.

Plainly, in tests/reference: `rician.send_pilots`, `rician.of_mr`.
"""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from cfjax.estimation.correlated import CorrelatedAntennas
from cfjax.estimation.estimator import Estimator
from cfjax.estimation.statistics import Drawn, Statistics
from cfjax.estimation.uncorrelated import IndependentAntennas
from cfjax.network.fading.rician import Rician
from cfjax.numerics import small_matrices
from cfjax.numerics.elementwise import squared
from cfjax.numerics.shapes import Count, Covariance, Matrices, Pilots, Samples, Steering


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class KnownPhase(Estimator):
    """The estimator of one network."""

    channel: Rician
    scattered: IndependentAntennas | CorrelatedAntennas

    @property
    def pilots(self) -> Pilots:
        """Ψ."""
        return self.scattered.pilots

    @property
    def antennas(self) -> int:
        """N."""
        return self.scattered.antennas

    @property
    def shape(self) -> tuple[int, int]:
        """Of one draw: M·N, K."""
        return self.scattered.shape

    @property
    def quick_to_draw(self) -> bool:
        """Whether one draw at a time costs no more than many together."""
        return self.scattered.quick_to_draw

    def statistics(self) -> Statistics:
        """Return E|ĝ|² and the error's variance, a row an antenna."""
        return self._with_sight(self.scattered.statistics())

    def estimate_covariance(self) -> Matrices:
        """Return E[ĝĝᴴ] = B + h̄h̄ᴴ."""
        return self.scattered.estimate_covariance() + small_matrices.outer(self._mean())

    def error_covariance(self) -> Matrices:
        """Return C."""
        return self.scattered.error_covariance()

    def covariance(self) -> Covariance:
        """Return E[ĝ_mjᴴ ĝ_mk], [M, K, K]."""
        return self.scattered.covariance() + self._coherent()

    def steadiness(self) -> Float[Array, "M K K"]:
        """Return what the variance of ĝ_kᴴ g_i lacks of a Gaussian channel's, [m, k, i]."""
        return squared(self._coherent())

    def draw(self, key: PRNGKeyArray, count: int, first: Count = 0) -> Drawn:
        """Return draws `first` to `first + count`, each [M·N, K]."""
        drawn = self.scattered.draw(key, count, first)
        sight = self.channel.draw_sight(key, count, first, self.pilots.real.dtype)
        return Drawn(self._with_sight(drawn.statistics), drawn.g_hat + sight, None)

    def draw_errors(self, key: PRNGKeyArray, count: int, first: Count = 0) -> Samples:
        """Return g − ĝ of other, simulated pilots."""
        return self.scattered.draw_errors(key, count, first)

    def _mean(self) -> Steering:
        return self.channel.mean().astype(self.pilots.dtype)

    def _coherent(self) -> Covariance:
        """h̄_jᴴ h̄_k, where the two lines of sight keep their phases to each other."""
        products = self._mean() @ self._mean().conj().mT
        own = jnp.eye(products.shape[1], dtype=bool)
        return products if self.channel.phase == "fixed" else jnp.where(own, products, 0)

    def _with_sight(self, statistics: Statistics) -> Statistics:
        sight = squared(self._mean()).mT.reshape(self.shape)
        return statistics._replace(gamma=statistics.gamma + sight)
