"""Linear MMSE (LMMSE) estimation under i.i.d. Rayleigh fading, g_mk ~ CN(0, β_mk I_N).

This is the paper's channel model. An AP's antennas fade independently and share one filter, so one
draw of N antennas is N consecutive single-antenna samples from `pilot_phase`.

Terms used here, with the modules that explain them:

- Stratified halves: within each half of the draws, the random numbers are spread evenly
  (`cfjax.numerics.stratified_sampling`).
- Projection estimates: those that only correlate the received pilots with a device's own pilot
  (`cfjax.estimation.pilot_projection`).
"""

from dataclasses import dataclass, field, replace
from typing import Self

import jax
import jax.numpy as jnp
from jaxtyping import PRNGKeyArray

from cfjax.estimation.estimator import Estimator
from cfjax.estimation.linear_mmse import lmmse_estimate
from cfjax.estimation.pilot_phase import OrthogonalPilots, PilotPhase
from cfjax.estimation.pilot_projection import projection
from cfjax.estimation.pilot_signal import received_pilots
from cfjax.estimation.statistics import DrawnEstimates, Statistics
from cfjax.numerics.elementwise import safe_sqrt
from cfjax.numerics.random import complex_normal
from cfjax.numerics.shapes import Count, Covariance, Links, Matrices, Pairs, Pilots, Samples
from cfjax.numerics.stratified_sampling import Strata


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class IndependentAntennas(Estimator):
    """The LMMSE estimator of one network whose APs have N independently fading antennas."""

    pilot_phase: PilotPhase  # the estimator of one antenna per AP
    antennas: int = field(metadata={"static": True})
    # The number of draws in each of two stratified halves, or 0 for independent draws.
    stratified_half_size: int = field(default=0, metadata={"static": True})

    @property
    def pilots(self) -> Pilots:
        """The pilot matrix Ψ, [τ, K]."""
        return self.pilot_phase.pilots

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of one draw's estimates, (M·N, K)."""
        M, K = self.pilot_phase.beta.shape
        return M * self.antennas, K

    @property
    def quick_to_draw(self) -> bool:
        """Whether draws are as cheap one at a time as in bulk, as with orthogonal pilots."""
        return isinstance(self.pilot_phase, OrthogonalPilots)

    @property
    def has_projection(self) -> bool:
        """True, because `draw` computes both kinds of estimate from the same received pilots."""
        return True

    @property
    def is_stratified(self) -> bool:
        """Whether each half of the draws is a stratified sample."""
        return self.stratified_half_size > 0

    def stratified(self, half: int) -> Self:
        """Return an estimator whose draws form two stratified samples of `half` draws each."""
        return replace(self, stratified_half_size=half)

    def statistics(self) -> Statistics:
        """Return the estimate and error variances, equations (5) and (6), one row per antenna."""
        return self._repeat_per_antenna(self.pilot_phase.statistics())

    def projection_statistics(self) -> Statistics:
        """Return the variances of the projection estimates and their errors, by antenna."""
        return self._repeat_per_antenna(projection(*self.pilot_phase))

    def estimate_covariance(self) -> Matrices:
        """Return the covariance of the estimates, B_mk = γ_mk I."""
        return self._times_identity(self.pilot_phase.statistics().gamma)

    def error_covariance(self) -> Matrices:
        """Return the covariance of the estimation errors, C_mk = (β_mk − γ_mk) I."""
        return self._times_identity(self.pilot_phase.statistics().error)

    def covariance(self) -> Covariance:
        """Return the covariance between devices' estimates, [M, K, K], summed over antennas."""
        return self.antennas * self.pilot_phase.covariance()

    def summed_covariance(self, weights: Links) -> Pairs:
        """Return Σ_m R_m[k, j] weights[m, j], [K, K], where R is `covariance()`."""
        return self.antennas * self.pilot_phase.summed_covariance(weights)

    def draw(self, key: PRNGKeyArray, count: int, first: Count = 0) -> DrawnEstimates:
        """Return the estimates of `count` draws from number `first` on, [count, M·N, K]."""
        N = self.antennas
        samples = self.pilot_phase.draw(
            key,
            count * N,
            first * N,
            Strata(self.stratified_half_size, N) if self.stratified_half_size else None,
        )
        estimates = jax.tree.map(self._group_by_draw, (samples.g_hat, samples.g_hat_projection))
        return DrawnEstimates(self._repeat_per_antenna(samples.statistics), *estimates)

    def draw_errors(self, key: PRNGKeyArray, count: int, first: Count = 0) -> Samples:
        """Return errors g − ĝ from a separate pilot simulation, independent of any estimate."""
        beta, pilots, rho_p = self.pilot_phase
        N = self.antennas
        M, K = beta.shape
        tau = len(pilots)
        normal = complex_normal(key, (M, count * N, K + tau), beta.dtype, first * N)
        g = safe_sqrt(beta)[:, None] * normal[..., :K]
        y = received_pilots(g, pilots, rho_p, normal[..., K:])
        return self._group_by_draw(
            g - jax.vmap(lambda y: lmmse_estimate(beta, pilots, rho_p, y), 1, 1)(y)
        )

    def _group_by_draw(self, samples: Samples) -> Samples:
        """Rearrange single-antenna samples, [M, draws·N, K], into draws, [draws, M·N, K]."""
        M, _, K = samples.shape
        return samples.reshape(M, -1, self.antennas, K).swapaxes(0, 1).reshape(-1, *self.shape)

    def _times_identity(self, variances: Links) -> Matrices:
        return variances[:, :, None, None] * jnp.eye(self.antennas, dtype=self.pilots.dtype)

    def _repeat_per_antenna(self, statistics: Statistics) -> Statistics:
        return Statistics(*(jnp.repeat(variance, self.antennas, axis=0) for variance in statistics))
