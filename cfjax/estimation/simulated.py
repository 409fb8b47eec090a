"""Channel estimation for any channel and any estimator, by simulating the pilot transmission.

Each draw generates the true channels g, forms the received pilots

    y = √(τρ_p) g Ψᵀ + w,    [M·N, τ], with noise w of power 1,

and passes them to an estimation method, which returns the estimates ĝ. The pipeline uses this when
the estimates cannot be drawn directly: for a line of sight of unknown phase, for channels from a
file or a user's function, and for estimators other than MMSE.

Reference implementation in tests/reference: `rician.send_pilots`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float, PRNGKeyArray

from cfjax.estimation.correlated import CorrelatedAntennas
from cfjax.estimation.estimator import Estimator
from cfjax.estimation.pilot_signal import received_pilots
from cfjax.estimation.statistics import DrawnEstimates, Statistics
from cfjax.network.fading.rician import Rician
from cfjax.network.fading.sampled_channels import FromFile, FromFunction, FromTable, rows_from
from cfjax.numerics import factorisations, small_matrices
from cfjax.numerics.blocks import CACHE_BYTES, map_blocks
from cfjax.numerics.elementwise import abs_squared, at_least
from cfjax.numerics.fusion import materialise
from cfjax.numerics.random import normal_rows
from cfjax.numerics.random_streams import Stream
from cfjax.numerics.shapes import (
    Count,
    Covariance,
    Matrices,
    NumberPerDevice,
    Pilots,
    Samples,
)

Channel = Rician | FromFunction | FromTable | FromFile
Received = Complex[Array, "draws antennas tau"]


class LinearMmse(NamedTuple):
    """Linear MMSE estimation, ĝ_mk = A_mk y_m.

    It is the best linear estimate from one AP's pilots, given each link's second moment E[g gᴴ].
    """

    basis: Complex[Array, "tau columns"]  # y is first projected onto these columns
    # The matrices A under orthogonal pilots, where each device needs only its own pilot.
    orthogonal_filters: small_matrices.PerLinkForm | None
    general_filters: Complex[Array, "M K N columns N"] | None  # the matrices A under other pilots

    @classmethod
    def from_design(cls, design: CorrelatedAntennas, orthogonal: bool) -> "LinearMmse":
        """Build the matrices A = F L⁻¹, from the filters and the whitening of `design`.

        `orthogonal` says whether the pilots are columns of the identity matrix.
        """
        M, K, N, _ = design.filters.shape
        pilots = design.pilots
        if orthogonal:
            A = design.filters @ design.whitening[:, design.part_membership.argmax(0)]
            return cls(pilots, small_matrices.per_link_form(A), None)
        tau = len(pilots)
        basis = factorisations.qr(pilots)[0] if tau > K else jnp.eye(tau, dtype=pilots.dtype)
        return cls(basis, None, (design.filters @ design.whitening).reshape(M, K, N, -1, N))

    def estimate(self, y: Received, first: Count) -> Samples:
        """Return the estimates ĝ of each draw in `y`, [draws, M·N, K]."""
        projected = y @ self.basis.conj()
        count = len(y)
        if self.orthogonal_filters is not None:
            _, M, N, _, K = self.orthogonal_filters.shape
            device_signals = small_matrices.to_parts(projected.reshape(count, M, N, K))
            g_hat = small_matrices.from_parts(
                materialise(
                    small_matrices.multiply_per_link(self.orthogonal_filters, device_signals)
                )
            )
        else:
            assert self.general_filters is not None
            M, K, N, columns, _ = self.general_filters.shape
            g_hat = jnp.einsum(
                "mkatb,dmbt->dmak", self.general_filters, projected.reshape(count, M, N, columns)
            )
        return g_hat.reshape(count, M * N, K)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class EstimateByFunction:
    """Estimation by calling a JAX function on each draw: ĝ = function(network, y)."""

    network: Any
    function: Callable[[Any, Array], Array] = field(metadata={"static": True})

    def estimate(self, y: Received, first: Count) -> Samples:
        """Return the estimates ĝ of each draw in `y`, [draws, M·N, K]."""
        return jax.vmap(self.function, (None, 0))(self.network, y)


class EstimateFromTable(NamedTuple):
    """Estimation by looking up what a user's plain Python (`on_host`) function computed earlier."""

    table: Samples  # the estimates of all draws, [draws, M·N, K]

    def estimate(self, y: Received, first: Count) -> Samples:
        """Return the stored estimates of `len(y)` draws from number `first` on."""
        return rows_from(self.table, first, len(y))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class SimulatedEstimator(Estimator):
    """The estimator of one network that simulates true channels and their received pilots.

    Its estimation error may depend on its estimates in any way.
    """

    channel: Channel
    method: LinearMmse | EstimateByFunction | EstimateFromTable  # computes ĝ from y
    pilots: Pilots
    rho_p: NumberPerDevice
    estimate_covariances: Matrices  # E[ĝĝᴴ]
    error_covariances: Matrices  # E[(g − ĝ)(g − ĝ)ᴴ]
    cross_covariance: Covariance | None  # E[ĝ_mjᴴ ĝ_mk], or None if it is not known in closed form
    skipped: int = field(default=0, metadata={"static": True})  # added to every draw's number

    @property
    def simulates_channels(self) -> bool:
        """True, because the estimates are computed from simulated true channels."""
        return True

    @property
    def antennas(self) -> int:
        """The number of antennas at each AP, N."""
        return self.error_covariances.shape[2]

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of one draw's estimates, (M·N, K)."""
        M, K, N, _ = self.error_covariances.shape
        return M * N, K

    def statistics(self) -> Statistics:
        """Return the diagonals of the estimate and error covariances, with one row per antenna."""
        diagonals = (
            jnp.diagonal(moment, axis1=2, axis2=3).real
            for moment in (self.estimate_covariances, self.error_covariances)
        )
        return Statistics(*(at_least(moment, 0).mT.reshape(self.shape) for moment in diagonals))

    def estimate_covariance(self) -> Matrices:
        """Return the second moment of the estimates, B = E[ĝĝᴴ]."""
        return self.estimate_covariances

    def error_covariance(self) -> Matrices:
        """Return the second moment of the estimation errors, C."""
        return self.error_covariances

    def covariance(self) -> Covariance:
        """Return the correlation between devices' estimates, E[ĝ_mjᴴ ĝ_mk], as [m, k, j]."""
        assert self.cross_covariance is not None
        return self.cross_covariance

    def line_of_sight_correction(self) -> Float[Array, "M K K"]:
        """Return by how much the line of sight lowers the variance of ĝ_mkᴴ g_mi, as [m, k, i].

        A line of sight h̄_i of unknown phase has a constant magnitude, unlike a Gaussian channel.
        That lowers the variance by |h̄_iᴴ x_ki|², where x_ki is the contribution of h̄_i to ĝ_k.
        """
        assert isinstance(self.channel, Rician)
        h_bar = self.channel.mean().astype(self.pilots.dtype)
        M, K, N = h_bar.shape
        # The pilots that would be received from each device's line of sight alone, without noise.
        scaled_pilots = received_pilots(jnp.eye(K, dtype=h_bar.dtype), self.pilots, self.rho_p, 0)
        line_of_sight_y = h_bar.swapaxes(0, 1).reshape(K, M * N, 1) * scaled_pilots[:, None]
        x = self.method.estimate(line_of_sight_y, 0).reshape(K, M, N, K)
        return abs_squared(jnp.einsum("mia,imak->mki", h_bar.conj(), x))

    def transmit_pilots(
        self, key: PRNGKeyArray, count: int, first: Count = 0
    ) -> tuple[Samples, Received]:
        """Simulate the pilot transmission in `count` draws from number `first` on.

        Returns:
            The true channels g, [count, M·N, K], and the received pilots y, [count, M·N, τ].
        """
        antenna_count, _ = self.shape
        tau = len(self.pilots)
        real_dtype = self.pilots.real.dtype
        g = self.channel.draw(key, count, first + self.skipped, real_dtype)
        noise_key = Stream.PILOT_NOISE.subkey(key)
        noise_rows = jnp.arange(2 * tau)
        w = normal_rows(noise_key, noise_rows, (count, antenna_count), first + self.skipped).astype(
            real_dtype
        )
        w = jnp.moveaxis(jax.lax.complex(w[:tau], w[tau:]), 0, 2) * 0.5**0.5
        return g, received_pilots(g, self.pilots, self.rho_p, w)

    def draw(self, key: PRNGKeyArray, count: int, first: Count = 0) -> DrawnEstimates:
        """Return the estimates and true channels of `count` draws from number `first` on."""

        def draw_block(draw_numbers: Array) -> tuple[Samples, Samples]:
            g, y = self.transmit_pilots(key, len(draw_numbers), draw_numbers[0])
            return self.method.estimate(y, draw_numbers[0] + self.skipped), g

        # A built-in channel is drawn in blocks that fit the cache. Files favour larger reads.
        draws_in_cache = CACHE_BYTES // (2 * math.prod(self.shape) * self.pilots.dtype.itemsize)
        block_size = draws_in_cache if isinstance(self.channel, Rician) else count
        g_hat, g = map_blocks(draw_block, first + jnp.arange(count), block_size)
        return DrawnEstimates(self.statistics(), g_hat, None, g)

    def for_fresh_draws(self, key: PRNGKeyArray, count: int) -> tuple[Self, PRNGKeyArray]:
        """Return an estimator that skips the first `count` draws, and the same key.

        A new key would not give new draws, since the channels may come from a file.
        """
        return replace(self, skipped=count), key
