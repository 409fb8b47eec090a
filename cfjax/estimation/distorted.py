"""Channel estimates behind imperfect hardware, and after the channel has aged.

A stage of quality ξ ≤ 1 passes the share ξ of its input's power, and turns the rest into
independent Gaussian noise. After n symbols, a moving device's channel has the correlation r with
the channel that was estimated. Both effects shrink the estimate, and the error takes the rest:

    ĥ′ = √ξ |r| ĥ,    B′ = ξ r² B,    C′ = ξ (C + (1 − r²) B) + (1 − ξ) β I.

Every combiner, precoder and SINR formula then works on ĥ′, B′ and C′ as it would on ĥ, B and C.
docs/hardware.md describes the model.

Reference implementation in tests/reference: `hardware.simulate`.
"""

from dataclasses import dataclass, replace
from typing import Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from cfjax.errors import InputError
from cfjax.estimation.estimator import Estimator
from cfjax.estimation.statistics import DrawnEstimates, Statistics
from cfjax.numerics.elementwise import safe_sqrt
from cfjax.numerics.shapes import (
    Count,
    Covariance,
    Links,
    Matrices,
    Pairs,
    PerAp,
    PerDevice,
    Pilots,
    Samples,
)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Distorted(Estimator):
    """An MMSE estimator, followed by the distortion and the aging of the data signal.

    Distortion of the pilots lowers AP m's pilot SNR from ρ to ρ_m. That is the same as weaker
    channels, so `inner` estimates √(ρ_m/ρ) g_m, and `ap_gain` scales its estimates back.
    """

    inner: Estimator
    inner_statistics: Statistics  # `inner.statistics()`, which is slow to compute again
    ap_gain: PerAp  # ξ ρ/ρ_m
    distortion: Links  # (1 − ξ) β
    correlation: PerDevice  # |r|
    decorrelated: PerDevice  # 1 − r², which is given separately to keep its precision

    @property
    def pilots(self) -> Pilots:
        """The pilot matrix Ψ, [τ, K]."""
        return self.inner.pilots

    @property
    def antennas(self) -> int:
        """The number of antennas at each AP, N."""
        return self.inner.antennas

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of one draw's estimates, (M·N, K)."""
        return self.inner.shape

    @property
    def quick_to_draw(self) -> bool:
        """Whether generating draws one at a time is as cheap as generating many together."""
        return self.inner.quick_to_draw

    @property
    def has_projection(self) -> bool:
        """Whether `draw` also returns the projection estimates."""
        return self.inner.has_projection

    @property
    def is_stratified(self) -> bool:
        """Whether each half of the draws is a stratified sample."""
        return self.inner.is_stratified

    def stratified(self, half: int) -> Self:
        """Return the estimator with stratified draws, if the inner one offers them."""
        return replace(self, inner=self.inner.stratified(half))

    def statistics(self) -> Statistics:
        """Return the diagonals of B′ and C′, with one row per antenna."""
        return self._distort_variances(self.inner_statistics)

    def projection_statistics(self) -> Statistics:
        """Return the variances of the distorted projection estimates and of their errors."""
        return self._distort_variances(self.inner.projection_statistics())

    def estimate_covariance(self) -> Matrices:
        """Return B′."""
        return self.inner.estimate_covariance() * self._amplitude[:, :, None, None] ** 2

    def error_covariance(self) -> Matrices:
        """Return C′."""
        aged = self.inner.estimate_covariance() * self.decorrelated[:, None, None]
        passed = (self.inner.error_covariance() + aged) * self.ap_gain[:, None, None, None]
        identity = jnp.eye(self.antennas, dtype=self.distortion.dtype)
        return passed + self.distortion[:, :, None, None] * identity

    def covariance(self) -> Covariance:
        """Return the covariance between devices' estimates, E[ĥ′_mjᴴ ĥ′_mk], as [m, k, j]."""
        return self.inner.covariance() * self._pair_gains

    def summed_covariance(self, weights: Links) -> Pairs:
        """Return Σ_m R_m[k, j] weights[m, j], [K, K], where R is `covariance()`."""
        summed = self.inner.summed_covariance(weights * self.ap_gain[:, None])
        return summed * jnp.outer(self.correlation, self.correlation)

    def line_of_sight_correction(self) -> Float[Array, "M K K"] | None:
        """Return by how much the line of sight lowers the variance of ĥ′_mkᴴ g_mi, as [m, k, i]."""
        correction = self.inner.line_of_sight_correction()
        return None if correction is None else correction * self._pair_gains**2

    def draw(self, key: PRNGKeyArray, count: int, first: Count = 0) -> DrawnEstimates:
        """Return the estimates ĥ′ of `count` draws from number `first` on, [count, M·N, K]."""
        drawn = self.inner.draw(key, count, first)
        estimates = jax.tree.map(self.shrink, (drawn.g_hat, drawn.g_hat_projection))
        return DrawnEstimates(self.statistics(), *estimates)

    def shrink(self, estimates: Samples) -> Samples:
        """Return ĥ′ for the inner estimator's estimates, [count, M·N, K]."""
        amplitude = self._per_antenna(self._amplitude)
        return jax.lax.complex(estimates.real * amplitude, estimates.imag * amplitude)

    def draw_at_ap(
        self, m: Array, key: PRNGKeyArray, count: int, first: Count
    ) -> Float[Array, "K 2 N draws"] | None:
        """Return AP m's estimates from `draw`, or None if drawing them separately is no faster."""
        estimates = self.inner.draw_at_ap(m, key, count, first)
        return None if estimates is None else estimates * self._amplitude[m][:, None, None, None]

    def draw_errors(self, key: PRNGKeyArray, count: int, first: Count = 0) -> Samples:
        """Refuse: the errors include distortion, so they do not lead to any true channel."""
        raise InputError(
            "with the keys of hardware or motion, the draws have no true channels. Use the "
            "estimates and their error covariance."
        )

    @property
    def _amplitude(self) -> Links:
        return safe_sqrt(self.ap_gain)[:, None] * self.correlation

    @property
    def _pair_gains(self) -> Float[Array, "M K K"]:
        return self._amplitude[:, :, None] * self._amplitude[:, None]

    def _per_antenna(self, per_ap: Array) -> Array:
        return jnp.repeat(per_ap, self.antennas, axis=0)

    def _distort_variances(self, statistics: Statistics) -> Statistics:
        gamma, error = (
            variance * self._per_antenna(self.ap_gain)[:, None] for variance in statistics
        )
        error += self.decorrelated * gamma + self._per_antenna(self.distortion)
        return Statistics(self.correlation**2 * gamma, error)
