"""Shadow fading: the unit-variance Gaussian field z in the large-scale gain, equation (32).

The setting `propagation.shadowing` selects its correlation:

- "none": z = 0.
- "iid": all links are independent.
- "correlated": z_mk = √δ a_m + √(1 − δ) b_k with δ = `ap_share`. The APs' terms a and the devices'
  terms b are each correlated in space.
- "correlated_devices": the links of one AP are correlated between devices, and APs are independent.

The spatial correlation between two points is 2^(−distance / decorrelation_m).
"""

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
    """Draw z for each link, from positions in metres. `wrap_m` is the side of a wrapped square."""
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
        ap_share = propagation.ap_share
        at_aps = factor(aps) @ white[:M]
        at_devices = factor(devices) @ white[M:]
        return ap_share**0.5 * at_aps[:, None] + (1 - ap_share) ** 0.5 * at_devices
    white = normal(key, (M, K), aps.dtype)
    return white if kind == "iid" else white @ factor(devices).T


def correlation_factor(
    points: Float[Array, "n 2"], decorrelation_m: float, wrap_m: Number | None
) -> Float[Array, "n n"]:
    """Return a matrix F that turns white noise into unit-variance shadowing at the `points`.

    Its rows have unit norm, and F Fᵀ = 2^(−distance / decorrelation_m), apart from the small
    corrections that make this matrix positive semidefinite.
    """
    correlation = jnp.exp2(-distances(points, points, wrap_m) / decorrelation_m)
    if wrap_m is None:
        # In the plane the matrix is positive definite, except for coincident points and rounding.
        jitter = 4 * len(points) * jnp.finfo(points.dtype).eps
        factor = factorisations.cholesky(
            correlation + jitter * jnp.eye(len(points), dtype=points.dtype)
        )
    else:
        # On a small torus the matrix is indefinite, so its negative eigenvalues are set to 0. The
        # symmetric root does not depend on the signs that an eigensolver gives the eigenvectors.
        factor = square_root(correlation)
    return factor / jnp.linalg.norm(factor, axis=1, keepdims=True)
