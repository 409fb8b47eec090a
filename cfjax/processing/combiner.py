"""From a centralized combiner, built in or a user's, to its rates and coefficients."""

from collections.abc import Callable

import jax.numpy as jnp
from jaxtyping import Array

from cfjax import uplink
from cfjax.errors import InputError
from cfjax.interface.answers import Rates
from cfjax.interface.draws import Draw
from cfjax.interface.networks import Uplink
from cfjax.numerics.elementwise import divide, squared
from cfjax.numerics.shapes import Channels, PerDevice
from cfjax.processing.interface import Processing, mean_rates
from cfjax.uplink.coefficients import Coefficients

# (network, η) → the function that gives one draw's combiners, as the columns of [M·N, K].
# Work that is the same in every draw belongs before that function. η is [K], or [draws, K].
Combiner = Callable[[Uplink, Array], Callable[[Draw, PerDevice], Channels]]


def from_combiner(combiner: Combiner) -> Processing:
    """Judge a combiner by (9) in every draw, and give it coefficients for every power rule."""

    def rates(network: Uplink, eta: Array) -> Rates:
        vectors = combiner(network, eta)

        def sinr(draw: Draw, eta: PerDevice) -> PerDevice:
            v = vectors(draw, eta)
            return uplink.sinr_combiner(v, draw.g_hat, network.error, eta, network.rho_u)

        return mean_rates(network, eta, sinr)

    return Processing(rates, lambda network: _coefficients(network, combiner), True)


def need_sample(network: Uplink) -> None:
    """Refuse to take a variance over a single draw."""
    if network.draws.count < 2:
        raise InputError("its hardening bound averages over draws: set draws to 200 or more.")


def _coefficients(network: Uplink, combiner: Combiner) -> Coefficients:
    """signal_k = ρ_k |E v_kᴴg_k|², interference_ki = ρ_i E|v_kᴴg_i|² less that; over E‖v_k‖²."""
    need_sample(network)
    full = jnp.ones_like(network.beta[0])
    vectors = combiner(network, full)

    def moments(draw: Draw) -> tuple[Array, Array, Array]:
        v = vectors(draw, full)
        gains = v.conj().T @ (draw.g_hat * network.rho_u**0.5)
        return jnp.diagonal(gains), squared(gains), squared(v)

    own, powers, norms = network.draws.mean(moments)
    # The estimation error is independent of v, so it needs no draws.
    signal, leaked = squared(own), norms.T @ (network.rho_u * network.error)
    interference = jnp.maximum(powers - jnp.diag(signal), 0) + leaked
    noise = norms.sum(0)
    return Coefficients(divide(signal, noise), divide(interference, noise[:, None]))
