"""The unit-variance Gaussian field z of (32)."""

import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from cfjax.errors import check_choice
from cfjax.network.geometry import distances
from cfjax.numerics import factorisations
from cfjax.numerics.random import normal
from cfjax.numerics.shapes import Links, Number
from cfjax.numerics.small_matrices import square_root
from cfjax.settings import SHADOWING_KINDS, Propagation


def shadowing(
    key: PRNGKeyArray,
    aps: Float[Array, "M 2"],
    devices: Float[Array, "K 2"],
    propagation: Propagation,
    wrap_m: Number | None,
) -> Links:
    """Draw z, [M, K]. Points correlate as 2^(−distance / decorrelation_m).

    "correlated" is z_mk = √δ a_m + √(1−δ) b_k, with a and b each correlated in space.
    "correlated_devices" correlates the devices' links to one AP, and no two APs.
    """
    kind = propagation.value("shadowing")
    M = len(aps)
    K = len(devices)
    check_choice("propagation.shadowing", kind, SHADOWING_KINDS)

    def factor(points: Float[Array, "n 2"]) -> Float[Array, "n n"]:
        return correlation_factor(points, propagation.value("decorrelation_m"), wrap_m)

    if kind == "none":
        return jnp.zeros((M, K), aps.dtype)
    if kind == "correlated":
        white = normal(key, (M + K,), aps.dtype)
        share = propagation.ap_share
        at_aps = factor(aps) @ white[:M]
        at_devices = factor(devices) @ white[M:]
        return share**0.5 * at_aps[:, None] + (1 - share) ** 0.5 * at_devices
    white = normal(key, (M, K), aps.dtype)
    return white if kind == "iid" else white @ factor(devices).T


def correlation_factor(
    points: Float[Array, "n 2"], decorrelation_m: float, wrap_m: Number | None
) -> Float[Array, "n n"]:
    """Return F with rows of unit length and F Fᵀ = 2^(−distance / decorrelation_m), or nearly."""
    correlation = jnp.exp2(-distances(points, points, wrap_m) / decorrelation_m)
    if wrap_m is None:
        # Positive definite in the plane, but for coincident points and rounding.
        jitter = 4 * len(points) * jnp.finfo(points.dtype).eps
        factor = factorisations.cholesky(
            correlation + jitter * jnp.eye(len(points), dtype=points.dtype)
        )
    else:
        # On a small torus the matrix is indefinite: clip its spectrum. The symmetric root does
        # not depend on the signs that an eigensolver picks.
        factor = square_root(correlation)
    return factor / jnp.linalg.norm(factor, axis=1, keepdims=True)
