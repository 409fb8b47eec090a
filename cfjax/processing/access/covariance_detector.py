"""The published baseline: maximum likelihood from the APs' sample covariances.

It follows Ganesan, Björnson and Larsson, "Clustering-Based Activity Detection Algorithms for
Grant-Free Random Access in Cell-Free Massive MIMO", 2021.

Plainly, in tests/reference: `access.coordinate_descent`.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from cfjax.errors import InputError
from cfjax.numerics.elementwise import divide, squared
from cfjax.numerics.public_api import public
from cfjax.numerics.random import uniform_rows
from cfjax.numerics.shapes import Integer, Links, Number, PerDevice, Pilots, Scalar
from cfjax.processing.access.detection import Detection, Received, antennas_of, finished

Few = Float[Array, "aps"]

_REFINEMENTS = 30
_FAINTEST = 1e-30


@public
def covariance_ml(
    y: Received, beta: Links, pilots: Pilots, rho_p: Number, *, aps: int = 3, sweeps: int = 10
) -> Detection:
    """Fit activities a ≥ 0 to y_mn ~ CN(0, I + Σ_k a_k τρ_p β_mk ψ_k ψ_kᴴ), by coordinate descent.

    Each step sets one a_k to what is most likely at the device's `aps` strongest APs. There are
    `sweeps` passes over the devices, and no test of convergence. `probability` is a, capped at 1,
    and `log_ratio` is ln 2a: both only rank the devices. The other arguments are those of `detect`.
    """
    if min(aps, sweeps) < 1:
        raise InputError(f"covariance_ml: aps={aps} and sweeps={sweeps} must be at least 1.")
    p = len(pilots) * rho_p * beta
    order = uniform_rows(jax.random.key(0), jnp.arange(sweeps), p.shape[1:]).argsort(1)
    # Taking a device out again cancels, so float64 is used where JAX allows it.
    a = descend(y.astype(complex), p.astype(float), pilots.astype(complex), aps, order)
    a = a.astype(p.dtype)
    return finished(jnp.minimum(a, 1), jnp.log(jnp.maximum(2 * a, _FAINTEST)), p)


def descend(
    y: Received, p: Links, pilots: Pilots, aps: int, order: Int[Array, "sweeps K"]
) -> PerDevice:
    """Return a, after visiting the devices in that order."""
    M, K = p.shape
    tau = len(pilots)
    y = y.reshape(M, antennas_of(y, p), tau)
    strongest = jax.lax.top_k(p.T, min(aps, M))[1]

    def visit(state: tuple[PerDevice, Array], k: Integer) -> tuple[tuple[PerDevice, Array], None]:
        (a, W), psi, own = state, pilots[:, k], strongest[k]  # W is each AP's inverse covariance
        u = W[own] @ psi
        heard = squared(jnp.einsum("mnt,mt->mn", y[own], u.conj())).mean(1)
        change = _best_change(p[own, k] * (u @ psi.conj()).real, p[own, k] * heard, -a[k])

        def updated(W: Array) -> Array:
            u = W @ psi
            d = change * p[:, k]
            weight = d / (1 + d * (u @ psi.conj()).real)
            return W - (weight[:, None] * u)[:, :, None] * u.conj()[:, None, :]

        return (a.at[k].add(change), jax.lax.cond(change == 0, lambda W: W, updated, W)), None

    identity = jnp.broadcast_to(jnp.eye(tau, dtype=y.dtype), (M, tau, tau))
    return jax.lax.scan(visit, (jnp.zeros(K, p.dtype), identity), order.ravel())[0][0]


def _best_change(s: Few, t: Few, least: Scalar) -> Scalar:
    """Minimise Σ_m ln(1 + δs_m) − δt_m/(1 + δs_m) over δ ≥ `least`.

    Term m alone is least at (t_m − s_m)/s_m². A stationary point is the mean of those, weighted by
    s²/(1 + δs)². That is iterated from each of them, which finds the polynomial's roots that count.
    """
    alone = divide(divide(t - s, s), s)

    def refined(_: Integer, delta: Few) -> Few:
        weights = (s / (1 + delta[:, None] * s)) ** 2
        return jnp.maximum(divide(weights @ alone, weights.sum(1)), least)

    found = jax.lax.fori_loop(0, _REFINEMENTS, refined, jnp.maximum(alone, least))
    delta = jnp.append(found, least)[:, None]
    cost = (jnp.log1p(delta * s) - delta * t / (1 + delta * s)).sum(1)
    # Rounding can make the boundary's cost NaN. If all are, the NaN is passed on.
    best = delta[jnp.where(jnp.isnan(cost), jnp.inf, cost).argmin(), 0]
    return jnp.where(jnp.isnan(cost).all(), jnp.nan, best)
