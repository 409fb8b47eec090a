"""One network's pilot phase, as the engine needs it: statistics, covariances and random draws."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import PRNGKeyArray

from cfjax.estimation import ap_signals, linear_mmse, pilot_projection
from cfjax.estimation.ap_filter import filter_bank
from cfjax.estimation.pilot_signal import received_pilots
from cfjax.estimation.statistics import Drawn, Statistics
from cfjax.numerics import factorisations
from cfjax.numerics.blocks import map_blocks
from cfjax.numerics.elementwise import root, squared
from cfjax.numerics.fusion import stored
from cfjax.numerics.random import complex_normal, normal_rows
from cfjax.numerics.random_streams import Stream
from cfjax.numerics.shapes import Count, Covariance, Links, Number, Pairs, Pilots, Samples
from cfjax.numerics.stratified_sampling import Strata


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

    def draw(
        self, key: PRNGKeyArray, samples: int, first: Count = 0, strata: Strata | None = None
    ) -> Drawn:
        """Simulate (3) and apply (4), making all samples while a block's filters are live."""
        M, K = self.beta.shape
        tau = len(self.pilots)
        # Only the span of the pilots matters, so noise outside it is never drawn.
        basis = factorisations.qr(self.pilots)[1] if tau > K else self.pilots
        bank = filter_bank(basis)

        def estimate(block: tuple[Links, Links, jax.Array]) -> tuple[jax.Array, ...]:
            snr, scale, aps = block
            normal = normal_rows(key, aps, (samples, 2 * (K + len(basis))), first)
            normal = normal.reshape(len(aps), samples, 2, -1)
            if strata:
                normal *= strata.scale(key, aps, first, normal[:, :, 0], normal[:, :, 1])[
                    :, :, None
                ]
            normal = normal.astype(snr.dtype) * 0.5**0.5
            sent = basis, stored(root(snr))[:, None, None], normal[..., :K], normal[..., K:]
            filters = jax.vmap(bank.design)(snr)
            g_hat = stored(scale[:, None, None] * ap_signals.estimated(filters, *sent))
            projected = ap_signals.through(ap_signals.received(*sent), basis.conj())
            return filters.known, filters.unknown, g_hat, projected

        rows = tau * self.rho_p * self.beta, root(self.beta), jnp.arange(M)
        known, unknown, g_hat, projected = map_blocks(estimate, rows, bank.block)
        projected *= pilot_projection.projection_weights(*self)[:, None, None]
        return Drawn(
            Statistics(self.beta * known, self.beta * unknown),
            *(jax.lax.complex(x[:, :, 0], x[:, :, 1]) for x in (g_hat, projected)),
        )

    def signals(self, key: PRNGKeyArray, samples: int, first: Count) -> tuple[Samples, Samples]:
        """Return the channels g and the received pilots y that `draw` makes its estimates from."""
        M, K = self.beta.shape
        tau = len(self.pilots)
        real = self.beta.dtype
        normal = normal_rows(key, jnp.arange(M), (samples, 2 * (K + min(tau, K))), first)
        normal = normal.reshape(M, samples, 2, -1).astype(real) * 0.5**0.5
        fading, noise = jnp.split(jax.lax.complex(normal[:, :, 0], normal[:, :, 1]), [K], axis=2)
        if tau > K:  # add the noise outside the pilots' span
            span = factorisations.qr(self.pilots)[0]
            more = complex_normal(
                Stream.NOISE_OUTSIDE_PILOT_SPAN.of(key), (M, samples, tau), real, first
            )
            noise = more + (noise - more @ span.conj()) @ span.T
        g = root(self.beta)[:, None] * fading
        return g, received_pilots(g, self.pilots, self.rho_p, noise)


class OrthogonalPilots(NamedTuple):
    """Pilots that are columns of the identity, perhaps shared. All is in closed form."""

    beta: Links
    pilots: Pilots
    rho_p: Number

    def statistics(self) -> Statistics:
        """Return (5) and (6)."""
        return pilot_projection.projection(self.beta, self.pilots.real, self.rho_p)

    def covariance(self) -> Covariance:
        """Return R, [M, K, K]: √(γ_mk γ_mj) where k and j share a pilot, else 0."""
        amplitude = root(self.statistics().gamma)
        return amplitude[:, :, None] * amplitude[:, None, :] * self._shared()

    def summed_covariance(self, weights: Links) -> Pairs:
        """Return Σ_m R_m[k, j] weights[m, j]."""
        amplitude = root(self.statistics().gamma)
        return amplitude.T @ (amplitude * weights) * self._shared()

    def draw(
        self, key: PRNGKeyArray, samples: int, first: Count = 0, strata: Strata | None = None
    ) -> Drawn:
        """Draw one normal a pilot: devices that share a pilot have parallel estimates."""
        statistics = self.statistics()
        tau, K = self.pilots.shape
        shape = samples, 2 * min(tau, K)
        aps = jnp.arange(len(self.beta))
        normal = normal_rows(key, aps, shape, first)
        if strata:
            scale = strata.scale(key, aps, first, normal[..., ::2], normal[..., 1::2])
            normal *= jnp.repeat(scale, 2, axis=2)
        normal = normal.astype(self.beta.dtype)
        # With pilots to spare, each is known by the first device that uses it.
        source = self.pilots.real.argmax(0) if tau <= K else self._shared().argmax(0)
        # Real and imaginary parts alternate. A product picks them faster than indexing does.
        picks = (
            jax.nn.one_hot(2 * source + part, shape[1], dtype=normal.dtype, axis=0)
            for part in (0, 1)
        )
        amplitude = root(statistics.gamma / 2)[:, None]
        g_hat = jax.lax.complex(*(amplitude * (normal @ pick) for pick in picks))
        return Drawn(statistics, g_hat, g_hat)

    def _shared(self) -> Pairs:
        return squared(self.pilots.real.T @ self.pilots.real)


PilotPhase = AnyPilots | OrthogonalPilots
