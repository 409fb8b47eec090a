"""Estimation for any channel and any estimator, by simulating it: g → received pilots y → ĝ.

    y = √(τρ_p) g Ψᵀ + w,    [M·N, τ], with noise of power 1

Plainly, in tests/reference: `rician.send_pilots`.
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
from cfjax.estimation.statistics import Drawn, Statistics
from cfjax.network.fading.rician import Rician
from cfjax.network.fading.sampled_channels import FromFile, FromFunction, FromTable, rows_from
from cfjax.numerics import factorisations, small_matrices
from cfjax.numerics.blocks import CACHE_BYTES, map_blocks
from cfjax.numerics.elementwise import at_least, squared
from cfjax.numerics.fusion import stored
from cfjax.numerics.random import normal_rows
from cfjax.numerics.random_streams import Stream
from cfjax.numerics.shapes import Count, Covariance, Matrices, Number, Pilots, Samples

Channel = Rician | FromFunction | FromTable | FromFile
Received = Complex[Array, "draws antennas tau"]


class LinearMmse(NamedTuple):
    """ĝ_mk = A_mk y_m: the best linear estimate from one AP's pilots, given each link's E[g gᴴ]."""

    basis: Complex[Array, "tau columns"]  # y is first projected on these
    square: small_matrices.DeviceForm | None  # A, where each device needs its own pilot alone
    wide: Complex[Array, "M K N columns N"] | None  # else A

    @classmethod
    def of(cls, design: CorrelatedAntennas, orthogonal: bool) -> "LinearMmse":
        """Join the design's whitening and filters."""
        M, K, N, _ = design.filters.shape
        pilots = design.pilots
        if orthogonal:
            A = design.filters @ design.whitening[:, design.part.argmax(0)]
            return cls(pilots, small_matrices.device_form(A), None)
        tau = len(pilots)
        basis = factorisations.qr(pilots)[0] if tau > K else jnp.eye(tau, dtype=pilots.dtype)
        return cls(basis, None, (design.filters @ design.whitening).reshape(M, K, N, -1, N))

    def estimate(self, y: Received, first: Count) -> Samples:
        """Return ĝ of each draw."""
        projected = y @ self.basis.conj()
        count = len(y)
        if self.square is not None:
            _, M, N, _, K = self.square.shape
            own = small_matrices.split(projected.reshape(count, M, N, K))
            g_hat = small_matrices.joined(stored(small_matrices.by_device(self.square, own)))
        else:
            assert self.wide is not None
            M, K, N, columns, _ = self.wide.shape
            g_hat = jnp.einsum(
                "mkatb,dmbt->dmak", self.wide, projected.reshape(count, M, N, columns)
            )
        return g_hat.reshape(count, M * N, K)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ByFunction:
    """ĝ = function(network, y)."""

    network: Any
    function: Callable[[Any, Array], Array] = field(metadata={"static": True})

    def estimate(self, y: Received, first: Count) -> Samples:
        """Return ĝ of each draw."""
        return jax.vmap(self.function, (None, 0))(self.network, y)


class ByTable(NamedTuple):
    """The estimates of all draws, as a function on the host gave them."""

    table: Samples

    def estimate(self, y: Received, first: Count) -> Samples:
        """Return those of the draws from `first` on."""
        return rows_from(self.table, first, len(y))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Simulated(Estimator):
    """The estimator of one network. Its error may depend on its estimates in any way."""

    channel: Channel
    receiver: LinearMmse | ByFunction | ByTable
    pilots: Pilots
    rho_p: Number
    estimates: Matrices  # E[ĝĝᴴ]
    errors: Matrices  # the same of g − ĝ
    cross: Covariance | None  # E[ĝ_mjᴴ ĝ_mk], where it is known
    skipped: int = field(default=0, metadata={"static": True})  # draws, before the first

    @property
    def simulates_channels(self) -> bool:
        """Its estimates are made from true channels."""
        return True

    @property
    def antennas(self) -> int:
        """N."""
        return self.errors.shape[2]

    @property
    def shape(self) -> tuple[int, int]:
        """Of one draw: M·N, K."""
        M, K, N, _ = self.errors.shape
        return M * N, K

    def statistics(self) -> Statistics:
        """Return the diagonals of `estimates` and `errors`, a row an antenna."""
        diagonals = (jnp.diagonal(x, axis1=2, axis2=3).real for x in (self.estimates, self.errors))
        return Statistics(*(at_least(x, 0).mT.reshape(self.shape) for x in diagonals))

    def estimate_covariance(self) -> Matrices:
        """Return E[ĝĝᴴ]."""
        return self.estimates

    def error_covariance(self) -> Matrices:
        """Return C."""
        return self.errors

    def covariance(self) -> Covariance:
        """Return E[ĝ_mjᴴ ĝ_mk], [M, K, K]."""
        assert self.cross is not None
        return self.cross

    def steadiness(self) -> Float[Array, "M K K"]:
        """Return what the variance of ĝ_kᴴ g_i lacks of a Gaussian channel's, [m, k, i].

        A line of sight of unknown phase has a constant magnitude. It takes away |h̄_iᴴ x_ki|²,
        where x_ki is the part of ĝ_k that h̄_i makes.
        """
        assert isinstance(self.channel, Rician)
        mean = self.channel.mean().astype(self.pilots.dtype)
        M, K, N = mean.shape
        # The pilots that would be received from each device's line of sight alone, without noise.
        sent = received_pilots(jnp.eye(K, dtype=mean.dtype), self.pilots, self.rho_p, 0)
        alone = mean.swapaxes(0, 1).reshape(K, M * N, 1) * sent[:, None]
        x = self.receiver.estimate(alone, 0).reshape(K, M, N, K)
        return squared(jnp.einsum("mia,imak->mki", mean.conj(), x))

    def send(self, key: PRNGKeyArray, count: int, first: Count = 0) -> tuple[Samples, Received]:
        """Return the channels of draws `first` to `first + count`, and their received pilots."""
        rows, _ = self.shape
        tau = len(self.pilots)
        real = self.pilots.real.dtype
        g = self.channel.draw(key, count, first + self.skipped, real)
        noise_key = Stream.PILOT_NOISE.of(key)
        numbers = jnp.arange(2 * tau)
        w = normal_rows(noise_key, numbers, (count, rows), first + self.skipped).astype(real)
        w = jnp.moveaxis(jax.lax.complex(w[:tau], w[tau:]), 0, 2) * 0.5**0.5
        return g, received_pilots(g, self.pilots, self.rho_p, w)

    def draw(self, key: PRNGKeyArray, count: int, first: Count = 0) -> Drawn:
        """Return draws `first` to `first + count`, each [M·N, K], with their true channels."""

        def of_block(numbers: Array) -> tuple[Samples, Samples]:
            g, y = self.send(key, len(numbers), numbers[0])
            return self.receiver.estimate(y, numbers[0] + self.skipped), g

        # A built-in channel is drawn within the cache. A file is read best in larger pieces.
        in_cache = CACHE_BYTES // (2 * math.prod(self.shape) * self.pilots.dtype.itemsize)
        block = in_cache if isinstance(self.channel, Rician) else count
        g_hat, g = map_blocks(of_block, first + jnp.arange(count), block)
        return Drawn(self.statistics(), g_hat, None, g)

    def after(self, key: PRNGKeyArray, count: int) -> tuple[Self, PRNGKeyArray]:
        """Skip `count` draws. A new key would not do, since the draws may come from a file."""
        return replace(self, skipped=count), key
