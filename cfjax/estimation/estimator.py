"""The interface that every channel estimator of a network implements.

Combiners, precoders and SINR formulas learn about the channel only through this interface. It gives
the estimates ĝ, their covariance B, and the covariance C of the estimation error. An effect that
changes these three, such as quantisation or channel aging, can therefore be written once, as an
estimator that wraps another.

Terms used here, with the modules that explain them:

- Stratified halves: within each half of the draws, the random numbers are spread evenly
  (`cfjax.numerics.stratified_sampling`).
- Projection estimates: those that only correlate the received pilots with a device's own pilot
  (`cfjax.estimation.pilot_projection`).
- Facts: the statistical properties of a channel that a formula may rely on
  (`cfjax.network.fading.facts`).
"""

from abc import abstractmethod
from typing import TYPE_CHECKING, Protocol, Self

from jaxtyping import Array, Float, PRNGKeyArray

from cfjax.estimation.statistics import DrawnEstimates, Statistics
from cfjax.numerics.random_streams import Stream
from cfjax.numerics.shapes import Count, Covariance, Links, Matrices, Pairs, Pilots, Samples


class Estimator(Protocol):
    """The channel estimator of one network. An implementation subclasses this, and is a pytree.

    A new estimator needs only the members down to `draw_errors`. The later ones have general
    defaults, and can be overridden to enable shortcuts.
    """

    if TYPE_CHECKING:  # a dataclass may hold these as fields, so they must not exist at run time

        @property
        def pilots(self) -> Pilots:
            """The pilot matrix Ψ, in the precision of the estimates."""

        @property
        def antennas(self) -> int:
            """The number of antennas at each AP, N."""

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int]:
        """The shape of one draw's estimates: one row per antenna (M·N), and K columns."""

    @abstractmethod
    def statistics(self) -> Statistics:
        """Return the variances of the estimates and errors: the diagonals of B and C, [M·N, K]."""

    @abstractmethod
    def estimate_covariance(self) -> Matrices:
        """Return B_mk = E[ĝ_mk ĝ_mkᴴ], [M, K, N, N]."""

    @abstractmethod
    def error_covariance(self) -> Matrices:
        """Return C_mk, the covariance of the error g_mk − ĝ_mk, [M, K, N, N]."""

    @abstractmethod
    def covariance(self) -> Covariance:
        """Return the covariance between devices' estimates, R_m[k, j] = E[ĝ_mjᴴ ĝ_mk], [M, K, K].

        Its off-diagonal entries describe pilot contamination. It is called only when
        `Fact.KNOWN_MOMENTS` holds.
        """

    @abstractmethod
    def draw(self, key: PRNGKeyArray, count: int, first: Count = 0) -> DrawnEstimates:
        """Return the estimates of `count` draws from number `first` on, [count, M·N, K].

        A draw is one realisation of the small-scale fading and the pilot noise. It depends only on
        the key and on its number, and not on how the draws are split into chunks.
        """

    def draw_errors(self, key: PRNGKeyArray, count: int, first: Count = 0) -> Samples:
        """Return errors g − ĝ that are independent of the estimates, [count, M·N, K].

        Adding them to the estimates of the same draws gives true channels. An estimator for which
        `simulates_channels` is true does not need this method.
        """
        raise TypeError(
            f"{type(self).__name__} cannot draw estimation errors independently of its estimates."
        )

    @property
    def simulates_channels(self) -> bool:
        """Whether `draw` also generates and returns the true channels."""
        return False

    @property
    def has_projection(self) -> bool:
        """Whether `draw` also returns the estimates of `pilot_projection`."""
        return False

    def projection_statistics(self) -> Statistics:
        """Return the variances of the projection estimates and their errors, if it has any."""
        raise TypeError(f"{type(self).__name__} has no projection estimates.")

    @property
    def quick_to_draw(self) -> bool:
        """Whether generating draws one at a time is as cheap as generating many together."""
        return False

    def summed_covariance(self, weights: Links) -> Pairs:
        """Return Σ_m R_m[k, j] weights[m, j], [K, K], where R is `covariance()`."""
        return (self.covariance() * weights[:, None, :]).sum(0)

    def line_of_sight_correction(self) -> Float[Array, "M K K"] | None:
        """Return by how much a line of sight lowers the variance of ĝ_mkᴴ g_mi, as [m, k, i].

        The reduction is relative to Gaussian channels with the same covariances. None stands for no
        reduction.
        """
        return None

    def draw_at_ap(
        self, m: Array, key: PRNGKeyArray, count: int, first: Count
    ) -> Float[Array, "K 2 N draws"] | None:
        """Return AP m's estimates from `draw`, or None if drawing them separately is no faster.

        The axis of length 2 holds the real and imaginary parts.
        """
        return None

    @property
    def is_stratified(self) -> bool:
        """Whether each half of the draws is a stratified sample, whose draws are dependent."""
        return False

    def stratified(self, half: int) -> Self:
        """Return an estimator that stratifies its first `half` draws, and separately the rest.

        An estimator that cannot stratify its draws returns itself.
        """
        return self

    def for_fresh_draws(self, key: PRNGKeyArray, count: int) -> tuple[Self, PRNGKeyArray]:
        """Return an estimator and a key whose draws are independent of the first `count` draws."""
        return self, Stream.FRESH_DRAWS.subkey(key)
