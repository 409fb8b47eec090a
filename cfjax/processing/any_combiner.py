"""The rate bounds of an arbitrary centralized uplink combiner, built in or written by a user.

Given the combining vectors v_k of each fading draw, this module computes three ergodic rates:

- The standard bound, for a decoder that knows the channel estimates. It is the mean of
  log₂(1 + SINR_k) over the draws, with the instantaneous SINR of equation (9).
- The hardening (use-and-then-forget) bound, for a decoder that knows only the mean gain.
- The genie-aided rate, for a decoder that knows the true channels.

`from_combiner` gathers them into the `Processing` that the pipeline evaluates.

Terms used here, with the modules that explain them:

- Halves: the first and second half of the fading draws, whose difference measures the sampling
  error (`cfjax.processing.data.draws`).
- Facts: the statistical properties of a channel that a formula may rely on
  (`cfjax.network.fading.facts`).
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from cfjax.network.fading.facts import ANY_FADING, Fact
from cfjax.numerics import small_matrices
from cfjax.numerics.elementwise import abs_squared, at_least, safe_divide, safe_sqrt
from cfjax.numerics.shapes import Channels, Links, Parts, PerDevice
from cfjax.processing.bounds import (
    HardeningBound,
    Processing,
    bound_with_halves,
    sample_means,
    with_moment_draws,
)
from cfjax.processing.data.answers import Rates
from cfjax.processing.data.coefficients import Coefficients
from cfjax.processing.data.draws import Draw
from cfjax.processing.data.networks import Uplink
from cfjax.processing.ergodic_rates import uplink_rates
from cfjax.processing.sinr import clustered

# Takes the network and the powers η, [K] or [draws, K], and returns the function that computes the
# combining vectors of one draw.
Combiner = Callable[[Uplink, Array], Callable[[Draw], Parts]]


def allow_per_draw_powers(design: Callable[[Uplink, PerDevice], Callable[[Draw], Any]]) -> Callable:
    """Extend `design(network, eta)`, which takes η of shape [K], to η of shape [draws, K].

    `design` does some preparation and then returns a function of one draw. If the powers are the
    same in all draws, the preparation is done only once.
    """

    def prepare(network: Uplink, eta: Array) -> Callable[[Draw], Any]:
        if eta.ndim == 1:
            return design(network, eta)
        return lambda draw: design(network, eta[draw.number])(draw)

    return prepare


def to_parts(network: Uplink, channels: Channels) -> Parts:
    """Rearrange complex channels, [M·N, K], as real and imaginary parts, [M, 2, N, K]."""
    return small_matrices.to_parts(channels.reshape(-1, network.antennas, channels.shape[1]))


def within_clusters(network: Uplink, combiner: Combiner, eta: Array) -> Callable[[Draw], Parts]:
    """Return the function from a draw to its combiners, zeroed outside each device's cluster."""
    vectors = combiner(network, eta)
    if network.all_serve:
        return vectors
    return lambda draw: jnp.where(network.clusters[:, None, None], vectors(draw), 0)


def from_combiner(combiner: Combiner) -> Processing:
    """Return the `Processing` with the standard, hardening and genie-aided rates of a combiner.

    Having all three, it can be paired with any power rule.
    """

    def rates(network: Uplink, eta: Array) -> Rates:
        vectors = within_clusters(network, combiner, eta)
        error_covariance = network.error_covariance

        def prepare_sinr(network: Uplink, eta: PerDevice) -> Callable[[Parts, Draw], PerDevice]:
            power = network.rho_u * eta
            noise = small_matrices.real_form(clustered.noise_covariance(error_covariance, power))
            return lambda v, draw: clustered.sinr(
                v, to_parts(network, draw.g_hat) * safe_sqrt(power), noise
            )

        sinr_at_fixed_powers = prepare_sinr(network, eta) if eta.ndim == 1 else None
        return uplink_rates(
            network,
            eta,
            lambda draw: (sinr_at_fixed_powers or prepare_sinr(network, eta[draw.number]))(
                vectors(draw), draw
            ),
        )

    def genie(network: Uplink, eta: Array, designed_for: Array) -> Rates:
        return genie_rates(network, within_clusters(network, combiner, designed_for), eta)

    return Processing(
        rates,
        lambda network: hardening(network, combiner),
        genie,
        accepts_per_draw_powers=True,
        rates_need=ANY_FADING | {Fact.INDEPENDENT_ERROR},
        coefficients_need=ANY_FADING,
        combiner=combiner,
    )


def genie_rates(network: Uplink, vectors: Callable[[Draw], Parts], eta: Array) -> Rates:
    """Return the ergodic rates of a decoder that knows the true channels.

    Args:
        vectors: returns a draw's combiners, which are still computed from the estimates.
        eta: the transmit powers, [K] or [draws, K].
    """

    def sinr(draw: Draw) -> PerDevice:
        power = network.rho_u * (eta if eta.ndim == 1 else eta[draw.number])
        return clustered.sinr(vectors(draw), to_parts(network, draw.g) * safe_sqrt(power), None)

    return uplink_rates(
        dataclasses.replace(network, draws=network.draws.with_channels()), eta, sinr
    )


def hardening(network: Uplink, combiner: Combiner) -> HardeningBound:
    """Return the hardening bound of a combiner at full power, with its means taken over the draws.

    With ρ_i the normalised power of device i, the SINR coefficients are

        signal_k = ρ_k |E[v_kᴴ g_k]|² / E‖v_k‖²,
        interference_ki = ρ_i E|v_kᴴ g_i|² / E‖v_k‖², minus signal_k if i = k.

    If the estimation error is independent of v, its contribution is ρ_i tr(C_i E[v_k v_kᴴ]), so
    only the estimates are drawn. Otherwise the true channels are drawn too.

    For a precoder under the APs' phase errors, only the share e^(−σ²) of each gain's power adds
    coherently over the APs. The rest is the sum of the powers that the APs give separately.
    """
    network = with_moment_draws(network)
    vectors = within_clusters(network, combiner, jnp.ones_like(network.beta[0]))
    error_covariance = network.error_covariance
    independent_error = Fact.INDEPENDENT_ERROR in network.facts
    draws = network.draws if independent_error else network.draws.with_channels()

    phase_loss = network.impairments.phase_loss()

    def draw_terms(draw: Draw) -> tuple[Array, Array, Array]:
        v = vectors(draw)
        channels = to_parts(network, draw.g_hat if independent_error else draw.g) * safe_sqrt(
            network.rho_u
        )
        gains = jax.lax.complex(*small_matrices.inner(channels, v)).T  # conj(v_kᴴ g_i)
        own_gains, powers = jnp.diagonal(gains), abs_squared(gains)
        if phase_loss is not None:
            # Σ_m |v_mkᴴ g_mi|² is the inner product of the packed outer products.
            outers = small_matrices.packed_outer(v), small_matrices.packed_outer(channels)
            separate = jnp.einsum("mabk,mabi->ki", *outers)
            own_gains *= safe_sqrt(1 - phase_loss)
            powers = (1 - phase_loss) * powers + phase_loss * separate
        return own_gains, powers, second_moments(network, v)

    def bound_from_means(sample: tuple[tuple[Array, Array, Array], Array]) -> HardeningBound:
        (mean_gain, mean_square_gains, combiner_moments), bessel_correction = sample
        signal = abs_squared(mean_gain)
        norms, error_powers = norms_and_error_powers(combiner_moments, error_covariance)
        variance = at_least(jnp.diagonal(mean_square_gains) - signal, 0)
        # With stratified draws the sample mean of a device's own gain has almost no noise, so the
        # variance needs no correction.
        variance *= 1 if network.draws.stratified else bessel_correction
        interference = jnp.fill_diagonal(mean_square_gains, variance, inplace=False)
        if independent_error:
            interference += error_powers.sum(0) * network.rho_u
        noise = norms.sum(0)
        coefficients = Coefficients(
            safe_divide(signal, noise), safe_divide(interference, noise[:, None])
        )
        return HardeningBound(coefficients, norms)

    return bound_with_halves(bound_from_means, sample_means(draws, draws.sums_by_half(draw_terms)))


def second_moments(network: Uplink, v: Parts) -> Array:
    """Return the second moments of one draw's combiners, whose mean `norms_and_error_powers` takes.

    If the estimation errors are spatially correlated and independent of the estimates, this is
    v_mk v_mkᴴ packed as Re + Im, [M, N, N, K]. Otherwise its trace ‖v_mk‖², [M, K], is enough.
    """
    needs_matrix = network.correlated and Fact.INDEPENDENT_ERROR in network.facts
    return small_matrices.packed_outer(v) if needs_matrix else (v**2).sum((1, 2))


def norms_and_error_powers(moments: Array, error_covariance: Array) -> tuple[Links, Array]:
    """Return the combiners' mean squared norms, and the estimation error power that they pass.

    Args:
        moments: the mean of `second_moments` over the draws.
        error_covariance: C_mi, [M, K, N, N].

    Returns:
        E‖v_mk‖², [M, K], and E[v_mkᴴ C_mi v_mk], indexed [m, k, i].
    """
    if moments.ndim == 2:
        return moments, moments[:, :, None] * error_covariance[:, None, :, 0, 0].real
    # tr(AB) of Hermitian matrices is the inner product of their packed forms.
    error_powers = jnp.einsum(
        "mabk,miab->mki", moments, error_covariance.real + error_covariance.imag
    )
    return jnp.trace(moments, axis1=1, axis2=2), at_least(error_powers, 0)
