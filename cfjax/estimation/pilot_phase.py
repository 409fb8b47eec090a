"""The pilot transmission phase of one network under i.i.d. Rayleigh fading.

Both classes give the statistics, the covariances and random realisations of the linear MMSE (LMMSE)
estimates at one antenna of each AP. `AnyPilots` works for every pilot matrix, and
`OrthogonalPilots` uses closed forms. The module `uncorrelated` extends either to APs with N
antennas.

A sample is one antenna's realisation, and arrays of samples are [M, samples, K].

Projection estimates come from correlating the received pilots with each device's own pilot; see the
module `cfjax.estimation.pilot_projection`.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import PRNGKeyArray

from cfjax.estimation import ap_signals, linear_mmse, pilot_projection
from cfjax.estimation.ap_filter import filter_bank
from cfjax.estimation.pilot_signal import received_pilots
from cfjax.estimation.statistics import DrawnEstimates, Statistics
from cfjax.numerics import factorisations
from cfjax.numerics.blocks import map_blocks
from cfjax.numerics.elementwise import abs_squared, safe_sqrt
from cfjax.numerics.fusion import materialise
from cfjax.numerics.random import complex_normal, normal_rows
from cfjax.numerics.random_streams import Stream
from cfjax.numerics.shapes import (
    Count,
    Covariance,
    Links,
    NumberPerDevice,
    Pairs,
    Pilots,
    Samples,
)
from cfjax.numerics.stratified_sampling import Strata


class AnyPilots(NamedTuple):
    """LMMSE estimation with arbitrary pilots."""

    beta: Links
    pilots: Pilots
    rho_p: NumberPerDevice

    def statistics(self) -> Statistics:
        """Return the variances of the estimate and of its error, equations (5) and (6)."""
        return linear_mmse.lmmse(*self)

    def covariance(self) -> Covariance:
        """Return the covariance between devices' estimates, R_m[k, j], [M, K, K]."""
        return linear_mmse.covariance(*self)

    def summed_covariance(self, weights: Links) -> Pairs:
        """Return Σ_m R_m[k, j] weights[m, j], [K, K]."""
        return linear_mmse.summed_covariance(*self, weights)

    def draw(
        self, key: PRNGKeyArray, samples: int, first: Count = 0, strata: Strata | None = None
    ) -> DrawnEstimates:
        """Simulate the received pilots, equation (3), and return the estimates, equation (4).

        The APs are processed in blocks. All samples of a block are generated together, so that its
        filters are designed only once.

        Args:
            samples: the number of samples at each AP.
            first: the number of the first sample.
            strata: how to stratify the samples; None for independent ones.
        """
        M, K = self.beta.shape
        tau = len(self.pilots)
        # Noise outside the span of the pilots does not affect the estimates, so it is not drawn.
        basis = factorisations.qr(self.pilots)[1] if tau > K else self.pilots
        bank = filter_bank(basis)

        def estimate_block(block: tuple[Links, Links, jax.Array]) -> tuple[jax.Array, ...]:
            snr, root_beta, aps = block
            normal = normal_rows(key, aps, (samples, 2 * (K + len(basis))), first)
            normal = normal.reshape(len(aps), samples, 2, -1)
            if strata:
                normal *= strata.scale(key, aps, first, normal[:, :, 0], normal[:, :, 1])[
                    :, :, None
                ]
            normal = normal.astype(snr.dtype) * 0.5**0.5
            transmission = (
                basis,
                materialise(safe_sqrt(snr))[:, None, None],
                normal[..., :K],
                normal[..., K:],
            )
            filters = jax.vmap(bank.design)(snr)
            g_hat = materialise(
                root_beta[:, None, None] * ap_signals.estimate_fading(filters, *transmission)
            )
            projected = ap_signals.multiply_shared(
                ap_signals.receive_pilots(*transmission), basis.conj()
            )
            return filters.estimate_variance, filters.error_variance, g_hat, projected

        ap_rows = tau * self.rho_p * self.beta, safe_sqrt(self.beta), jnp.arange(M)
        gamma_over_beta, error_over_beta, g_hat, projected = map_blocks(
            estimate_block, ap_rows, bank.aps_per_block
        )
        projected *= pilot_projection.projection_weights(*self)[:, None, None]
        return DrawnEstimates(
            Statistics(self.beta * gamma_over_beta, self.beta * error_over_beta),
            *(jax.lax.complex(parts[:, :, 0], parts[:, :, 1]) for parts in (g_hat, projected)),
        )

    def channels_and_received_pilots(
        self, key: PRNGKeyArray, samples: int, first: Count
    ) -> tuple[Samples, Samples]:
        """Return the true channels and the received pilots behind the estimates of `draw`.

        Returns:
            The channels g, [M, samples, K], and the received pilots y, [M, samples, τ].
        """
        M, K = self.beta.shape
        tau = len(self.pilots)
        real_dtype = self.beta.dtype
        normal = normal_rows(key, jnp.arange(M), (samples, 2 * (K + min(tau, K))), first)
        normal = normal.reshape(M, samples, 2, -1).astype(real_dtype) * 0.5**0.5
        fading, noise = jnp.split(jax.lax.complex(normal[:, :, 0], normal[:, :, 1]), [K], axis=2)
        if tau > K:  # add the noise outside the pilots' span
            span_basis = factorisations.qr(self.pilots)[0]
            full_noise = complex_normal(
                Stream.NOISE_OUTSIDE_PILOT_SPAN.subkey(key), (M, samples, tau), real_dtype, first
            )
            noise = full_noise + (noise - full_noise @ span_basis.conj()) @ span_basis.T
        g = safe_sqrt(self.beta)[:, None] * fading
        return g, received_pilots(g, self.pilots, self.rho_p, noise)


class OrthogonalPilots(NamedTuple):
    """LMMSE estimation in closed form, for pilots that are columns of the identity matrix.

    Several devices may share a pilot. With such pilots, LMMSE and projection estimates are equal.
    """

    beta: Links
    pilots: Pilots
    rho_p: NumberPerDevice

    def statistics(self) -> Statistics:
        """Return the variances of the estimate and of its error, equations (5) and (6)."""
        return pilot_projection.projection(self.beta, self.pilots.real, self.rho_p)

    def covariance(self) -> Covariance:
        """Return R_m[k, j], [M, K, K]: √(γ_mk γ_mj) if devices k and j share a pilot, else 0."""
        amplitude = safe_sqrt(self.statistics().gamma)
        return amplitude[:, :, None] * amplitude[:, None, :] * self._shares_pilot()

    def summed_covariance(self, weights: Links) -> Pairs:
        """Return Σ_m R_m[k, j] weights[m, j], [K, K]."""
        amplitude = safe_sqrt(self.statistics().gamma)
        return amplitude.T @ (amplitude * weights) * self._shares_pilot()

    def draw(
        self, key: PRNGKeyArray, samples: int, first: Count = 0, strata: Strata | None = None
    ) -> DrawnEstimates:
        """Draw the estimates directly, from one complex Gaussian per pilot, AP and sample.

        Devices that share a pilot have estimates that differ only by a scale factor. The arguments
        are those of `AnyPilots.draw`.
        """
        statistics = self.statistics()
        tau, K = self.pilots.shape
        shape = samples, 2 * min(tau, K)
        aps = jnp.arange(len(self.beta))
        normal = normal_rows(key, aps, shape, first)
        if strata:
            scale = strata.scale(key, aps, first, normal[..., ::2], normal[..., 1::2])
            normal *= jnp.repeat(scale, 2, axis=2)
        normal = normal.astype(self.beta.dtype)
        # With more pilots than devices, a pilot is indexed by the first device that uses it.
        pilot_index = self.pilots.real.argmax(0) if tau <= K else self._shares_pilot().argmax(0)
        # Real and imaginary parts alternate. A matrix product selects them faster than indexing.
        selectors = (
            jax.nn.one_hot(2 * pilot_index + part, shape[1], dtype=normal.dtype, axis=0)
            for part in (0, 1)
        )
        amplitude = safe_sqrt(statistics.gamma / 2)[:, None]
        g_hat = jax.lax.complex(*(amplitude * (normal @ selector) for selector in selectors))
        return DrawnEstimates(statistics, g_hat, g_hat)

    def _shares_pilot(self) -> Pairs:
        """Return a [K, K] matrix that is 1 where two devices share a pilot, and 0 elsewhere."""
        return abs_squared(self.pilots.real.T @ self.pilots.real)


PilotPhase = AnyPilots | OrthogonalPilots
