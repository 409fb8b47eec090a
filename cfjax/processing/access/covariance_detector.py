"""Covariance-based maximum-likelihood activity detection, a baseline for the module `detection`.

With p = τρ_p β, the pilots received at antenna n of AP m are modelled as

    y_mn ~ CN(0, I + Σ_k a_k p_mk ψ_k ψ_kᴴ),

and the activities a_k ≥ 0 are fitted to the APs' sample covariances. The method follows Ganesan,
Björnson and Larsson, "Clustering-Based Activity Detection Algorithms for Grant-Free Random Access
in Cell-Free Massive MIMO", 2021.

Reference implementation in tests/reference: `access.coordinate_descent`.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from cfjax.errors import InputError
from cfjax.numerics.elementwise import abs_squared, safe_divide
from cfjax.numerics.public_api import public
from cfjax.numerics.random import uniform_rows
from cfjax.numerics.shapes import Integer, Links, NumberPerDevice, PerDevice, Pilots, Scalar
from cfjax.processing.access.detection import (
    Detection,
    Received,
    antennas_per_ap,
    detection_with_status,
)

PerStrongestAp = Float[Array, "aps"]  # one value for each of a device's strongest APs

_LINE_SEARCH_STEPS = 30
_LOG_FLOOR = 1e-30  # keeps ln 2a finite at a = 0


@public
def covariance_ml(
    y: Received,
    beta: Links,
    pilots: Pilots,
    rho_p: NumberPerDevice,
    *,
    aps: int = 3,
    sweeps: int = 10,
) -> Detection:
    """Detect the active devices by fitting their activities a ≥ 0 with coordinate descent.

    Each step sets one a_k to the value that maximises the likelihood at that device's strongest
    APs. There is no test of convergence. The positional arguments are those of `detect`.

    Args:
        aps: the number of strongest APs that each device's step uses.
        sweeps: the number of passes over all devices, each in a pseudo-random order.

    Returns:
        A `Detection` whose `probability` is min(a, 1) and whose `log_ratio` is ln 2a. Both only
        rank the devices; they are not a true probability or likelihood ratio.
    """
    if min(aps, sweeps) < 1:
        raise InputError(f"covariance_ml: aps={aps} and sweeps={sweeps} must be at least 1.")
    p = len(pilots) * rho_p * beta
    order = uniform_rows(jax.random.key(0), jnp.arange(sweeps), p.shape[1:]).argsort(1)
    # Removing a device from the inverse covariance loses precision by cancellation, so float64 is
    # used where JAX allows it.
    activity = coordinate_descent(
        y.astype(complex), p.astype(float), pilots.astype(complex), aps, order
    )
    activity = activity.astype(p.dtype)
    return detection_with_status(
        jnp.minimum(activity, 1), jnp.log(jnp.maximum(2 * activity, _LOG_FLOOR)), p
    )


def coordinate_descent(
    y: Received, p: Links, pilots: Pilots, aps: int, order: Int[Array, "sweeps K"]
) -> PerDevice:
    """Run coordinate descent from a = 0, and return the activities a.

    Args:
        p: the pilot SNRs τρ_p β.
        aps: the number of strongest APs that each device's step uses.
        order: the devices in the order in which they are updated, with one row per sweep.
    """
    M, K = p.shape
    tau = len(pilots)
    y = y.reshape(M, antennas_per_ap(y, p), tau)
    strongest = jax.lax.top_k(p.T, min(aps, M))[1]

    def update_device(
        state: tuple[PerDevice, Array], k: Integer
    ) -> tuple[tuple[PerDevice, Array], None]:
        # W holds each AP's inverse covariance, [M, τ, τ].
        (a, W), psi, device_aps = state, pilots[:, k], strongest[k]
        u = W[device_aps] @ psi
        received_power = abs_squared(jnp.einsum("mnt,mt->mn", y[device_aps], u.conj())).mean(1)
        change = _best_activity_change(
            p[device_aps, k] * (u @ psi.conj()).real, p[device_aps, k] * received_power, -a[k]
        )

        def rank_one_update(W: Array) -> Array:
            u = W @ psi
            power_change = change * p[:, k]
            weight = power_change / (1 + power_change * (u @ psi.conj()).real)
            return W - (weight[:, None] * u)[:, :, None] * u.conj()[:, None, :]

        return (
            a.at[k].add(change),
            jax.lax.cond(change == 0, lambda W: W, rank_one_update, W),
        ), None

    identity = jnp.broadcast_to(jnp.eye(tau, dtype=y.dtype), (M, tau, tau))
    return jax.lax.scan(update_device, (jnp.zeros(K, p.dtype), identity), order.ravel())[0][0]


def _best_activity_change(s: PerStrongestAp, t: PerStrongestAp, min_change: Scalar) -> Scalar:
    """Return the change δ ≥ `min_change` in one activity that minimises the cost at its APs.

    The cost is the negative log-likelihood Σ_m ln(1 + δs_m) − δt_m/(1 + δs_m). With W the AP's
    inverse covariance, s = p ψᴴWψ, and t is the mean of p |ψᴴWy|² over the antennas.

    Term m alone is smallest at δ = (t_m − s_m)/s_m². A stationary point of the sum is the mean of
    those minimisers, weighted by s²/(1 + δs)². Iterating that mean from each minimiser finds the
    stationary points that matter, without solving the polynomial that they are roots of.
    """
    ap_minimisers = safe_divide(safe_divide(t - s, s), s)

    def refine(_: Integer, delta: PerStrongestAp) -> PerStrongestAp:
        weights = (s / (1 + delta[:, None] * s)) ** 2
        return jnp.maximum(safe_divide(weights @ ap_minimisers, weights.sum(1)), min_change)

    stationary_points = jax.lax.fori_loop(
        0, _LINE_SEARCH_STEPS, refine, jnp.maximum(ap_minimisers, min_change)
    )
    delta = jnp.append(stationary_points, min_change)[:, None]
    cost = (jnp.log1p(delta * s) - delta * t / (1 + delta * s)).sum(1)
    # Rounding can make the cost at the boundary NaN, so skip NaN costs unless all of them are NaN.
    best = delta[jnp.where(jnp.isnan(cost), jnp.inf, cost).argmin(), 0]
    return jnp.where(jnp.isnan(cost).all(), jnp.nan, best)
