"""The SINR models on which uplink power control iterates, behind one interface.

Max-min and target control see a receiver only through its gain per unit of power,

    h_k(η) = SINR_k(η) / η_k,

and require only that 1/h is a standard interference function in the sense of Yates: h_k does not
rise when any power rises, and the SINRs rise when all powers are scaled up together. This module
provides h for exact MMSE combining, for its random-matrix approximation, and for any explicit
formula. It also holds the handling of options that the algorithms share.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp

from cfjax.errors import check_choice
from cfjax.numerics import iteration
from cfjax.numerics.shapes import (
    Channels,
    Clusters,
    Count,
    Flag,
    Links,
    Matrices,
    Number,
    NumberPerDevice,
    Parts,
    PerDevice,
)
from cfjax.processing.sinr import clustered
from cfjax.processing.sinr.approximations import rm_gains, sinr_rm1
from cfjax.processing.sinr.centralized_combining import Trend, mmse_gains


class Gains(NamedTuple):
    """An SINR model's values at one set of powers."""

    h: PerDevice  # SINR/η
    # The SINRs that were used to compute h. The random-matrix model assumes that each is at its
    # target, as equation (28) does, so an iteration must make these converge too.
    assumed_sinr: PerDevice
    # Predicts the factor by which each 1/h would rise at other powers, to speed up an iteration.
    trend: Trend | None = None


class SinrModel(NamedTuple):
    """An SINR model, described by h = SINR/η, which falls when any power rises."""

    gains: Callable[[PerDevice, PerDevice], Gains]  # takes η and the target SINRs
    interference_free_snr: (
        PerDevice  # the interference-free SNR: h when all powers are 0, and its upper bound
    )
    sinr: Callable[[PerDevice], PerDevice]  # takes η, and returns NaN if it fails to converge
    # A cheap approximation of h at given powers, from which an iteration can start.
    rough_gains: Callable[[PerDevice], PerDevice] | None = None


class Stopping(NamedTuple):
    """An iteration stops when its residual is at most `tol`, or after `max_iterations`."""

    tol: Number
    max_iterations: Count


def stopping_rule(
    method: str, tol: Number | None, max_iterations: Count | None, template: Links
) -> Stopping:
    """Return the stopping rule, with defaults that suit the method and the dtype of `template`."""
    check_choice("method", method, ("fast", "paper"))
    if max_iterations is None:
        max_iterations = 200_000 if method == "paper" else 2000
    return Stopping(iteration.tolerance(tol, template.dtype, 1e-6, 2e-4), max_iterations)


def weighted_rho(rho_u: NumberPerDevice, power_weights: PerDevice | None) -> NumberPerDevice:
    """Return each device's maximum normalised power, ρ'_k = ρ_u ν_k, for power weights ν."""
    return rho_u if power_weights is None else rho_u * power_weights


def has_invalid_input(model: SinrModel, *weights_or_targets: PerDevice) -> Flag:
    """Return whether an interference-free SNR, a weight or a target is negative or not finite."""
    values = jnp.stack([model.interference_free_snr, *weights_or_targets])
    return ~jnp.all(jnp.isfinite(values) & (values >= 0))


def from_gains(
    gains: Callable[[PerDevice], PerDevice], interference_free_snr: PerDevice
) -> SinrModel:
    """Return the model for which `gains(eta)` computes h directly."""

    def with_sinr(eta: PerDevice, _: PerDevice) -> Gains:
        h = gains(eta)
        return Gains(h, eta * h)

    return SinrModel(with_sinr, interference_free_snr, lambda eta: eta * gains(eta))


def exact_mmse(g_hat: Channels, error: Links, rho_u: NumberPerDevice) -> SinrModel:
    """Return the model of the exact MMSE SINR, equation (12), in one fading draw."""
    gains, interference_free_snr, rough_gains = mmse_gains(g_hat, error, rho_u)

    def with_trend(eta: PerDevice, _: PerDevice) -> Gains:
        h, trend = gains(eta)
        return Gains(h, eta * h, trend)

    return SinrModel(
        with_trend, interference_free_snr, lambda eta: eta * gains(eta)[0], rough_gains
    )


def clustered_mmse(
    g_hat: Parts, error_covariance: Matrices, clusters: Clusters | None, rho_u: NumberPerDevice
) -> SinrModel:
    """Return the model of MMSE combining over each device's cluster, for any correlation."""
    link_snr = ((g_hat * rho_u**0.5) ** 2).sum((1, 2))
    interference_free_snr = (link_snr if clusters is None else link_snr * clusters).sum(0)
    return from_gains(
        lambda eta: clustered.mmse_gains(error_covariance, clusters, rho_u, eta)(g_hat),
        interference_free_snr,
    )


def random_matrix_mmse(gamma: Links, error: Links, rho_u: NumberPerDevice) -> SinrModel:
    """Return the model of random-matrix approximation 1 of the MMSE SINR, equation (13)."""
    gains = rm_gains(gamma, error, rho_u)
    interference_free_snr = rho_u * (jnp.ones_like(gamma[:, 0]) @ gamma)

    def sinr(eta: PerDevice) -> PerDevice:
        result = sinr_rm1(gamma, error, eta, rho_u)
        return jnp.where(result.status == 0, result.sinr, jnp.nan)

    return SinrModel(
        lambda eta, targets: Gains(gains(eta, targets), targets), interference_free_snr, sinr
    )
