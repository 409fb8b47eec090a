"""What every channel estimator of a network provides.

Combiners, precoders and SINR formulas learn about the channel only through these methods: the
estimates ĝ, their covariance B, and the error's covariance C. So an effect that changes those
three, such as quantisation or channel aging, can be written once, as an estimator around another.
"""

from abc import abstractmethod
from typing import TYPE_CHECKING, Protocol, Self

from jaxtyping import Array, Float, PRNGKeyArray

from cfjax.estimation.statistics import Drawn, Statistics
from cfjax.numerics.random_streams import Stream
from cfjax.numerics.shapes import Count, Covariance, Links, Matrices, Pairs, Pilots, Samples


class Estimator(Protocol):
    """The channel estimator of one network. An estimator is a pytree, and subclasses this.

    A new estimator needs only the members down to `draw_errors`. The later ones have plain
    defaults, and offer shortcuts where they are overridden.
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
        """The shape of one draw's estimates: M·N rows, and K columns."""

    @abstractmethod
    def statistics(self) -> Statistics:
        """Return the diagonals of B and C, [M·N, K] each."""

    @abstractmethod
    def estimate_covariance(self) -> Matrices:
        """Return B_mk = E[ĝ_mk ĝ_mkᴴ]."""

    @abstractmethod
    def error_covariance(self) -> Matrices:
        """Return C_mk, the covariance of the error g_mk − ĝ_mk."""

    @abstractmethod
    def covariance(self) -> Covariance:
        """Return R_m[k, j] = E[ĝ_mjᴴ ĝ_mk]. It is asked for only under `Fact.KNOWN_MOMENTS`."""

    @abstractmethod
    def draw(self, key: PRNGKeyArray, count: int, first: Count = 0) -> Drawn:
        """Return the estimates of `count` draws from number `first` on.

        A draw depends only on the key and on its number, and not on how the draws are chunked.
        """

    def draw_errors(self, key: PRNGKeyArray, count: int, first: Count = 0) -> Samples:
        """Return errors g − ĝ that are independent of the estimates, one for each of those draws.

        An estimator that `simulates_channels` does not need this.
        """
        raise TypeError(f"{type(self).__name__} cannot draw its errors apart from its estimates.")

    @property
    def simulates_channels(self) -> bool:
        """Whether `draw` makes the true channels too, and returns them."""
        return False

    @property
    def has_projection(self) -> bool:
        """Whether `draw` also returns the projection estimates."""
        return False

    @property
    def quick_to_draw(self) -> bool:
        """Whether making one draw at a time costs no more than making many together."""
        return False

    def summed_covariance(self, weights: Links) -> Pairs:
        """Return Σ_m R_m[k, j] weights[m, j]."""
        return (self.covariance() * weights[:, None, :]).sum(0)

    def steadiness(self) -> Float[Array, "M K K"] | None:
        """Return by how much a line of sight lowers the variance of ĝ_mkᴴ g_mi, as [m, k, i].

        The comparison is with Gaussian channels of the same covariances. None stands for 0.
        """
        return None

    def draw_at_ap(
        self, m: Array, key: PRNGKeyArray, count: int, first: Count
    ) -> Float[Array, "K 2 N draws"] | None:
        """Return AP m's part of `draw`, or None if making it alone is no quicker."""
        return None

    @property
    def is_stratified(self) -> bool:
        """Whether the draws of each half are stratified, and so are not independent."""
        return False

    def stratified(self, half: int) -> Self:
        """Return the estimator whose first `half` draws are stratified, and its next ones too.

        One that cannot stratify its draws returns itself.
        """
        return self

    def after(self, key: PRNGKeyArray, count: int) -> tuple[Self, PRNGKeyArray]:
        """Return the estimator and the key whose draws are independent of the first `count`."""
        return self, Stream.FRESH_DRAWS.of(key)
