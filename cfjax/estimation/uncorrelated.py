"""The estimator of APs whose antennas fade independently."""

from dataclasses import dataclass, field, replace
from typing import Self

import jax
import jax.numpy as jnp
from jaxtyping import PRNGKeyArray

from cfjax.estimation.estimator import Estimator
from cfjax.estimation.linear_mmse import lmmse_estimate
from cfjax.estimation.pilot_phase import OrthogonalPilots, PilotPhase
from cfjax.estimation.pilot_signal import received_pilots
from cfjax.estimation.statistics import Drawn, Statistics
from cfjax.numerics.elementwise import root
from cfjax.numerics.random import complex_normal
from cfjax.numerics.shapes import Count, Covariance, Links, Matrices, Pairs, Pilots, Samples
from cfjax.numerics.stratified_sampling import Strata


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class IndependentAntennas(Estimator):
    """APs of N antennas that fade independently, so that all of an AP's share one filter."""

    phase: PilotPhase
    antennas: int = field(metadata={"static": True})
    # If not 0, the first this many draws are stratified, and so are the next.
    strata: int = field(default=0, metadata={"static": True})

    @property
    def pilots(self) -> Pilots:
        """Ψ."""
        return self.phase.pilots

    @property
    def shape(self) -> tuple[int, int]:
        """Of one draw: M·N, K."""
        M, K = self.phase.beta.shape
        return M * self.antennas, K

    @property
    def quick_to_draw(self) -> bool:
        """Whether one draw at a time costs no more than many together."""
        return isinstance(self.phase, OrthogonalPilots)

    @property
    def has_projection(self) -> bool:
        """Both estimates are made from the same received pilots."""
        return True

    @property
    def is_stratified(self) -> bool:
        """Whether the draws of each half are stratified."""
        return self.strata > 0

    def stratified(self, half: int) -> Self:
        """Return the estimator whose draws are stratified in two halves of that size."""
        return replace(self, strata=half)

    def statistics(self) -> Statistics:
        """Return (5) and (6), a row an antenna."""
        return self._by_antenna(self.phase.statistics())

    def estimate_covariance(self) -> Matrices:
        """Return γI."""
        return self._as_matrices(self.phase.statistics().gamma)

    def error_covariance(self) -> Matrices:
        """Return the error variance times I."""
        return self._as_matrices(self.phase.statistics().error)

    def covariance(self) -> Covariance:
        """Return R, [M, K, K], summed over an AP's antennas."""
        return self.antennas * self.phase.covariance()

    def summed_covariance(self, weights: Links) -> Pairs:
        """Return Σ_m R_m[k, j] weights[m, j]."""
        return self.antennas * self.phase.summed_covariance(weights)

    def draw(self, key: PRNGKeyArray, count: int, first: Count = 0) -> Drawn:
        """Return draws `first` to `first + count`, each [M·N, K]."""
        N = self.antennas
        drawn = self.phase.draw(
            key, count * N, first * N, Strata(self.strata, N) if self.strata else None
        )
        estimates = jax.tree.map(self._by_draw, (drawn.g_hat, drawn.g_hat_projection))
        return Drawn(self._by_antenna(drawn.statistics), *estimates)

    def draw_errors(self, key: PRNGKeyArray, count: int, first: Count = 0) -> Samples:
        """Return g − ĝ of other, simulated pilots. It is independent of any estimate."""
        beta, pilots, rho_p = self.phase
        N = self.antennas
        M, K = beta.shape
        tau = len(pilots)
        normal = complex_normal(key, (M, count * N, K + tau), beta.dtype, first * N)
        g = root(beta)[:, None] * normal[..., :K]
        y = received_pilots(g, pilots, rho_p, normal[..., K:])
        return self._by_draw(
            g - jax.vmap(lambda y: lmmse_estimate(beta, pilots, rho_p, y), 1, 1)(y)
        )

    def _by_draw(self, samples: Samples) -> Samples:
        M, _, K = samples.shape
        return samples.reshape(M, -1, self.antennas, K).swapaxes(0, 1).reshape(-1, *self.shape)

    def _as_matrices(self, variances: Links) -> Matrices:
        return variances[:, :, None, None] * jnp.eye(self.antennas, dtype=self.pilots.dtype)

    def _by_antenna(self, statistics: Statistics) -> Statistics:
        return Statistics(*(jnp.repeat(x, self.antennas, axis=0) for x in statistics))
