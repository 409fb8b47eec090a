"""LMMSE estimation with any pilots, equations (4)–(6)."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Inexact

from cfjax.estimation.ap_filter import Filter, filter_bank
from cfjax.estimation.statistics import Statistics
from cfjax.numerics import hermitian
from cfjax.numerics.blocks import map_rows, sum_rows
from cfjax.numerics.elementwise import root
from cfjax.numerics.public_api import public
from cfjax.numerics.shapes import Channels, Covariance, Links, Number, Pairs, PerDevice, Pilots


@public
def lmmse(beta: Links, pilots: Pilots, rho_p: Number) -> Statistics:
    """Return the variances of the LMMSE estimate and of its error, (5) and (6).

    γ_mk = τρ_p β_mk² ψ_kᴴ (τρ_p Ψ B_m Ψᴴ + I)⁻¹ ψ_k. `beta` is [M, K] and linear, `pilots`
    [τ, K] with unit columns, and `rho_p` the pilot power over the noise power.
    """
    bank = filter_bank(pilots)
    known, unknown = map_rows(
        lambda snr: bank.design(snr)[:2], len(pilots) * rho_p * beta, bank.block
    )
    return Statistics(beta * known, beta * unknown)


@public
def lmmse_estimate(
    beta: Links, pilots: Pilots, rho_p: Number, y: Inexact[Array, "M tau"]
) -> Channels:
    """Return ĝ of (4), [M, K], from the received pilots `y`, [M, τ], whose noise has power 1."""
    return estimated(beta, pilots, rho_p, y[:, None])[1][:, 0]


def estimated(
    beta: Links, pilots: Pilots, rho_p: Number, y: Inexact[Array, "M N tau"]
) -> tuple[Statistics, Inexact[Array, "M N K"]]:
    """Return (5) and (6), and ĝ at each of an AP's antennas, from one design of its filter."""
    bank = filter_bank(pilots)

    def one(ap: tuple[PerDevice, Array]) -> tuple[PerDevice, PerDevice, Array]:
        known, unknown, matrix, _ = bank.design(ap[0])
        return known, unknown, ap[1] @ matrix

    known, unknown, h_hat = map_rows(one, (len(pilots) * rho_p * beta, bank.prepare(y)), bank.block)
    return Statistics(beta * known, beta * unknown), root(beta)[:, None] * h_hat


@public
def covariance(beta: Links, pilots: Pilots, rho_p: Number) -> Covariance:
    """Return R_m[k, j] = E[ĝ_mk conj(ĝ_mj)] of the LMMSE estimates, [M, K, K], linear."""
    bank = filter_bank(pilots)
    scale = len(pilots) * rho_p

    def one(row: PerDevice) -> Pairs:
        return hermitian.unpack(_covariance(row, bank.design(scale * row)))

    return map_rows(one, beta, bank.block)


@public
def summed_covariance(beta: Links, pilots: Pilots, rho_p: Number, weights: Links) -> Pairs:
    """Return Σ_m R_m[k, j] weights[m, j], [K, K], without ever holding R whole."""
    bank = filter_bank(pilots)
    scale = len(pilots) * rho_p

    def term(ap: tuple[PerDevice, PerDevice]) -> tuple[Pairs, Pairs]:
        packed = _covariance(ap[0], bank.design(scale * ap[0]))
        return packed * ap[1], packed * ap[1][:, None]

    # Unpacking is linear, so it waits until the end. Its transpose needs the second sum.
    limit = bank.block * min(pilots.shape) // beta.shape[1]
    by_column, by_row = sum_rows(term, (beta, weights), limit)
    return jax.lax.complex((by_column + by_row.T) / 2, (by_column - by_row.T) / 2)


def _covariance(beta: PerDevice, ap_filter: Filter) -> hermitian.Packed:
    amplitude = root(beta)
    return ap_filter.correlation * jnp.outer(amplitude, amplitude)
