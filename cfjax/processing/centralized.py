"""Uplink combining at the centre, over the antennas of all APs."""

from collections.abc import Callable

import jax.numpy as jnp
from jaxtyping import Array

from cfjax import estimation, uplink
from cfjax.interface.answers import Rates
from cfjax.interface.draws import Draw
from cfjax.interface.networks import Uplink
from cfjax.numerics.shapes import Channels, PerDevice
from cfjax.processing.combiner import from_combiner
from cfjax.processing.interface import Processing, mean_rates
from cfjax.uplink import mr_bound as closed_form
from cfjax.uplink.coefficients import Coefficients

__all__ = ["mmse", "mr", "mr_bound", "projection_mmse", "projection_mr"]


def mmse() -> Processing:
    """The MMSE combiner (11). Its SINR (12) needs no combiner to be formed."""

    def combiner(network: Uplink, _: Array) -> Callable[[Draw, PerDevice], Channels]:
        return lambda draw, eta: uplink.combiner_mmse(draw.g_hat, network.error, eta, network.rho_u)

    def rates(network: Uplink, eta: Array) -> Rates:
        def sinr(draw: Draw, eta: PerDevice) -> PerDevice:
            return uplink.sinr_mmse(draw.g_hat, network.error, eta, network.rho_u)

        return mean_rates(network, eta, sinr)

    return from_combiner(combiner)._replace(rates=rates)


def mr() -> Processing:
    """Maximum ratio, v_k = ĝ_k. Its coefficients are in closed form."""
    processing = from_combiner(lambda *_: lambda draw, _: draw.g_hat)
    return processing._replace(coefficients=mr_coefficients)


def mr_bound() -> Processing:
    """Maximum ratio, judged by the hardening bound."""
    return Processing(None, mr_coefficients)


def projection_mr() -> Processing:
    """Maximum ratio on the projection estimate."""
    return from_combiner(lambda *_: lambda draw, _: draw.g_hat_projection)


def projection_mmse() -> Processing:
    """The combiner (11), built from the projection estimate as if that were the LMMSE one."""

    def combiner(network: Uplink, _: Array) -> Callable[[Draw, PerDevice], Channels]:
        error = estimation.projection(network.beta, network.pilots, network.rho_p).error
        return lambda draw, eta: uplink.combiner_mmse(
            draw.g_hat_projection, error, eta, network.rho_u
        )

    return from_combiner(combiner)


def mr_coefficients(network: Uplink) -> Coefficients:
    """Return the coefficients of `uplink.sinr_mr_bound`."""
    summed = network.summed_covariance(jnp.ones_like(network.beta[:: network.antennas]))
    return closed_form.mr_coefficients(network.beta, network.gamma, network.rho_u, summed)
