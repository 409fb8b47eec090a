"""From a centralized combiner, built in or a user's, to its rates and its hardening bound."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from cfjax.network.fading.facts import ANY_FADING, Fact
from cfjax.numerics import small_matrices
from cfjax.numerics.elementwise import at_least, divide, root, squared
from cfjax.numerics.shapes import Channels, Links, Parts, PerDevice
from cfjax.processing.bounds import (
    Hardening,
    Processing,
    for_moments,
    from_samples,
    sample_means,
)
from cfjax.processing.data.answers import Rates
from cfjax.processing.data.coefficients import Coefficients
from cfjax.processing.data.draws import Draw
from cfjax.processing.data.networks import Uplink
from cfjax.processing.ergodic_rates import uplink_rates
from cfjax.processing.sinr import clustered

# (network, η) → the function from a draw to its combiners. η is [K] or [draws, K].
Combiner = Callable[[Uplink, Array], Callable[[Draw], Parts]]


def per_power(design: Callable[[Uplink, PerDevice], Callable[[Draw], Any]]) -> Callable:
    """Let `design`, which takes one power a device, take one for each draw too.

    With fixed powers, its work before the function that it returns is done once, not every draw.
    """

    def prepare(network: Uplink, eta: Array) -> Callable[[Draw], Any]:
        if eta.ndim == 1:
            return design(network, eta)
        return lambda draw: design(network, eta[draw.number])(draw)

    return prepare


def parts(network: Uplink, array: Channels) -> Parts:
    """Split the rows, [M·N, K], into APs, real and imaginary parts, and antennas."""
    return small_matrices.split(array.reshape(-1, network.antennas, array.shape[1]))


def within_clusters(network: Uplink, combiner: Combiner, eta: Array) -> Callable[[Draw], Parts]:
    """An AP has no part in the combiner of a device that it does not serve."""
    vectors = combiner(network, eta)
    if network.all_serve:
        return vectors
    return lambda draw: jnp.where(network.clusters[:, None, None], vectors(draw), 0)


def from_combiner(combiner: Combiner) -> Processing:
    """Give a combiner all three bounds, and so every power rule."""

    def rates(network: Uplink, eta: Array) -> Rates:
        vectors = within_clusters(network, combiner, eta)
        errors = network.error_covariance

        def design(network: Uplink, eta: PerDevice) -> Callable[[Parts, Draw], PerDevice]:
            power = network.rho_u * eta
            noise = small_matrices.real_form(clustered.noise_covariance(errors, power))
            return lambda v, draw: clustered.sinr(
                v, parts(network, draw.g_hat) * root(power), noise
            )

        fixed = design(network, eta) if eta.ndim == 1 else None
        return uplink_rates(
            network,
            eta,
            lambda draw: (fixed or design(network, eta[draw.number]))(vectors(draw), draw),
        )

    def genie(network: Uplink, eta: Array, designed_for: Array) -> Rates:
        return genie_rates(network, within_clusters(network, combiner, designed_for), eta)

    return Processing(
        rates,
        lambda network: hardening(network, combiner),
        genie,
        follows_fading=True,
        rates_need=ANY_FADING | {Fact.INDEPENDENT_ERROR},
        coefficients_need=ANY_FADING,
        combiner=combiner,
    )


def genie_rates(network: Uplink, vectors: Callable[[Draw], Parts], eta: Array) -> Rates:
    """Return the rates of a decoder that knows the true channels, after the same combiners."""

    def sinr(draw: Draw) -> PerDevice:
        power = network.rho_u * (eta if eta.ndim == 1 else eta[draw.number])
        return clustered.sinr(vectors(draw), parts(network, draw.g) * root(power), None)

    return uplink_rates(
        dataclasses.replace(network, draws=network.draws.with_channels()), eta, sinr
    )


def hardening(network: Uplink, combiner: Combiner) -> Hardening:
    """signal_k = ρ_k |E v_kᴴg_k|², interference_ki = ρ_i E|v_kᴴg_i|² less that; over E‖v_k‖².

    An estimation error that is independent of v has the part tr(C_i E[v vᴴ]), and needs no draws.
    """
    network = for_moments(network)
    vectors = within_clusters(network, combiner, jnp.ones_like(network.beta[0]))
    errors = network.error_covariance
    apart = Fact.INDEPENDENT_ERROR in network.facts
    draws = network.draws if apart else network.draws.with_channels()

    def terms(draw: Draw) -> tuple[Array, Array, Array]:
        v = vectors(draw)
        channels = parts(network, draw.g_hat if apart else draw.g) * root(network.rho_u)
        gains = jax.lax.complex(*small_matrices.inner(channels, v)).T  # conjugated
        return jnp.diagonal(gains), squared(gains), second_moments(network, v)

    def bound(sample: tuple[tuple[Array, Array, Array], Array]) -> Hardening:
        (own, powers, moments), correction = sample
        signal = squared(own)
        norms, leaked = norms_and_leaks(moments, errors)
        variance = at_least(jnp.diagonal(powers) - signal, 0)
        # Stratified draws leave the mean of a device's own gain almost no noise to correct for.
        variance *= 1 if network.draws.stratified else correction
        interference = jnp.fill_diagonal(powers, variance, inplace=False)
        if apart:
            interference += leaked.sum(0) * network.rho_u
        noise = norms.sum(0)
        coefficients = Coefficients(divide(signal, noise), divide(interference, noise[:, None]))
        return Hardening(coefficients, norms)

    return from_samples(bound, sample_means(draws, draws.sums_of_halves(terms)))


def second_moments(network: Uplink, v: Parts) -> Array:
    """Return v vᴴ of each link, packed, [M, N, N, K]; or its trace, [M, K], if that will do."""
    whole = network.correlated and Fact.INDEPENDENT_ERROR in network.facts
    return small_matrices.packed_outer(v) if whole else (v**2).sum((1, 2))


def norms_and_leaks(moments: Array, errors: Array) -> tuple[Links, Array]:
    """Return E‖v_mk‖² and E[v_mkᴴ C_mi v_mk], [m, k, i], from the means of `second_moments`."""
    if moments.ndim == 2:
        return moments, moments[:, :, None] * errors[:, None, :, 0, 0].real
    # tr(AB) of Hermitian matrices is the inner product of their packed forms.
    leaks = jnp.einsum("mabk,miab->mki", moments, errors.real + errors.imag)
    return jnp.trace(moments, axis1=1, axis2=2), at_least(leaks, 0)
