"""One network's pilot phase, as the engine needs it: statistics, covariances and random draws."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, PRNGKeyArray

from cfjax.estimation import linear_mmse, projecting
from cfjax.estimation.ap_filter import filter_bank
from cfjax.estimation.statistics import Statistics
from cfjax.numerics.blocks import map_blocks
from cfjax.numerics.elementwise import root, squared
from cfjax.numerics.random import complex_normal
from cfjax.numerics.shapes import Covariance, Links, Number, Pairs, Pilots

Samples = Complex[Array, "M samples K"]


class Drawn(NamedTuple):
    """Independent realisations of the estimates at each AP, with the LMMSE statistics."""

    statistics: Statistics
    g_hat: Samples
    g_hat_projection: Samples  # from the same received pilots


class AnyPilots(NamedTuple):
    """LMMSE estimation with arbitrary pilots."""

    beta: Links
    pilots: Pilots
    rho_p: Number

    def statistics(self) -> Statistics:
        """Return (5) and (6)."""
        return linear_mmse.lmmse(*self)

    def covariance(self) -> Covariance:
        """Return R, [M, K, K]."""
        return linear_mmse.covariance(*self)

    def summed_covariance(self, weights: Links) -> Pairs:
        """Return Σ_m R_m[k, j] weights[m, j]."""
        return linear_mmse.summed_covariance(*self, weights)

    def draw(self, key: PRNGKeyArray, samples: int) -> Drawn:
        """Simulate (3) and apply (4), making all samples while a block's filters are live."""
        (M, K), tau = self.beta.shape, len(self.pilots)
        # Only the span of the pilots matters, so noise outside it is never drawn.
        basis = jnp.linalg.qr(self.pilots, mode="r") if tau > K else self.pilots
        bank = filter_bank(basis)

        def estimate(block: tuple[Links, PRNGKeyArray]) -> tuple[jax.Array, ...]:
            snr, keys = block
            shape = samples, K + len(basis)
            normal = jax.vmap(lambda key: complex_normal(key, shape, snr.dtype))(keys)
            y = (normal[..., :K] * root(snr)[:, None]) @ basis.T + normal[..., K:]
            filters = jax.vmap(bank.design)(snr)
            h_hat = bank.prepare(y) @ filters.matrix
            return filters.known, filters.unknown, h_hat, y @ basis.conj()

        rows = tau * self.rho_p * self.beta, jax.random.split(key, M)
        known, unknown, h_hat, projected = map_blocks(estimate, rows, bank.block)
        weights = projecting.projection_weights(*self)
        return Drawn(
            Statistics(self.beta * known, self.beta * unknown),
            root(self.beta)[:, None] * h_hat,
            weights[:, None] * projected,
        )


class OrthogonalPilots(NamedTuple):
    """Pilots that are columns of the identity, perhaps shared. All is in closed form."""

    beta: Links
    pilots: Pilots
    rho_p: Number

    def statistics(self) -> Statistics:
        """Return (5) and (6)."""
        return projecting.projection(self.beta, self.pilots.real, self.rho_p)

    def covariance(self) -> Covariance:
        """Return R, [M, K, K]: √(γ_mk γ_mj) where k and j share a pilot, else 0."""
        amplitude = root(self.statistics().gamma)
        return amplitude[:, :, None] * amplitude[:, None, :] * self._shared()

    def summed_covariance(self, weights: Links) -> Pairs:
        """Return Σ_m R_m[k, j] weights[m, j]."""
        amplitude = root(self.statistics().gamma)
        return amplitude.T @ (amplitude * weights) * self._shared()

    def draw(self, key: PRNGKeyArray, samples: int) -> Drawn:
        """Draw one normal a pilot: devices that share a pilot have parallel estimates."""
        statistics = self.statistics()
        shape = len(self.beta), samples, min(self.pilots.shape)
        normal = complex_normal(key, shape, self.beta.dtype)
        g_hat = root(statistics.gamma)[:, None] * normal[..., self.pilots.real.argmax(0)]
        return Drawn(statistics, g_hat, g_hat)

    def _shared(self) -> Pairs:
        return squared(self.pilots.real.T @ self.pilots.real)


Training = AnyPilots | OrthogonalPilots
